#!/usr/bin/env python3
"""Checks that real commands give the same output under `minos run`, and compares their times.

Each runs alone, in a pair with itself, and beside a serial job. A speed is the time alone, in
the faster mode, over the time in company. The status is 1 if a command fails or its output differs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from catalogue import SERIAL_JOB, SITUATIONS, Situation
from figures import Cell, Trial, excuse, heading, is_capped
from harness import CPUS, private_daemon, turns
from trials import Failure, Runner

MODES = ["linux", "minos"]
SETTINGS = ["alone", "pair", "serial"]
MOST_CAPPED_LINUX_RUNS = 2


@dataclass
class Bench:
    """Measures situations, and remembers whether one went wrong."""

    runner: Runner
    rounds: int
    settings: list[str]
    serial_alone: list[Trial] = field(default_factory=list)
    failed: set[str] = field(default_factory=set)

    def cell(self, situation: Situation, setting: str) -> Cell:
        """Runs the rounds of one setting."""
        company = {"alone": [], "pair": [situation], "serial": [SERIAL_JOB]}[setting]
        cell = Cell(situation.name, setting, {mode: [] for mode in MODES})
        for mode in (MODES[at] for at in turns(self.rounds, len(MODES))):
            if mode == "linux" and sum(map(is_capped, cell.trials[mode])) >= MOST_CAPPED_LINUX_RUNS:
                continue
            trial, differences = self.runner.trial([situation, *company], mode)
            cell.trials[mode].append(trial)
            cell.differences += differences
            for difference in differences:
                self.fail(situation, f"in the setting '{setting}', {difference}")
        return cell

    def rows(self, situation: Situation) -> Iterator[tuple[str, dict[str, object]]]:
        """Each setting's line of the table and its record, as it ends."""
        name = situation.name
        if missing := [it.package for it in situation.needs if not it.is_met()]:
            reason = f"unavailable: needs {', '.join(missing)}"
            yield excuse(name, reason), {"situation": name, "unavailable": missing}
            return
        try:
            self.runner.admit(situation)
        except (Failure, subprocess.CalledProcessError) as error:
            self.fail(situation, str(error))
            yield excuse(name, "**FAILED**"), {"situation": name, "error": str(error)}
            return
        alone = self.cell(situation, "alone")
        for setting in (it for it in SETTINGS if it in self.settings):
            cell = alone if setting == "alone" else self.cell(situation, setting)
            figures = cell.figures(alone.fastest(), self.serial_alone)
            yield cell.row(figures), cell.record(figures)

    def fail(self, situation: Situation, message: str) -> None:
        """Complains at once. The other situations are still worth their run."""
        print(f"error: {message}", file=sys.stderr, flush=True)
        self.failed.add(situation.name)

    def report(self, situations: list[Situation], json_file: Path | None) -> None:
        """Prints the table. The JSON is rewritten at each row, so an interrupt loses none."""
        if "serial" in self.settings:
            self.runner.admit(SERIAL_JOB)
            self.serial_alone = self.cell(SERIAL_JOB, "alone").fastest()
        print(heading(), flush=True)
        records = []
        for situation in situations:
            for row, record in self.rows(situation):
                print(row, flush=True)
                records.append(record)
                if json_file:
                    json_file.write_text(json.dumps(records, indent=1) + "\n")


def parse_options() -> argparse.Namespace:
    """The command line, checked."""
    names = [it.name for it in SITUATIONS]
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Names: {', '.join(names)}")
    parser.add_argument("--binaries", type=Path, default=Path("target/release"), metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--limit", type=float, default=6, help="seconds after which a run is ended")
    parser.add_argument("--json", type=Path, metavar="FILE", help="gets every time and figure")
    parser.add_argument("--folder", type=Path, metavar="DIR", help="keeps programs and inputs")
    options = parser.parse_args()
    if options.rounds < 1 or options.limit <= 0:
        parser.error("--rounds and --limit must be positive")
    if not all((options.binaries / it).is_file() for it in ("minos", "minosd")):
        parser.error(f"{options.binaries} lacks minos or minosd: build them, or pass --binaries")
    return options


def main() -> None:
    """Runs the benchmark."""
    options = parse_options()
    if len(CPUS) < 2:
        sys.exit("error: the benchmark needs two CPUs")
    with tempfile.TemporaryDirectory(prefix="minos-") as name:
        private, binaries = Path(name), options.binaries.resolve()
        os.environ["XDG_CACHE_HOME"] = str(private / "cache")
        # PyPI's ninja is beside the Python of its virtual environment.
        os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
        runner = Runner((options.folder or private).resolve(), binaries / "minos", options.limit)
        bench = Bench(runner, options.rounds, options.settings)
        with private_daemon(binaries, private):
            # The first `minos run` writes its libraries to the cache.
            subprocess.run([*runner.prefixes["minos"], "true"], check=True)
            bench.report([it for it in SITUATIONS if it.name in options.only], options.json)
    if bench.failed:
        sys.exit(f"error: failed or gave different output: {', '.join(sorted(bench.failed))}")


if __name__ == "__main__":
    main()
