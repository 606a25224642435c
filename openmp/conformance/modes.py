"""The conditions that the tests run under."""

import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from suite import TEAM, clean_environment

MODES = ["full", "folded", "changing"]
RIVALS = 2


@dataclass
class Launcher:
    """What puts a test on Minos's runtime, whose file is then in `folder`."""

    prefix: list[str]
    variables: dict[str, str]
    folder: Path


@contextmanager
def with_library(mode: str, folder: Path) -> Iterator[Launcher]:
    """The libgomp.so.1 in `folder`, with no daemon."""
    limit = {"MINOS_MAX_CORES": "1"} if mode == "folded" else {}
    yield Launcher([], {"LD_LIBRARY_PATH": str(folder)} | limit, folder)


@contextmanager
def with_daemon(mode: str, binaries: Path, seed: int) -> Iterator[Launcher]:
    """`minos run` and a private daemon."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="minos-"))).resolve()
        socket = folder / "minosd.sock"
        variables = {"MINOS_SOCKET": str(socket), "XDG_CACHE_HOME": str(folder)}
        environment = clean_environment() | variables
        cores = 1 if mode == "folded" else TEAM
        options = ["--config", "/dev/null", "--log", "error", "--virtual-cpus", str(cores)]
        daemon = stack.enter_context(running([str(binaries / "minosd"), *options], environment))
        deadline = time.monotonic() + 30
        while not socket.exists():
            if daemon.poll() is not None or time.monotonic() > deadline:
                sys.exit("error: the daemon did not start\nhelp: run cargo build, and try again")
            time.sleep(0.01)
        for rival in range(RIVALS if mode == "changing" else 0):
            stop = threading.Event()
            arguments = (binaries, environment, random.Random(seed + rival), stop)
            thread = threading.Thread(target=come_and_go, args=arguments)
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        yield Launcher([str(binaries / "minos"), "run", "--"], variables, folder / "minos")


def come_and_go(
    binaries: Path, environment: dict[str, str], chance: random.Random, stop: threading.Event
) -> None:
    """Keeps starting and ending a hungry job. Most tests last only milliseconds, so it does too."""
    command = [str(binaries / "matrix"), "--size", "200", "--repeat", "1000000"]
    while not stop.wait(chance.uniform(0, 0.02)):
        with running(command, environment):
            stop.wait(chance.uniform(0.005, 0.04))


@contextmanager
def running(command: list[str], environment: dict[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is ended on the way out."""
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()
