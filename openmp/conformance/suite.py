"""Unpacks libgomp's test suite, and builds each test once."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import directives

ARCHIVES = Path("/usr/src/gcc-12")
COMPILERS = {"c": "gcc", "c++": "g++", "fortran": "gfortran"}
FOLDERS = [
    ("libgomp.c", "c", r"\.c"),
    ("libgomp.c++", "c++", r"\.C"),
    ("libgomp.c-c++-common", "c", r"\.c"),
    ("libgomp.c-c++-common", "c++", r"\.c"),
    ("libgomp.fortran", "fortran", r"\.[fF](90|95|03|08)?"),
]
TEAM = 4
# What a test keeps of the caller's environment. OMP_* variables would change its results.
KEPT = ["PATH", "HOME", "RUST_BACKTRACE", "MINOS_FAST_SWITCH"]


@dataclass
class Test:
    """One source file in one language."""

    name: str
    source: Path
    language: str
    directives: directives.Directives
    program: Path


@dataclass
class Run:
    """What came of running a test. `failure` is empty if it passed."""

    failure: str
    output: str
    runtimes: set[Path]


def unpack(cache: Path) -> Path:
    """The folder of the test suite. Nothing else of GCC is unpacked."""
    folder = cache / "testsuite"
    if not folder.exists():
        archive = next(ARCHIVES.glob("gcc-*.tar.xz"), None)
        if not archive:
            sys.exit(f"error: {ARCHIVES} has no GCC sources\nhelp: apt install gcc-12-source")
        with tempfile.TemporaryDirectory(dir=cache) as draft:
            only = ["--strip-components=2", "--wildcards", "*/libgomp/testsuite/*"]
            subprocess.run(["tar", "-xf", archive, "-C", draft, *only], check=True)
            (Path(draft) / "testsuite").rename(folder)
    return folder


def find(cache: Path) -> list[Test]:
    """The tests that are meant to run on this host."""
    root, tests = unpack(cache), []
    for folder, language, suffix in FOLDERS:
        for source in sorted((root / folder).rglob("*")):
            if re.fullmatch(suffix, source.suffix):
                name = str(source.relative_to(root)).removeprefix("libgomp.")
                name += "++" if (language, source.suffix) == ("c++", ".c") else ""
                found = directives.read(source, language)
                tests.append(Test(name, source, language, found, cache / "programs" / name))
    return [it for it in tests if it.directives.runs]


def compile_probe(cache: Path) -> Path:
    """The object file that tells which runtime a test has loaded."""
    source, probe = Path(__file__).with_name("probe.c"), cache / "probe.o"
    if not probe.exists():
        draft = probe.with_suffix(f".{os.getpid()}")
        subprocess.run(["gcc", "-c", "-fPIC", source, "-o", draft], check=True)
        draft.rename(probe)
    return probe


def compile_test(test: Test, probe: Path, level: str) -> bool:
    """Whether it compiles. Its own options override `level`."""
    sources = [test.source, *(test.source.parent / it for it in test.directives.sources)]
    flags = [level, "-fopenmp", "-foffload=disable", "-w", "-s", *test.directives.options]
    flags += ["-I", str(Path(__file__).resolve().with_name("include"))]
    # Fortran leaves its modules in the working folder.
    with tempfile.TemporaryDirectory(dir=test.program.parent) as folder:
        command = [COMPILERS[test.language], *flags, *map(str, sources), str(probe), "-lm"]
        if subprocess.run(command, cwd=folder, capture_output=True).returncode:
            return False
        (Path(folder) / "a.out").rename(test.program)
    return True


def prepare(test: Test, probe: Path, timeout: float) -> str:
    """Why the test is of no use, or nothing if it passes on libgomp. The answer is cached."""
    verdict = test.program.with_name(f"{test.program.name}.baseline")
    if verdict.exists():
        return verdict.read_text()
    if not shutil.which(compiler := COMPILERS[test.language]):
        sys.exit(f"error: {compiler} is not installed\nhelp: apt install {compiler}")
    test.program.parent.mkdir(parents=True, exist_ok=True)
    # -O0 compiles fastest, but the suite's default is -O2 and a few tests rely on that.
    for level in ("-O0", "-O2"):
        if not compile_test(test, probe, level):
            flaw = "does not compile"
            continue
        # On a busy host, libgomp's spinning would make some tests take minutes.
        baseline = run(test, [], {"GOMP_SPINCOUNT": "1000"}, timeout)
        flaw = baseline.failure and f"on libgomp, {baseline.failure}"
        if not flaw:
            flaw = "" if baseline.runtimes else "uses no runtime"
            break
    draft = verdict.with_suffix(f".{os.getpid()}")
    draft.write_text(flaw)
    draft.rename(verdict)
    return flaw


def clean_environment() -> dict[str, str]:
    """An environment that names no daemon."""
    kept = {name: os.environ[name] for name in KEPT if name in os.environ}
    return kept | {"MINOS_SOCKET": "/nonexistent/minosd.sock", "OMP_NUM_THREADS": str(TEAM)}


def run(test: Test, prefix: list[str], variables: dict[str, str], timeout: float) -> Run:
    """Runs the test behind the words of `prefix`, in a folder of its own."""
    with tempfile.TemporaryDirectory(prefix="minos-") as name:
        log, note = Path(name) / "log", Path(name) / "runtime"
        with log.open("wb") as sink:
            process = subprocess.Popen(
                [*prefix, test.program],
                cwd=name,
                env=clean_environment() | variables | test.directives.environment,
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                start_new_session=True,
            )
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        output = log.read_text(errors="replace")
        runtimes = set(map(Path, note.read_text().splitlines() if note.exists() else []))
    return Run(judge(test.directives, status, output), output, runtimes)


def judge(expected: directives.Directives, status: int | None, output: str) -> str:
    """What is wrong with a run, if anything."""
    if status is None:
        return "timed out"
    if bool(status) != expected.should_fail:
        return f"died of signal {-status}" if status < 0 else f"exited with {status}"
    if not re.search(expected.output, output, re.DOTALL):
        return f"did not print {expected.output!r}"
    return ""
