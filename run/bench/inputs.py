"""Recipes for the programs, projects and data that a situation finds in its folder."""

import hashlib
import random
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

Recipe = Callable[[Path], None]

HERE = Path(__file__).resolve().parent
# Go insists on an absolute path, and a shared cache would leave nothing to build.
GO_BUILD = 'GOCACHE="$PWD/cache" exec go build -trimpath -buildvcs=false -o program "$@"'


def prepare(folder: Path, recipe: Recipe) -> None:
    """Fills `folder`, unless that was done since the files that define recipes last changed."""
    definitions = [HERE / it for it in ("catalogue.py", "inputs.py", "scripts.py", "kernels.c")]
    definitions += sorted((HERE / "sources").iterdir())
    version = hashlib.sha256(b"".join(it.read_bytes() for it in definitions)).hexdigest()
    if not (folder / version).exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        recipe(folder)
        (folder / version).touch()


def write(folder: Path, contents: dict[str, str]) -> None:
    """Writes files by their relative paths."""
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def files(contents: dict[str, str]) -> Recipe:
    """Just these files."""
    return lambda folder: write(folder, contents)


def made_by(*command: str) -> Recipe:
    """What `command` leaves behind."""

    def recipe(folder: Path) -> None:
        subprocess.run(command, cwd=folder, stdout=sys.stderr, check=True)

    return recipe


def compiled(compiler: str, source: str, *flags: str) -> Recipe:
    """`source` built as ./program."""
    return made_by(compiler, "-O2", "-o", "program", str(HERE / source), *flags)


def go_program(source: str) -> Recipe:
    """`source` built as ./program, without a cache that each run would have to copy."""

    def recipe(folder: Path) -> None:
        made_by("sh", "-c", GO_BUILD, "sh", str(HERE / source))(folder)
        shutil.rmtree(folder / "cache")

    return recipe


def text(megabytes: float) -> Recipe:
    """./text, with lines of 72 bytes from a small vocabulary, so that it compresses."""

    def recipe(folder: Path) -> None:
        chance = random.Random(1)
        words = [chance.randbytes(4).hex() for _ in range(5000)]
        lines = (" ".join(chance.choices(words, k=8)) for _ in range(int(megabytes * 1e6 / 72)))
        write(folder, {"text": "\n".join(lines) + "\n"})

    return recipe


def c_project(units: int) -> Recipe:
    """A program of `units` files, with rules for make and for ninja."""
    names = [f"unit{at}" for at in range(units)]
    contents = {
        f"{name}.c": "".join(
            f"unsigned {name}_{at}(unsigned *values, int count) {{ unsigned sum = 0;"
            f" while (count--) sum += values[count] % {at + 3} * count; return sum; }}\n"
            for at in range(20)
        )
        for name in names
    }
    contents["main.c"] = "int main(void) { return 0; }\n"
    objects = " ".join(it.replace(".c", ".o") for it in contents)
    compile_steps = "".join(f"build {it.replace('.c', '.o')}: compile {it}\n" for it in contents)
    contents["Makefile"] = f"program: {objects}\n\tgcc -o $@ $^\n%.o: %.c\n\tgcc -O2 -c $<\n"
    contents["build.ninja"] = (
        "rule compile\n  command = gcc -O2 -c $in\nrule link\n  command = gcc -o $out $in\n"
        f"{compile_steps}build program: link {objects}\n"
    )
    return files(contents)


def cargo_workspace(crates: int) -> Recipe:
    """A program that uses `crates` independent libraries."""
    names = [f"part{at}" for at in range(crates)]
    package = '[package]\nname = "{}"\nversion = "0.1.0"\nedition = "2021"\n'
    dependencies = "".join(f'{it} = {{ path = "{it}" }}\n' for it in names)
    calls = " + ".join(f"{it}::weight(count)" for it in names)
    contents = {
        "Cargo.toml": f"{package.format('program')}[workspace]\n[dependencies]\n{dependencies}",
        "src/main.rs": "fn main() { let count = std::env::args().count();"
        f' println!("{{}}", {calls}); }}\n',
    }
    for at, name in enumerate(names):
        contents[f"{name}/Cargo.toml"] = package.format(name)
        contents[f"{name}/src/lib.rs"] = (
            "pub fn weight(count: usize) -> usize {"
            f' (0..count).map(|it| format!("{{it}}-{at}")).collect::<Vec<_>>().join(",").len() }}\n'
        )
    return files(contents)


def go_module(packages: int) -> Recipe:
    """A program that uses `packages` independent packages, and a cache with only Go's runtime."""

    def recipe(folder: Path) -> None:
        main = "package main\n{}func main() {{ println({}) }}\n"
        write(folder, {"go.mod": "module program\ngo 1.19\n", "main.go": main.format("", "")})
        made_by("sh", "-c", GO_BUILD)(folder)
        (folder / "program").unlink()
        names = [f"part{at}" for at in range(packages)]
        imports = "".join(f'import "program/{it}"\n' for it in names)
        functions = "".join(
            f"func Sum{at}(values []int) (sum int) {{"
            f" for at, it := range values {{ sum += it % {at + 3} * at }}; return }}\n"
            for at in range(200)
        )
        write(folder, {f"{it}/part.go": f"package {it}\n{functions}" for it in names})
        calls = ", ".join(f"{it}.Sum0(nil)" for it in names)
        write(folder, {"main.go": main.format(imports, calls)})

    return recipe


def ctest_project(tests: int, rounds: int) -> Recipe:
    """Tests that each run a program on GCC's OpenMP, and keep what it prints."""

    def recipe(folder: Path) -> None:
        compiled("gcc", "kernels.c", "-fopenmp")(folder)
        lines = (
            f'add_test(test{at} sh -c "./program serial {rounds + 10 * at} >{at}.result")\n'
            for at in range(tests)
        )
        write(folder, {"CTestTestfile.cmake": "".join(lines)})

    return recipe
