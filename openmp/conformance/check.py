#!/usr/bin/env python3
"""Runs libgomp's test suite on Minos's OpenMP runtime. Needs gcc-12-source, g++ and gfortran."""

import argparse
import os
import random
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import modes
import suite
from modes import Launcher
from suite import Test

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"))
PREFIXES = ("GOMP_", "omp_", "GOACC_", "acc_")
BINDINGS = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY"]
SHOWN_LINES = 8

T = TypeVar("T")


@cache
def symbols(path: Path, kind: str) -> set[str]:
    """The OpenMP symbols that a file has `defined` or `undefined`, as NAME@VERSION."""
    command = ["nm", "--dynamic", f"--{kind}-only", "--format=just-symbols", str(path)]
    listed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {it.replace("@@", "@") for it in listed.split() if it.startswith(PREFIXES)}


def reason_to_decline(test: Test, launcher: Launcher) -> str:
    """Why `minos run` should leave this test its own runtime, if it should."""
    for name in BINDINGS:
        if test.directives.environment.get(name, "false").lower() != "false":
            return f"sets {name}"
    runtime = min(launcher.folder.glob("libgomp*"), default=None)
    if not runtime:
        return ""
    missing = symbols(test.program, "undefined") - symbols(runtime, "defined")
    return f"needs {', '.join(sorted(missing))}" if missing else ""


def try_test(test: Test, launcher: Launcher, timeout: float) -> tuple[str, str]:
    """`passed`, `declined` or `failed`, and why."""
    # Without `minos run`, nothing would decline.
    if not launcher.prefix and (reason := reason_to_decline(test, launcher)):
        return "declined", reason
    run = suite.run(test, launcher.prefix, launcher.variables, timeout)
    if run.failure:
        lines = run.output.splitlines()[:SHOWN_LINES]
        return "failed", "\n    ".join([run.failure, *lines])
    if run.runtimes and run.runtimes <= {it.resolve() for it in launcher.folder.iterdir()}:
        return "passed", ""
    if reason := reason_to_decline(test, launcher):
        return "declined", reason
    return "failed", f"ran on {', '.join(map(str, run.runtimes))}, which is not Minos's runtime"


def each(work: Callable[[Test], T], tests: list[Test], jobs: int) -> Iterator[tuple[Test, T]]:
    """Does `work` on several tests at once, and gives the results in order."""
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from zip(tests, pool.map(work, tests), strict=True)
    finally:
        pool.shutdown(cancel_futures=True)


def choose(options: argparse.Namespace) -> list[Test]:
    """The tests that were asked for and that pass on libgomp."""
    options.cache.mkdir(parents=True, exist_ok=True)
    tests = suite.find(options.cache)
    tests = [it for it in tests if any(part in it.name for part in options.names or [""])]
    if options.built:
        tests = [it for it in tests if Path(f"{it.program}.baseline").exists()]
    if options.count is not None:
        tests = random.Random(options.seed).sample(tests, min(options.count, len(tests)))
    print(f"preparing {len(tests)} tests in {options.cache}", file=sys.stderr)
    # The verdict is kept, so a short --timeout must not decide it.
    timeout = max(options.timeout, 60)
    prepare = partial(suite.prepare, probe=suite.compile_probe(options.cache), timeout=timeout)
    usable = []
    for test, flaw in each(prepare, tests, options.jobs):
        if not flaw:
            usable.append(test)
        elif options.verbose:
            print(f"left out {test.name}: {flaw}", flush=True)
    print(f"libgomp: {len(usable)} passed, {len(tests) - len(usable)} left out", flush=True)
    if not usable:
        sys.exit("error: no test is left to run\nhelp: give other names, or see why with --verbose")
    return usable


def check(mode: str, tests: list[Test], options: argparse.Namespace) -> bool:
    """Runs the tests in one mode, and says whether none failed."""
    counts = Counter[str]()
    with (
        modes.with_library(mode, options.library)
        if options.library
        else modes.with_daemon(mode, options.binaries, options.seed)
    ) as launcher:
        work = partial(try_test, launcher=launcher, timeout=options.timeout)
        for test, (outcome, why) in each(work, tests, options.jobs):
            counts[outcome] += 1
            if outcome != "passed":
                print(f"{mode}: {outcome} {test.name}: {why}", flush=True)
    totals = ", ".join(f"{counts[it]} {it}" for it in ("passed", "declined", "failed"))
    print(f"{mode}: {totals}", flush=True)
    return not counts["failed"]


def absolute(path: str) -> Path:
    """Tests run in folders of their own."""
    return Path(path).resolve()


def parse() -> argparse.Namespace:
    """The command line, checked."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help="only tests with one of these in their names")
    add("--mode", action="append", choices=modes.MODES, help="only this mode; may be repeated")
    add("--count", type=int, help="only this many tests, chosen by the seed")
    add("--seed", type=int, default=0, help="for --count and the rival jobs (default: 0)")
    add("--jobs", type=int, default=1, help="tests at once; they share the cores (default: 1)")
    add("--timeout", type=float, default=120, help="seconds for each test (default: 120)")
    add("--cache", type=absolute, default=str(TARGET / "conformance"), help="for built tests")
    add("--binaries", type=absolute, default=str(TARGET / "debug"), help="where minos is")
    add("--library", type=absolute, help="use this folder's libgomp.so.1, and no daemon")
    add("--prepare", action="store_true", help="only fill the cache")
    add("--built", action="store_true", help="only tests that are in the cache already")
    add("--verbose", action="store_true", help="say why tests are left out")
    options = parser.parse_args()
    if options.jobs < 1 or (options.count is not None and options.count < 1):
        parser.error("--jobs and --count must be at least 1")
    if options.library:
        if not (options.library / "libgomp.so.1").exists():
            parser.error(f"{options.library} has no libgomp.so.1")
        if "changing" in (options.mode or []):
            parser.error("a grant changes only under a daemon; leave --library out")
        options.mode = options.mode or ["full", "folded"]
    elif not options.prepare:
        for program in ("minos", "minosd", "matrix"):
            if not (options.binaries / program).exists():
                parser.error(f"{options.binaries} has no {program}; run cargo build")
    return options


def main() -> None:
    """Exits with 1 if a test fails."""
    options = parse()
    tests = choose(options)
    if not options.prepare:
        results = [check(mode, tests, options) for mode in options.mode or modes.MODES]
        sys.exit(not all(results))


if __name__ == "__main__":
    main()
