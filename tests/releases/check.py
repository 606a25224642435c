#!/usr/bin/env python3
"""Checks that the programs, flags and stored files of each release in list.toml still work."""

import argparse
import functools
import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

import fields
import files
import flags
import programs
from programs import Release
from sandbox import LIBRARY, PROGRAMS, Broken, Sandbox, sandbox

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[1]
TARGET = (PROJECT / os.environ.get("CARGO_TARGET_DIR", "target")).resolve()
TODAY = TARGET / "debug"
HEADER = "capi/include/minos.h"
# What a release's Rust sources may use beside Minos's own crates.
OTHER_CRATES = ["allocation_counter", "fastrand", "serde_json"]

Check = Callable[[Sandbox], str]


@functools.cache
def build_today() -> dict[str, Path]:
    """Returns the libraries by name."""
    # With a test among the targets the features are those of `cargo test`, so nothing is rebuilt.
    command = "cargo build --workspace --lib --bins --test release --locked"
    command += " --message-format=json-render-diagnostics"
    built = subprocess.run(command.split(), cwd=PROJECT, stdout=subprocess.PIPE, check=True)
    crates = {}
    for message in map(json.loads, built.stdout.splitlines()):
        name = message.get("target", {}).get("name", "")
        for file in message.get("filenames", []):
            if file.endswith(".rlib") and (name.startswith("minos") or name in OTHER_CRATES):
                crates[name] = Path(file)
    return crates


def is_in_history(commit: str) -> bool:
    command = ["git", "-C", str(PROJECT), "cat-file", "-e", f"{commit}^{{commit}}"]
    has_git = shutil.which("git") is not None
    return has_git and subprocess.run(command, stderr=subprocess.DEVNULL).returncode == 0


def build_release(commit: str) -> tuple[Path, Path]:
    """Returns the folders of its sources and of its programs, which later runs reuse."""
    home = TARGET / "releases" / commit
    tree, built = home / "tree", home / "programs"
    if not built.exists():
        shutil.rmtree(home, ignore_errors=True)
        tree.mkdir(parents=True)
        archive = subprocess.check_output(["git", "-C", PROJECT, "archive", commit])
        # With fresh times, or Cargo would take another release's crates for these.
        subprocess.run(["tar", "-xm", "-C", tree], input=archive, check=True)
        # One folder, so that the third-party crates are compiled once.
        shared = TARGET / "install-check"
        quick = {
            "CARGO_TARGET_DIR": str(shared),
            "CARGO_PROFILE_DEV_OPT_LEVEL": "0",
            "CARGO_PROFILE_DEV_DEBUG": "false",
            "CARGO_INCREMENTAL": "0",
        }
        command = "cargo build --quiet --locked -p minosd -p minos-cli -p minos-apps -p minos-capi"
        subprocess.run(command.split(), cwd=tree, env=os.environ | quick, check=True)
        draft = home / "draft"
        draft.mkdir()
        for name in [*PROGRAMS, LIBRARY]:
            shutil.copy(shared / "debug" / name, draft)
        draft.rename(built)
    return tree, built


def record(commit: str) -> None:
    """Keeps what the release's own programs accept, export, print and write."""
    snapshot = HERE / commit
    if snapshot.exists():
        sys.exit(f"error: {commit} is recorded already\nhelp: to record it anew, delete {snapshot}")
    if not is_in_history(commit):
        sys.exit(f"error: {commit} is not in this checkout\nhelp: run git fetch --unshallow")
    with sandbox(build_release(commit)[1]) as box:
        interface = {
            "version": 1,
            "symbols": programs.symbols(box),
            "flags": flags.record(box),
            "fields": fields.record(box),
        }
        snapshot.mkdir()
        files.record(box, snapshot / "files")
    (snapshot / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


def checks_of_snapshot(release: Release) -> dict[str, Check]:
    snapshot = HERE / release.commit
    interface = json.loads((snapshot / "interface.json").read_text())
    return {
        "flags": lambda box: flags.check(box, interface["flags"]),
        "symbols": lambda box: programs.check_symbols(box, interface["symbols"]),
        "fields": lambda box: fields.check(fields.record(box), interface["fields"]),
        "files": lambda box: files.check(box, snapshot / "files"),
    }


def checks_of_sources(release: Release) -> dict[str, Check]:
    def tree() -> Path:
        return build_release(release.commit)[0]

    def built() -> Path:
        return build_release(release.commit)[1]

    return {
        "old-clients": lambda box: programs.check_clients(box, built()),
        "old-daemon": lambda box: programs.check_clients(Sandbox(built(), box.folder), TODAY),
        "rust-sources": lambda box: programs.check_rust(box, release, tree(), build_today()),
        "c-sources": lambda box: programs.check_c(box, release, tree(), PROJECT / HEADER, TODAY),
        "c-binaries": lambda box: programs.check_c(box, release, tree(), tree() / HEADER, built()),
    }


def attempt(check: Check) -> tuple[str, str]:
    start = time.monotonic()
    try:
        with sandbox(TODAY) as box:
            return "ok", f"{check(box)} ({time.monotonic() - start:.0f} s)"
    except Broken as complaint:
        return "FAILED", "\n" + textwrap.indent(str(complaint), "    ")


def main() -> int:
    releases = [Release(**it) for it in tomllib.loads((HERE / "list.toml").read_text())["release"]]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="check only these, such as flags")
    parser.add_argument("--record", metavar="COMMIT", help="write the snapshot of a new release")
    arguments = parser.parse_args()
    if arguments.record:
        record(arguments.record)
        return 0

    build_today()
    outcomes = []
    for release in releases:
        of_sources = checks_of_sources(release)
        checks = checks_of_snapshot(release) | of_sources
        if not set(arguments.parts) <= set(checks):
            parser.error(f"the parts are {', '.join(checks)}")
        for part in arguments.parts or checks:
            if part in of_sources and not is_in_history(release.commit):
                outcome, detail = "skipped", "the commit is not in this checkout's history"
            else:
                outcome, detail = attempt(checks[part])
            print(f"{release.commit} {part}: {outcome}: {detail}", flush=True)
            outcomes.append(outcome)
        for test, reason in release.left_out.items():
            print(f"{release.commit} {test}: not run: {reason}")
    passed, failed, skipped = map(outcomes.count, ["ok", "FAILED", "skipped"])
    print(f"{passed} passed, {failed} failed, {skipped} skipped")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
