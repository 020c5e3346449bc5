"""The part of a profile that decides what is found."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from typing import Literal, TypeVar

from driftwire.detectors.core.method import Method
from driftwire.detectors.methods.knn import KNN
from driftwire.detectors.methods.registry import method

T = TypeVar("T")

# Postfix steps, as `schemas/formula.py` makes them.
Formula = tuple[tuple[str, str | float], ...]

WINDOW = 128
MOST_DRIVERS = 8
MOST_JOINT_FIELDS = 16  # beyond this, kernels in the space of all fields tell nothing apart
MANY_FIELDS = 64  # beyond this, the two detectors that add the least are not worth their memory


@functools.lru_cache(maxsize=64)
def _default_detectors(false_alarm_every: float, width: int) -> tuple[Method, ...]:
    """They are fed residuals with a standard deviation of 1, so their parameters suit any sensor."""
    # A windowed detector starts afresh at its alarm, so it must not raise one that is too weak to confirm.
    windows = {"window": WINDOW, "run_length": max(10 * false_alarm_every, 1000)}
    detectors = [
        method("page_hinkley", delta=0.25, threshold=16, fading=1),
        method("fcwm", training=4 * WINDOW, **windows),
    ]
    if width <= MANY_FIELDS:
        detectors.append(method("ici", training=WINDOW // 2, gamma=3, transform="identity", history=16))
        detectors.append(method("modl", training=WINDOW, window=WINDOW))
    if 2 <= width <= MOST_JOINT_FIELDS:
        # Little regularisation keeps the fine detail, which is what the tests of single fields lack.
        detectors.append(method("lsdd", training=2 * WINDOW, rank=32, relative_difference=0.001, **windows))
    return tuple(detectors)


@dataclass(frozen=True)
class Settings:
    """docs/configuration.md explains each setting."""

    false_alarm_every: float = 1e6
    detectors: tuple[Method, ...] | None = None  # None: the default set
    bare: bool = False  # the methods alone, on raw values
    direction: Literal["both", "up", "down"] = "both"
    min_change: float | Mapping[str, float] = 0
    ignore: tuple[str, ...] = ()
    counters: tuple[str, ...] = ()
    classifier: KNN | None = None
    false_alarm_seconds: float | None = None  # `false_alarm_every` as a duration, which then overrules it
    angles: tuple[str, ...] = ()
    missing_values: tuple[float, ...] = ()
    bounds: Mapping[str, tuple[float, float]] | None = None  # the least and the most, which may be infinite
    time_zone: str = "UTC"
    holidays: tuple[date, ...] = ()
    accept_after: float | None = None  # seconds; None: a minor change after a day, and no other
    derived: tuple[tuple[str, Formula], ...] = ()  # each after those that it uses
    running: Formula = ()
    # Nanoseconds: each window's start by the zone's clock, its length, and its period or 0.
    maintenance: tuple[tuple[int, int, int], ...] = ()
    drivers: tuple[str, ...] = ()
    siblings: bool = False  # its readings come with `Peers`
    scores: int = 0  # if not 0, scores are published: a per-sample method's once in so many readings

    def __post_init__(self) -> None:
        if not self.false_alarm_every >= 1:
            raise ValueError(f"false_alarm_every must be at least 1, not {self.false_alarm_every}")
        if self.direction not in ("both", "up", "down"):
            raise ValueError(f"direction must be both, up or down, not {self.direction!r}")
        if self.bare and not self.detectors:
            raise ValueError("bare needs a detector to run")

    @property
    def takes_notes(self) -> bool:
        return self.bare or self.scores > 0

    @property
    def training(self) -> int:
        """The readings after which all the methods of a bare profile can raise an alarm; else 0."""
        return max(getattr(method, "training", 1) for method in self.methods(1)) if self.bare else 0

    def methods(self, width: int) -> tuple[Method, ...]:
        """The detectors that run on a stream with this many fields."""
        if self.detectors is not None:
            return self.detectors
        return _default_detectors(self.false_alarm_every, width)

    def ignores(self, field: str) -> bool:
        return any(fnmatchcase(field, glob) for glob in self.ignore)

    def is_driver(self, field: str) -> bool:
        return any(fnmatchcase(field, glob) for glob in self.drivers)

    def is_counter(self, field: str) -> bool:
        return any(fnmatchcase(field, glob) for glob in self.counters)

    def treatment(self, field: str) -> str:
        """How the field's values are read: see `layout.Field`."""
        if self.is_counter(field):
            return "counter"
        return "angle" if any(fnmatchcase(field, glob) for glob in self.angles) else ""

    def least_change(self, field: str) -> float:
        return _entry(self.min_change, field, 0) if isinstance(self.min_change, Mapping) else self.min_change

    def bounds_of(self, field: str) -> tuple[float, float]:
        return _entry(self.bounds or {}, field, (-math.inf, math.inf))


def _entry(entries: Mapping[str, T], field: str, default: T) -> T:
    """The field's own entry, or else that of the first glob that matches."""
    matches = (entry for glob, entry in entries.items() if fnmatchcase(field, glob))
    return entries.get(field, next(matches, default))
