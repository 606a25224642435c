"""A release's own programs and sources, against today's daemon and libraries."""

import re
from dataclasses import dataclass
from pathlib import Path

from sandbox import LIBRARY, Sandbox, Word, require

SONAME = "libminos.so.0"


@dataclass
class Release:
    """An entry of list.toml."""

    commit: str
    rust_tests: list[str]
    rust_guides: list[str]
    rust_examples: list[str]
    c_tests: list[str]
    c_examples: dict[str, list[str]]
    left_out: dict[str, str]


def symbols(box: Sandbox) -> list[str]:
    """What the shared library exports, and the name that programs ask the loader for."""
    library = box.programs / LIBRARY
    table = box.run("nm", "--dynamic", "--defined-only", "--portability", library).stdout
    soname = re.findall(r"SONAME +(\S+)", box.run("objdump", "-p", library).stdout)
    return soname + sorted(line.split()[0] for line in table.splitlines())


def check_symbols(box: Sandbox, released: list[str]) -> str:
    gone = sorted(set(released) - set(symbols(box)))
    require(not gone, f"the shared library has lost {', '.join(gone)}")
    return f"{len(released)} names"


def check_clients(server: Sandbox, programs: Path) -> str:
    """Runs the jobs and commands in `programs` against the daemon of `server`."""
    client = Sandbox(programs, server.folder)
    with server.daemon():
        for app in ["mva", "matrix", "gravity"]:
            ours, theirs = (it.json(f"{app} --size 100")["checksum"] for it in (client, server))
            require(ours == theirs, f"{app} computes {ours} in one version, {theirs} in the other")
        with client.job():
            client.run("minos", "policy", "equipartition")
            require(server.json("minos status")["policy"] == "equipartition", "no policy is set")
            require("matrix" in client.run("minos", "status").stdout, "status lacks the job")
            require("matrix" in client.run("minos", "metrics").stdout, "metrics lack the job")
            trace = client.run("minos", "trace", "--duration", "300ms", "--output", "-").stdout
            require("matrix" in trace, "the trace lacks the job")
        with client.job("minos", "run", "--name", "wrapped", "--weight", "2", "--"):
            require("wrapped" in server.run("minos", "status").stdout, "`minos run` is no job")
    return "three applications, and minos run, status, policy, metrics and trace"


def check_rust(box: Sandbox, release: Release, tree: Path, crates: dict[str, Path]) -> str:
    options: list[Word] = ["--edition=2024", f"-Ldependency={box.programs / 'deps'}"]
    options += [f"--extern={name}={path}" for name, path in crates.items()]
    program = box.folder / "program"
    skips = [f"--skip={name}" for name in release.left_out]
    outputs = []
    for source in release.rust_tests:
        box.run("rustc", "--test", "--cap-lints=allow", *options, tree / source, "-o", program)
        outputs.append(box.run(program, "--quiet", *skips).stdout)
    for guide in release.rust_guides:
        outputs.append(box.run("rustdoc", "--test", *options, tree / guide).stdout)
    for source in release.rust_examples:
        box.run("rustc", "--cap-lints=allow", *options, tree / source, "-o", program)
        require(box.run(program).stdout, f"{source} prints nothing")
    counts = [sum(map(int, re.findall(r"(\d+) passed", it))) for it in outputs]
    require(all(counts), "a source has no tests")
    return f"{sum(counts)} tests and {len(release.rust_examples)} examples"


def check_c(box: Sandbox, release: Release, tree: Path, header: Path, linked: Path) -> str:
    """Builds with `header` and the library in `linked`, and runs with the sandbox's library."""
    (box.folder / SONAME).symlink_to(box.programs / LIBRARY)
    program = box.folder / "program"

    def build(source: str) -> None:
        compiler = "cc" if source.endswith(".c") else "c++"
        box.run(compiler, "-I", header.parent, tree / source, linked / LIBRARY, "-o", program)

    def run(*arguments: str, stdin: str = "") -> str:
        return box.run(program, *arguments, stdin=stdin, LD_LIBRARY_PATH=box.folder).stdout

    count = 0
    with box.daemon():
        for source, (question, answer) in release.c_examples.items():
            build(source)
            said = run(stdin=f"{question}\n")
            require(said.startswith(answer), f"{source} answers {said!r}")
        for source in release.c_tests:
            build(source)
            cases = [it for it in run().split() if it not in release.left_out]
            require(cases, f"{source} has no cases")
            for case in cases:
                run(case)
            count += len(cases)
    return f"{count} tests and {len(release.c_examples)} examples"
