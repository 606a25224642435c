"""Waits for a child without polling, and ends it with all its descendants."""

import os
import select
import signal
from contextlib import suppress
from pathlib import Path

SECONDS_TO_CLEAN_UP = 3


def stat_fields(pid: int) -> list[str]:
    """The fields of /proc/PID/stat after the name."""
    return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(") ")[2].split()


def ends_within(child: int, seconds: float | None) -> bool:
    """Whether `child` ends in time. It is not reaped, so its id stays its own."""
    handle = os.pidfd_open(child)
    try:
        return has_ended(handle, seconds)
    finally:
        os.close(handle)


def end_tree(child: int) -> None:
    """Ends `child` and its descendants, even those in other sessions, as MPI ranks are."""
    handles = {child: os.pidfd_open(child)}
    try:
        # SIGTERM comes first because a launcher removes its shared memory on it.
        freeze(handles)
        send(handles, signal.SIGTERM)
        send(handles, signal.SIGCONT)
        has_ended(handles[child], SECONDS_TO_CLEAN_UP)
        freeze(handles)
    finally:
        send(handles, signal.SIGKILL)
        for handle in handles.values():
            has_ended(handle, SECONDS_TO_CLEAN_UP)
            os.close(handle)


def freeze(handles: dict[int, int]) -> None:
    """Stops the processes and adds their descendants, parents first so that none is orphaned."""
    while True:
        send(handles, signal.SIGSTOP)
        living = {pid for pid, handle in handles.items() if not has_ended(handle, 0)}
        found = children(living) - handles.keys()
        if not found:
            return
        for pid in found:
            with suppress(ProcessLookupError):
                handles[pid] = os.pidfd_open(pid)


def children(parents: set[int]) -> set[int]:
    """The processes whose parent is one of `parents`."""
    found = set()
    for pid in (int(name) for name in os.listdir("/proc") if name.isdigit()):
        with suppress(OSError):
            if int(stat_fields(pid)[1]) in parents:
                found.add(pid)
    return found


def send(handles: dict[int, int], number: signal.Signals) -> None:
    """Signals through pidfds, which cannot reach a stranger that has reused an id."""
    for handle in handles.values():
        with suppress(ProcessLookupError):
            signal.pidfd_send_signal(handle, number)


def has_ended(handle: int, seconds: float | None) -> bool:
    """Waits on a pidfd."""
    return bool(select.select([handle], [], [], seconds)[0])
