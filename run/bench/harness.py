"""What the benchmarks share: a private daemon, timed runs, and rounds that take turns."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import IO

from processes import end_tree, ends_within

CPUS = sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Timing:
    """One run on the monotonic clock. It has no status if it was ended at its limit."""

    start: float
    end: float
    status: int | None

    @property
    def seconds(self) -> float:
        """The response time."""
        return self.end - self.start


def timed(
    command: list[str],
    folder: Path,
    limit: float | None = None,
    stdout: IO[bytes] | int = subprocess.DEVNULL,
    stderr: IO[bytes] | None = None,
    environment: dict[str, str] | None = None,
) -> Timing:
    """Runs `command` in `folder` to its end, or for `limit` seconds."""
    start = time.monotonic()
    # A new session would be easier to end, but Linux may schedule each session as a group.
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
    ) as process:
        has_ended = False
        try:
            has_ended = ends_within(process.pid, limit)
            end = time.monotonic()
        finally:
            if not has_ended:
                end_tree(process.pid)
    return Timing(start, end, process.returncode if has_ended else None)


def turns(rounds: int, sides: int) -> Iterator[int]:
    """Each side once a round. The first side rotates, so that drift favours none."""
    for first in range(rounds):
        for turn in range(sides):
            yield (first + turn) % sides


def ratio(times: list[float], baseline: list[float]) -> float:
    """The median of the rounds' ratios."""
    return median(own / base for own, base in zip(times, baseline, strict=True))


@contextmanager
def running(command: list[str]) -> Iterator[int]:
    """The id of a process that is ended on the way out."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.send_signal(signal.SIGTERM)


@contextmanager
def private_daemon(binaries: Path, folder: Path) -> Iterator[None]:
    """A daemon with its socket in `folder`, which every later command finds."""
    socket = folder / "minosd.sock"
    os.environ["MINOS_SOCKET"] = str(socket)
    with running([str(binaries / "minosd"), "--config", "/dev/null", "--log", "warn"]):
        deadline = time.monotonic() + 10
        while not socket.exists():
            if time.monotonic() > deadline:
                sys.exit("error: the daemon did not start")
            time.sleep(0.01)
        yield
