"""The files that a version writes, and the commands that must open them."""

import gzip
import html
import json
import re
from pathlib import Path

import fields
from sandbox import Sandbox, require

CONFIG = "minosd.toml"
SETTINGS = "--policy dyn-aff --virtual-cpus 4 --yield-delay 300us --grace 2ms"
# The files have only mix 5 of these, and Table 4 needs others.
NOT_SAVED = "minos simulate all --symmetry"
# A release that lacks this command saved no result of it.
NEWER = "minos grain"


def record(box: Sandbox, kept: Path) -> None:
    """Keeps what `fields.record` left in `box`, and a config file."""
    kept.mkdir()
    (kept / CONFIG).write_text(box.run("minosd", "--check-config", *SETTINGS.split()).stdout)
    for file in [*box.results.iterdir(), box.folder / fields.TRACE]:
        (kept / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))


def check(box: Sandbox, kept: Path) -> str:
    settings = box.run("minosd", "--check-config", "--config", kept / CONFIG).stdout.splitlines()
    lost = [it for it in (kept / CONFIG).read_text().splitlines() if it not in settings]
    require(not lost, f"the config file's settings are lost: {lost}")

    box.results.mkdir()
    for file in kept.glob("*-*.json.gz"):
        (box.results / file.stem).write_bytes(gzip.decompress(file.read_bytes()))
    saved = {it.name: json.loads(it.read_text()) for it in box.results.iterdir()}

    box.run("minos", "report", "--saved-only", "--output", "page.html")
    page = html.unescape((box.folder / "page.html").read_text())
    lacking = set(re.findall(r"Unavailable: run <code>(.*?)</code>", page)) - {NOT_SAVED}
    if not any(name.startswith("grain-") for name in saved):
        lacking.discard(NEWER)
    require(not lacking, f"the report takes saved results for missing: {lacking}")
    for name, result in saved.items():
        is_simulated_host = (result.get("method"), result.get("machine")) == ("simulated", "host")
        if name.startswith(("host-", "penalties-", "profile-", "mix-")) and not is_simulated_host:
            require(all(it in page for it in result["notes"]), f"the report leaves out {name}")
    for source in ["measured", "simulated"]:
        require(box.json(f"minos model 5 --from {source}")["curves"], f"no model from {source}")

    progress = box.run("minos", "profile", "--scale", "0.001").stderr
    require("recording" not in progress, "the saved recording is not used")
    notes = " ".join(box.json("minos simulate 5 --scale 0.001 --policy dynamic")["notes"])
    require("default" not in notes, f"the saved costs are not used: {notes}")
    return f"a config file and {len(saved)} results; no command reads a validation or a trace"
