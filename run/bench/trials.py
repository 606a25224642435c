"""Starts situations together, each in a fresh folder, and checks what they put out."""

import hashlib
import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from catalogue import Situation
from harness import Timing, timed
from inputs import prepare

# A first run has a cold page cache.
FIRST_RUN_LIMIT = 60


class Failure(Exception):
    """A situation does not work even alone under plain Linux."""


@dataclass(frozen=True)
class Run:
    """A command's times, and its status and a digest of each output that has to be steady."""

    timing: Timing
    outputs: dict[str, str]
    last_errors: str


class Runner:
    """Holds each situation to the outputs of its first run under plain Linux."""

    def __init__(self, folder: Path, minos: Path, limit: float) -> None:
        self.folder = folder
        self.inputs = folder / "situation-inputs"
        self.prefixes = {"linux": [], "minos": [str(minos), "run", "--"]}
        self.limit = limit
        self.expected: dict[str, dict[str, str]] = {}

    def admit(self, situation: Situation) -> None:
        """Makes the situation's inputs, and runs it once to learn its outputs."""
        prepare(self.inputs / situation.name, situation.recipe)
        [run] = self.together([situation], "linux", max(self.limit, FIRST_RUN_LIMIT))
        if run.timing.status != 0:
            status = run.timing.status
            cause = "did not end" if status is None else f"ended with status {status}"
            raise Failure(f"{situation.name} {cause} under plain Linux\n{run.last_errors}")
        if situation.products and not run.outputs["products"]:
            raise Failure(f"{situation.name} made no {situation.products}")
        self.expected[situation.name] = run.outputs

    def trial(self, situations: list[Situation], mode: str) -> tuple[list[Timing], list[str]]:
        """The times of situations that start together, and how their outputs differed."""
        runs = self.together(situations, mode, self.limit)
        differences = [
            f"{situation.name} under {mode}: {part} is {run.outputs[part]}, not {expected}"
            f"\n{run.last_errors}".strip()
            for situation, run in zip(situations, runs, strict=True)
            if run.timing.status is not None
            for part, expected in self.expected[situation.name].items()
            if run.outputs[part] != expected
        ]
        return [it.timing for it in runs], differences

    def together(self, situations: list[Situation], mode: str, limit: float) -> list[Run]:
        """Copies come before any start and digests after every end, so neither takes a core."""

        def start(situation: Situation, side: Path) -> Timing:
            command = [*self.prefixes[mode], *situation.command]
            # What an ended command leaves in its temporary folder goes with the rest.
            environment = {**os.environ, "TMPDIR": str(side / "tmp")}
            with open(side / "stdout", "wb") as stdout, open(side / "stderr", "wb") as stderr:
                return timed(command, side / "work", limit, stdout, stderr, environment)

        with tempfile.TemporaryDirectory(prefix="trial-", dir=self.folder) as name:
            sides = [Path(name, str(at)) for at in range(len(situations))]
            for situation, side in zip(situations, sides, strict=True):
                shutil.copytree(self.inputs / situation.name, side / "work", copy_function=os.link)
                (side / "tmp").mkdir()
            with ThreadPoolExecutor() as pool:
                timings = list(pool.map(start, situations, sides))
            return list(map(collect, situations, sides, timings))


def collect(situation: Situation, side: Path, timing: Timing) -> Run:
    """What a run left in `side`."""
    outputs = {"exit status": str(timing.status)}
    for stream in ("stdout", "stderr"):
        if stream != situation.unsteady:
            outputs[stream] = digest(side / stream)
    if situation.products:
        outputs["products"] = " ".join(map(digest, sorted(side.glob(f"work/{situation.products}"))))
    return Run(timing, outputs, (side / "stderr").read_text(errors="replace")[-1000:])


def digest(path: Path) -> str:
    """Enough of a file's hash to tell it from another."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
