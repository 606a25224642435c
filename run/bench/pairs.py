#!/usr/bin/env python3
"""Measures `minos run` on unmodified programs. docs/run.md says what it needs."""

import argparse
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, mean, median

from harness import CPUS, private_daemon, ratio, running, timed, turns
from processes import stat_fields
from programs import Program, prepare

PAIRS = [
    ("regions", "regions"),
    ("barriers", "barriers"),
    ("flags", "regions"),
    ("serial", "serial"),
    ("graphicsmagick", "barriers"),
    ("numpy-openmp", "numpy-openmp"),
    ("scikit-learn", "lightgbm"),
    ("numpy-pthreads", "numpy-pthreads"),
    ("xz", "make"),
]
CONSTRUCTS = ["parallel", "barrier", "for", "dynamic", "reduction", "critical", "task"]


@dataclass
class Bench:
    """The programs, and a private daemon."""

    binaries: Path
    folder: Path
    programs: dict[str, Program]
    rounds: int
    stagger: float
    modes: list[str]

    def command(self, program: Program, mode: str, side: int = 0) -> list[str]:
        """How one side of a pair starts."""
        half = len(CPUS) // 2
        cpus = (CPUS[:half], CPUS[half:])[side] if mode == "split" else CPUS
        minos = [str(self.binaries / "minos"), "run"]
        prefix = {
            "linux": [],
            "passive": ["env", "OMP_WAIT_POLICY=passive", "OPENBLAS_THREAD_TIMEOUT=4"],
            "split": ["taskset", "-c", ",".join(map(str, cpus))],
            "minos": [*minos, "--"],
            "elastic": [*minos, "--elastic", "--"],
        }[mode]
        jobs = "-j" if mode in ("minos", "elastic") else f"-j{len(cpus)}"
        return [*prefix, *program.command, *([jobs] if program.takes_jobs else [])]

    def response(self, command: list[str], delay: float = 0) -> float:
        """Seconds from the start of `command` to its end."""
        time.sleep(delay)
        timing = timed(command, self.folder)
        if timing.status:
            raise subprocess.CalledProcessError(timing.status, command)
        return timing.seconds

    def alternate(self, sides: list[list[list[str]]], delay: float = 0) -> list[list[float]]:
        """For each side, the mean response time of its commands in each round."""
        times: list[list[float]] = [[] for _ in sides]
        for at in turns(self.rounds, len(sides)):
            with ThreadPoolExecutor() as pool:
                times[at].append(mean(pool.map(self.response, sides[at], [0, delay])))
        return times

    def pairs(self, only: list[str]) -> None:
        """Prints each pair's seconds in each mode, and Minos's over the best by hand."""
        print("| Pair | " + " | ".join(self.modes) + " | minos ÷ best by hand |")
        openmp = []
        for names in (pair for pair in PAIRS if not only or set(only) & set(pair)):
            programs = [self.programs[name] for name in names]
            sides = [
                [self.command(it, mode, at) for at, it in enumerate(programs)]
                for mode in self.modes
            ]
            times = dict(zip(self.modes, self.alternate(sides, self.stagger), strict=True))
            worst = max(ratio(times["minos"], times[it]) for it in ("passive", "split"))
            cells = " | ".join(f"{median(it):.2f}" for it in times.values())
            print(f"| {' + '.join(names)} | {cells} | {worst:.2f} |", flush=True)
            if all(it.is_openmp for it in programs):
                openmp.append(worst)
        if openmp:
            print(f"OpenMP pairs, geometric mean: {geometric_mean(openmp):.2f}")

    def alone(self, only: list[str]) -> None:
        """Prints what `minos run` costs each program, and a program that does nothing."""
        for name, program in self.programs.items():
            if not only or name in only:
                plain, managed = self.alternate(
                    [[self.command(program, it)] for it in ("linux", "minos")]
                )
                print(
                    f"{name} alone: {ratio(managed, plain):.3f} of {median(plain):.2f} s",
                    flush=True,
                )
        commands = [self.command(Program(["true"]), mode) for mode in ("minos", "linux")]
        extra = median(self.response(commands[0]) - self.response(commands[1]) for _ in range(100))
        print(f"start-up: {1000 * extra:.1f} ms")

    def outputs(self, only: list[str]) -> None:
        """Prints whether each OpenMP program's output is libgomp's, on all cores and on one."""
        for name, program in self.programs.items():
            if program.is_openmp and (not only or name in only):
                team = ["env", *(f"{it}_NUM_THREADS={len(CPUS)}" for it in ("OMP", "NUMBA"))]
                run = [str(self.binaries / "minos"), "run"]
                plain, again, wide, folded = (
                    self.output([*team, *prefix, *program.command])
                    for prefix in ([], [], [*run, "--"], [*run, "--max-cores", "1", "--"])
                )
                verdict = "the same" if plain == wide == folded else "DIFFERENT"
                print(f"{name}: {verdict if plain == again else 'not repeatable'}", flush=True)

    def output(self, command: list[str]) -> bytes:
        """What `command` prints."""
        return subprocess.check_output(command, cwd=self.folder)

    def overheads(self, only: list[str]) -> None:
        """Prints the time of each construct, and of a team on one core over one thread's."""
        program = str(self.folder / "overheads")

        def medians(first: list[str], second: list[str]) -> tuple[float, float, float]:
            rounds = [
                [float(self.output(it)) for it in (first, second)] for _ in range(self.rounds)
            ]
            own, base = (list(it) for it in zip(*rounds, strict=True))
            return median(own), median(base), ratio(own, base)

        ratios = []
        for construct in only or CONSTRUCTS:
            command = [program, construct]
            own, base, relative = medians(self.command(Program(command), "minos"), command)
            print(f"{construct}: {own:.0f} ns, libgomp {base:.0f} ns, {relative:.2f}", flush=True)
            ratios.append(relative)
        print(f"geometric mean: {geometric_mean(ratios):.2f}")
        one_core = [str(self.binaries / "minos"), "run", "--max-cores", "1", "--"]
        for team in (2, 8):
            own, base, relative = medians(
                [*one_core, "env", f"OMP_NUM_THREADS={team}", program, "rounds"],
                ["env", "OMP_NUM_THREADS=1", program, "rounds"],
            )
            print(f"team of {team} on one core: {own:.0f} ns, one {base:.0f} ns, {relative:.2f}")

    def crowds(self, only: list[str]) -> None:
        """Prints a team's time in company, over that of one thread in the same company."""
        run = [str(self.binaries / "minos"), "run", "--"]
        hog = ["sh", "-c", "while :; do :; done"]
        single, wide = (["env", f"OMP_NUM_THREADS={it}"] for it in (1, 2 * len(CPUS)))
        four = ["sh", "-c", 'for each in 1 2 3 4; do "$@" & done; wait', "sh"]

        for name in only or ["regions", "barriers", "scikit-learn"]:
            command = self.programs[name].command
            for company, neighbour, prefixes in (
                ("beside a managed serial program", [*run, *hog], [run, single]),
                ("beside an unmanaged one", hog, [run, single]),
                ("four in one command", [], [[*run, *four], [*single, *four]]),
                ("twice as wide as the machine", [], [[*run, *wide], single]),
            ):
                with running(neighbour or ["true"]):
                    own, base = self.alternate([[[*it, *command]] for it in prefixes])
                print(f"{name}, {company}: {ratio(own, base):.2f}", flush=True)

    def shares(self, _only: list[str]) -> None:
        """Prints the share of CPU time that an unmodified job gets beside a libminos job."""
        endless = {
            "xz": Program(["sh", "-c", "exec xz -T0 -1 </dev/urandom"]),
            "regions": Program([str(self.folder / "kernels"), "regions", "1000000000"]),
        }
        linked = [str(self.binaries / "matrix"), "--repeat", "1000"]
        for name, program in endless.items():
            with running(self.command(program, "minos")) as first, running(linked) as second:
                time.sleep(1)
                before = [cpu_ticks(first), cpu_ticks(second)]
                time.sleep(4)
                own, other = cpu_ticks(first) - before[0], cpu_ticks(second) - before[1]
            print(f"{name} beside matrix: {100 * own / (own + other):.0f}% of the CPU time")


def cpu_ticks(pid: int) -> int:
    """User and system time of a process."""
    fields = stat_fields(pid)
    return int(fields[11]) + int(fields[12])


def main() -> None:
    """Runs one part of the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part", choices=["pairs", "alone", "outputs", "overheads", "crowds", "shares"]
    )
    parser.add_argument("programs", nargs="*", help="only these, or pairs with one of these")
    parser.add_argument("--binaries", type=Path, default=Path("target/release"))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--stagger", type=float, default=0, help="seconds between a pair's starts")
    parser.add_argument(
        "--also",
        choices=["linux", "elastic"],
        action="append",
        default=[],
        help="another mode for pairs, which under linux can take a minute each",
    )
    options = parser.parse_intermixed_args()
    if len(CPUS) < 2:
        sys.exit("error: the benchmark needs two CPUs")
    with tempfile.TemporaryDirectory(prefix="minos-") as name:
        folder, binaries = Path(name), options.binaries.resolve()
        programs = prepare(folder, sys.executable)
        modes = [*dict.fromkeys(options.also), "passive", "split", "minos"]
        bench = Bench(binaries, folder, programs, options.rounds, options.stagger, modes)
        with private_daemon(binaries, folder):
            getattr(bench, options.part)(options.programs)


if __name__ == "__main__":
    main()
