"""Turns the times of a situation in a setting into a row of the report."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from math import inf
from statistics import mean, median

from harness import Timing, ratio

# The commands that started together in one round.
Trial = list[Timing]

COLUMNS = {
    "ratio": "minos ÷ linux",
    "linux_seconds": "linux, s",
    "minos_seconds": "minos, s",
    "both_ended": "Both ended ÷ twice alone",
    "linux_speed": "Speed, linux",
    "linux_serial_speed": "Serial job's, linux",
    "minos_speed": "Speed, minos",
    "minos_serial_speed": "Serial job's, minos",
}


@dataclass(frozen=True)
class Bounds:
    """A figure, of which a capped run leaves only one bound known."""

    low: float
    high: float

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:.2f}"
        if self.high < inf:
            return f"< {self.high:.2f}"
        return f"> {self.low:.2f}" if self.low else "unknown"


def is_capped(trial: Trial) -> bool:
    """Whether one of the commands was ended at the limit."""
    return any(it.status is None for it in trial)


def measure(trials: list[Trial], seconds: Callable[[Trial], float]) -> list[Bounds]:
    """A time for each round."""
    return [Bounds(seconds(it), inf if is_capped(it) else seconds(it)) for it in trials]


def responses(trials: list[Trial]) -> list[Bounds]:
    """The mean response time in each round."""
    return measure(trials, lambda trial: mean(it.seconds for it in trial))


def span(trial: Trial) -> float:
    """Seconds from the first start to the last end."""
    return max(it.end for it in trial) - min(it.start for it in trial)


def middle(times: list[Bounds]) -> Bounds:
    """The median."""
    return Bounds(median(it.low for it in times), median(it.high for it in times))


def bounded_ratio(times: list[Bounds], baseline: list[Bounds]) -> Bounds:
    """The median of the rounds' ratios."""
    return Bounds(
        ratio([it.low for it in times], [it.high for it in baseline]),
        ratio([it.high for it in times], [it.low for it in baseline]),
    )


@dataclass
class Cell:
    """A situation in a setting: each mode's trials, and the outputs that differed."""

    situation: str
    setting: str
    trials: dict[str, list[Trial]]
    differences: list[str] = field(default_factory=list)

    def fastest(self) -> list[Trial]:
        """The faster mode's trials. Some pools choke under plain Linux even when alone."""
        return min(self.trials.values(), key=lambda trials: middle(responses(trials)).high)

    def figures(self, alone: list[Trial], serial_alone: list[Trial]) -> dict[str, Bounds]:
        """The columns that apply."""
        linux, minos = responses(self.trials["linux"]), responses(self.trials["minos"])
        figures = {
            # A round whose linux run was skipped has no ratio.
            "ratio": bounded_ratio(minos[: len(linux)], linux),
            "linux_seconds": middle(linux),
            "minos_seconds": middle(minos),
        }
        if self.setting == "pair":
            halves = measure(self.trials["minos"], lambda trial: span(trial) / 2)
            figures["both_ended"] = bounded_ratio([middle(halves)], [middle(responses(alone))])
        if self.setting == "serial":
            for mode, trials in self.trials.items():
                for side, name, base in ((0, "speed", alone), (1, "serial_speed", serial_alone)):
                    beside = middle(responses([[it[side]] for it in trials]))
                    figures[f"{mode}_{name}"] = bounded_ratio([middle(responses(base))], [beside])
        return figures

    def row(self, figures: dict[str, Bounds]) -> str:
        """The cell's line of the table."""
        capped = {mode: sum(map(is_capped, trials)) for mode, trials in self.trials.items()}
        notes = [f"{count} capped under {mode}" for mode, count in capped.items() if count]
        verdict = "the same" if capped["minos"] < len(self.trials["minos"]) else "not compared"
        output = ", ".join(["**DIFFERENT**" if self.differences else verdict, *notes])
        return line(self.situation, self.setting, *(figures.get(it, "") for it in COLUMNS), output)

    def record(self, figures: dict[str, Bounds]) -> dict[str, object]:
        """The cell for JSON, which has no infinity."""
        bounds = {
            name: {"low": it.low, "high": it.high if it.high < inf else None}
            for name, it in figures.items()
        }
        return {**asdict(self), "figures": bounds}


def line(*cells: object) -> str:
    """A line of a Markdown table."""
    return f"| {' | '.join(map(str, cells))} |"


def heading() -> str:
    """The first two lines of the table."""
    titles = ["Situation", "Setting", *COLUMNS.values(), "Output"]
    return f"{line(*titles)}\n{'|---' * len(titles)}|"


def excuse(situation: str, reason: str) -> str:
    """The line of a situation that was not measured."""
    return line(situation, "", *[""] * len(COLUMNS), reason)
