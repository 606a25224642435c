"""Reads the DejaGnu directives in a test's comments."""

import platform
import re
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

DIRECTIVE = re.compile(r"\{\s+(dg-[a-z-]+)\s+(.*)\}")
ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
TRIPLE = f"{platform.machine()}-pc-linux-gnu"
# Any other effective target is taken to hold. If it does not, the test fails on libgomp too.
ABSENT = ["offload_device", "offload_device_[!s]*", "offload_target_*", "ia32", "ilp32", "*_tiny"]


@dataclass
class Directives:
    """How a test is built and judged on this host."""

    runs: bool = True
    options: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    should_fail: bool = False
    output: str = ""


def words(text: str) -> list[str]:
    """Splits a Tcl list. Braces quote literally, and backslashes work elsewhere."""
    found, at = [], 0
    while at < len(text):
        if text[at].isspace():
            at += 1
        elif text[at] == "{":
            start, depth = at, 0
            while at < len(text) and (depth or at == start):
                depth += {"{": 1, "}": -1}.get(text[at], 0)
                at += 2 if text[at] == "\\" else 1
            found.append(text[start + 1 : at - 1])
        else:
            word = re.compile(r'"((?:\\.|[^"\\])*)"|(\S+)').match(text, at)
            assert word
            found.append(re.sub(r"\\(.)", lambda it: ESCAPES.get(it[1], it[1]), word[2] or word[1]))
            at = word.end()
    return found


@cache
def cpu_flags() -> list[str]:
    """The words of /proc/cpuinfo, among them the instruction sets."""
    return Path("/proc/cpuinfo").read_text().split()


def holds(selector: str, language: str) -> bool:
    """Whether a target selector, such as `{ ! ia32 } && c`, describes this host."""
    match words(selector):
        case ["!", operand]:
            return not holds(operand, language)
        case [left, "&&", *right]:
            return holds(left, language) and holds(as_list(right), language)
        case [left, "||", *right]:
            return holds(left, language) or holds(as_list(right), language)
        case [name] if name == selector.strip():
            if name in ("c", "c++"):
                return name == language
            if name.count("-") >= 2:
                return fnmatch(TRIPLE, name)
            if re.fullmatch(r"(avx|sse)\w*_runtime", name):
                return name.removesuffix("_runtime") in cpu_flags()
            return not any(fnmatch(name, pattern) for pattern in ABSENT)
        case alternatives:
            return any(holds(it, language) for it in alternatives)


def as_list(items: list[str]) -> str:
    """The reverse of `words`."""
    return " ".join(f"{{{it}}}" for it in items)


def applies(condition: list[str], language: str) -> bool:
    """Whether a directive with this optional last argument is in force."""
    match words(condition[0]) if condition else []:
        case ["target", *selector]:
            selector = selector[: selector.index("xfail")] if "xfail" in selector else selector
            return holds(as_list(selector), language)
        case _:
            return True


def read(source: Path, language: str) -> Directives:
    """The directives of a test that is compiled as `c`, `c++` or `fortran`."""
    found, options, is_excluded = Directives(), [], False
    for name, arguments in DIRECTIVE.findall(source.read_text(errors="replace")):
        first, *rest = words(arguments) or [""]
        if name == "dg-do":
            found.runs = first == "run" and applies(rest, language)
        elif name == "dg-set-target-env-var":
            found.environment[first] = rest[0]
        elif name == "dg-skip-if":
            # With further arguments, it skips only some sets of options.
            is_excluded |= len(rest) == 1 and holds(rest[0], language)
        elif name == "dg-shouldfail":
            is_bare = bool(rest) and "target" not in rest[0]
            found.should_fail |= holds(rest[0], language) if is_bare else applies(rest, language)
        elif not applies(rest, language):
            continue
        elif name == "dg-require-effective-target":
            is_excluded |= not holds(first, language)
        elif name == "dg-options":
            options = first.split()
        elif name == "dg-additional-options":
            found.options += first.split()
        elif name == "dg-additional-sources":
            found.sources += first.split()
        elif name == "dg-output":
            found.output += first
    found.runs &= not is_excluded
    found.options = options + found.options
    return found
