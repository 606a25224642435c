"""The subcommands, flags and values that a version's --help lists."""

import re
from collections.abc import Iterator

from sandbox import PROGRAMS, Sandbox, require

# Tried on every flag, beside the words of its help.
SAMPLES = ["1", "0.5", "1%", "100ms", "0-1", "true", "false"]
NONSENSE = "any-text"
ENTRY = re.compile(r"^ {2,6}(?=[-<\[])(?:(-\w), )?(--[\w-]+)? ?([<\[][A-Z_]+[>\]])?", re.MULTILINE)


def accepts(box: Sandbox, line: str) -> bool:
    """Each word is parsed before --help ends the program, so nothing runs."""
    return box.attempt(*line.split(), "--help").returncode == 0


def words(text: str) -> list[str]:
    return re.findall(r"(?<![\w-])[a-z0-9](?:[\w,.%-]*[\w%])?", text)


def lines_of(box: Sandbox, command: str) -> Iterator[str]:
    yield command
    manual = box.run(*command.split(), "--help").stdout.split("\nExample")[0]
    # What follows the options, such as the lists of policies and groups.
    appendix = "".join(re.split(r"\n(?=\S)", manual.split("\nOptions:")[1])[1:])
    entries = list(ENTRY.finditer(manual))
    for entry, following in zip(entries, [*entries[1:], None], strict=True):
        short, long, value = entry.groups()
        names = [f"{command} {name}" for name in (short, long) if name] or [command]
        if not value:
            yield from names if short or long else []
        elif value != "<COMMAND>":  # It would take --help as its own.
            about = manual[entry.end() : following.start() if following else None]
            is_named = not long or value == "<NAME>"
            offered = dict.fromkeys(SAMPLES + words(about + (appendix if is_named else "")))
            if accepts(box, f"{names[0]} {NONSENSE}"):
                values = [NONSENSE]
            else:
                values = [it for it in offered if accepts(box, f"{names[0]} {it}")]
            require(values, f"no value is known that `{names[-1]}` takes: add one to SAMPLES")
            yield from (f"{name} {it}" for name in names for it in values)
    listed = manual.partition("\nCommands:\n")[2].partition("\n\n")[0]
    for name in re.findall(r"^  (\w[\w-]*)", listed, re.MULTILINE):
        if name != "help":
            yield from lines_of(box, f"{command} {name}")


def record(box: Sandbox) -> list[str]:
    return [line for program in PROGRAMS for line in lines_of(box, program)]


def check(box: Sandbox, lines: list[str]) -> str:
    require(not accepts(box, "minos mix --scale none"), "--help hides a bad value")
    refused = [line for line in lines if not accepts(box, line)]
    require(not refused, "\n".join(f"`{line}` is refused" for line in refused))
    return f"{len(lines)} command lines"
