"""Measurements, and the targets that they are held to."""

import operator
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

Target = tuple[Literal["at least", "at most", "under"], float]
COMPARISONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    samples: list[float] = field(default_factory=list)
    target: Target | None = None
    durability: str = ""
    # Set on the rates that the chart shows.
    bar: str = ""

    @property
    def met(self) -> bool | None:
        return self.target and bool(COMPARISONS[self.target[0]](self.value, self.target[1]))


def median(
    what: str,
    samples: Iterable[float],
    unit: str,
    target: Target | None = None,
    durability: str = "",
) -> Figure:
    taken = list(samples)
    return Figure(what, statistics.median(taken), unit, taken, target, durability)


@dataclass(frozen=True)
class Side:
    """One of the things that a case compares. `measure` takes one sample, in tasks per second."""

    what: str
    durability: str
    measure: Callable[[], float]
    bar: str = ""


def in_turns(rounds: range, *sides: Side) -> list[Figure]:
    """Each side's median rate. Taking turns spreads the machine's drift over all of them."""
    turns = [[side.measure() for side in sides] for _ in rounds]
    return [
        replace(median(side.what, samples, "tasks/s", durability=side.durability), bar=side.bar)
        for side, samples in zip(sides, zip(*turns, strict=True), strict=True)
    ]


def ratio(what: str, ours: Figure, other: Figure, at_least: float) -> Figure:
    return Figure(what, ours.value / other.value, "×", target=("at least", at_least))


def seconds_for(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def number(value: float) -> str:
    """At least three significant digits, and no exponent."""
    return f"{value:,.{0 if abs(value) >= 100 or value == round(value) else 1 if abs(value) >= 10 else 2}f}"
