"""The fields of everything that a version prints for other programs to read."""

import json
import re
from collections.abc import Iterator

from sandbox import Sandbox, require

# In this order, because the later ones read what the earlier ones saved.
EXPERIMENTS = [
    "minos calibrate",
    "minos penalties --quanta 25ms --budget 1ms --warm-up 1ms --window 500us --symmetry",
    "minos mix 5 --scale 0.001 --budget 2s --symmetry",
    "minos mix mva --scale 0.001 --policy dyn-aff --virtual-cpus 4 --steady --precision 100%",
    "minos simulate 5 --symmetry",
    "minos simulate 5 --scale 0.001",
    "minos simulate 3 --validate --scale 0.001 --policy dynamic",
    "minos profile --symmetry",
    "minos model 5 --from simulated",
    "minos report --saved-only",
    "minos bench mixes --rounds 1 --scale 0.001",
    "mva --size 40",
    "matrix --size 40",
    "gravity --size 40",
]
TRACE = "trace.json"
# A null or an empty list says nothing of what it would hold.
UNKNOWN = "unknown"
TYPES = {
    dict: "object",
    list: "list",
    str: "text",
    bool: "boolean",
    int: "number",
    float: "number",
}

# By command, each field's path and types.
Fields = dict[str, dict[str, str]]


def walk(value: object, path: str) -> Iterator[tuple[str, str]]:
    yield path, UNKNOWN if value in (None, []) else TYPES[type(value)]
    if isinstance(value, dict):
        for name, field in value.items():
            yield from walk(field, f"{path}.{name}")
    elif isinstance(value, list):
        for item in value:
            yield from walk(item, f"{path}.*")


def shape(value: object) -> dict[str, str]:
    types: dict[str, set[str]] = {}
    for path, kind in walk(value, "$"):
        types.setdefault(path, set()).add(kind)
    return {path: " ".join(sorted(kinds - {UNKNOWN})) or UNKNOWN for path, kinds in types.items()}


def trace_shape(text: str) -> dict[str, str]:
    """Events by their phase, and the header, whose version says how to read the rest."""
    header, *events = json.loads(text)
    kinds: dict[str, list[object]] = {f"version {header['args']['version']}": [header]}
    for event in events:
        # Whether a slice began before the trace is chance.
        event.get("args", {}).pop("began_earlier", None)
        kinds.setdefault(event["ph"], []).append(event)
    return shape(kinds)


def record(box: Sandbox) -> Fields:
    """Leaves a result of each kind and a trace in the sandbox."""
    found = {command: shape(box.json(command)) for command in EXPERIMENTS}
    with box.daemon(), box.job():
        for command in ["minos status", "minos policy"]:
            found[command] = shape(box.json(command))
        # It fails on a host that it finds fault with.
        found["minos doctor"] = shape(json.loads(box.attempt("minos", "doctor", "--json").stdout))
        metrics = box.run("minos", "metrics").stdout
        found["minos metrics"] = dict(re.findall(r"^# TYPE (\S+) (\S+)", metrics, re.MULTILINE))
        box.run("minos", "trace", "--duration", "300ms", "--output", TRACE)
        found["minos trace"] = trace_shape((box.folder / TRACE).read_text())
    return found


def check(today: Fields, released: Fields) -> str:
    faults, unseen = [], []
    for command, fields in released.items():
        now = today[command]
        for path, kinds in fields.items():
            if path in now:
                if UNKNOWN not in (kinds, now[path]) and kinds != now[path]:
                    faults.append(f"`{command}`: {path} was {kinds}, and is {now[path]}")
            elif any(path.startswith(f"{it}.") for it in now if now[it] == UNKNOWN):
                unseen.append(path)
            else:
                faults.append(f"`{command}`: {path} is gone")
    require(not faults, "\n".join(faults))
    seen = sum(map(len, released.values())) - len(unseen)
    skipped = f"; skipped, as this run had no value there: {', '.join(unseen)}" if unseen else ""
    return f"{seen} fields of {len(released)} outputs{skipped}"
