"""The part of a profile that decides what is found."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Literal

from detectors.method import Method


@dataclass(frozen=True)
class Settings:
    """docs/profiles.md explains each setting."""

    false_alarm_every: float = 1e6
    detectors: tuple[Method, ...] | None = None  # None: the default set
    bare: bool = False  # the methods alone, on raw values: each alarm is a confirmation
    direction: Literal["both", "up", "down"] = "both"
    min_change: float | Mapping[str, float] = 0
    ignore: tuple[str, ...] = ()
    counters: tuple[str, ...] = ()
    classifier: Any = None

    def __post_init__(self) -> None:
        if not self.false_alarm_every >= 1:
            raise ValueError(f"false_alarm_every must be at least 1, not {self.false_alarm_every}")
        if self.direction not in ("both", "up", "down"):
            raise ValueError(f"direction must be both, up or down, not {self.direction!r}")
        if self.bare and not self.detectors:
            raise ValueError("bare needs a detector to run")

    def methods(self) -> tuple[Method, ...]:
        """The detectors that run."""
        return () if self.detectors is None else self.detectors

    def ignores(self, field: str) -> bool:
        return any(fnmatchcase(field, glob) for glob in self.ignore)

    def is_counter(self, field: str) -> bool:
        return any(fnmatchcase(field, glob) for glob in self.counters)

    def least_change(self, field: str) -> float:
        """The field's own entry in `min_change`, or else that of the first glob that matches."""
        if not isinstance(self.min_change, Mapping):
            return self.min_change
        matches = (size for glob, size in self.min_change.items() if fnmatchcase(field, glob))
        return self.min_change.get(field, next(matches, 0))
