"""Runs one version's programs in a folder of their own, with a private daemon."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PATIENCE_S = 180
PROGRAMS = ["minos", "minosd", "mva", "matrix", "gravity"]
LIBRARY = "libminos_capi.so"

Word = str | Path
Finished = subprocess.CompletedProcess[str]


class Broken(Exception):
    """Something that a release promised does not hold."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Broken(complaint)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_S / 3
    while not condition():
        require(time.monotonic() < deadline, f"it never happened that {what}")
        time.sleep(0.05)


@dataclass
class Sandbox:
    """`programs` holds the version's executables and its shared library."""

    programs: Path
    folder: Path

    @property
    def results(self) -> Path:
        return self.folder / "results"

    @contextlib.contextmanager
    def start(self, *command: Word, **variables: Word) -> Iterator[subprocess.Popen[str]]:
        """The command and all that it started are killed when the block ends."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("MINOS_")}
        own: dict[str, Word] = {
            "PATH": f"{self.programs}:{os.environ['PATH']}",
            "MINOS_SOCKET": self.folder / "minosd.sock",
            "MINOS_RESULTS": self.results,
            "XDG_CONFIG_HOME": self.folder / "config",
            "RUST_BACKTRACE": "0",
            "XDG_CACHE_HOME": self.folder / "cache",
        }
        # An installed copy must not stand in for one that is missing.
        program = self.programs / command[0] if command[0] in PROGRAMS else command[0]
        with subprocess.Popen(
            [program, *command[1:]],
            cwd=self.folder,
            env=inherited | {name: str(value) for name, value in (own | variables).items()},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                yield process
            finally:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)

    def attempt(self, *command: Word, stdin: str = "", **variables: Word) -> Finished:
        with self.start(*command, **variables) as process:
            try:
                output, errors = process.communicate(stdin, PATIENCE_S)
            except subprocess.TimeoutExpired:
                raise Broken(f"`{line(command)}` hangs") from None
            return subprocess.CompletedProcess(command, process.returncode, output, errors)

    def run(self, *command: Word, stdin: str = "", **variables: Word) -> Finished:
        """Like `attempt`, for a command that must succeed."""
        done = self.attempt(*command, stdin=stdin, **variables)
        said = (done.stdout[-3000:] + done.stderr[-3000:]).strip()
        require(done.returncode == 0, f"`{line(command)}` ends with {done.returncode}:\n{said}")
        return done

    def json(self, command: str) -> Any:  # noqa: ANN401
        return json.loads(self.run(*command.split(), "--json").stdout)

    @contextlib.contextmanager
    def daemon(self) -> Iterator[None]:
        with self.start("minosd", "--virtual-cpus", "4", "--log", "off"):
            wait_until(lambda: self.attempt("minos", "status").returncode == 0, "minosd answers")
            yield

    @contextlib.contextmanager
    def job(self, *wrapper: Word) -> Iterator[None]:
        """An endless job, which the daemon has given a core."""

        def holds_a_core() -> bool:
            return any(job["cores"] for job in self.json("minos status")["jobs"])

        with self.start(*wrapper, "matrix", "--size", "200", "--repeat", "1000000000"):
            wait_until(holds_a_core, f"`{line(wrapper)} matrix` gets a core")
            yield
        wait_until(lambda: not self.json("minos status")["jobs"], "the killed job leaves")


def line(command: tuple[Word, ...]) -> str:
    return " ".join(map(str, command))


@contextlib.contextmanager
def sandbox(programs: Path) -> Iterator[Sandbox]:
    with tempfile.TemporaryDirectory(prefix="minos-") as folder:
        yield Sandbox(programs, Path(folder))
