"""Ranks the fields that changed, and puts the change into words."""

import math
from dataclasses import dataclass
from typing import Literal

from driftwire.detectors.fleet.checks.words import numbers, slopes
from driftwire.detectors.fleet.findings import FieldChange, Kind
from driftwire.detectors.fleet.signal.angles import TURN

OWN_PAST = "own_past"  # the name, among a finding's detectors, of the multiscale test


@dataclass(frozen=True)
class Explanation:
    index: int
    time: int
    detectors: tuple[str, ...]
    fields: tuple[FieldChange, ...]
    summary: str


@dataclass(frozen=True)
class Difference:
    """One field's change, before it is ranked among the others."""

    name: str
    kind: Kind
    before: float | None
    after: float | None
    weight: float
    amount: float = math.inf  # in the sensor's units, where it has any
    size: float = 0.0  # in units of the field's usual variation
    distance: float = 0.0  # the same, of a stuck value from the mean; it weighs in severity alone
    partner: str = ""
    check: str = OWN_PAST
    words: str = ""  # the check's own summary
    is_angle: bool = False
    recovers: tuple[int, int | None] | None = None

    @property
    def direction(self) -> Literal["up", "down"] | None:
        if self.kind == "stuck" or self.before is None or self.after is None or self.before == self.after:
            return None
        return "up" if self.after > self.before else "down"

    def shown(self, value: float | None) -> float | None:
        wraps = self.is_angle and self.kind in ("level", "stuck")
        return None if self.kind == "missing" or value is None else value % TURN if wraps else value

    def as_change(self, contribution: float, summary: str) -> FieldChange:
        moved = self.direction, self.shown(self.before), self.shown(self.after)
        size = min(max(self.size, self.distance), 1e300)
        return FieldChange(self.name, self.kind, *moved, contribution, size, summary, bool(self.recovers))


def _phrase(change: Difference) -> str:
    first, second = change.shown(change.before), change.shown(change.after)
    if change.words:
        return change.words
    if first is None or second is None:
        if change.kind == "correlation":
            return f"the relation of {change.name} to the other fields changed"
        return f"the distribution of {change.name} changed" + " shape" * (change.kind == "shape")
    if change.kind == "stuck":
        return (
            f"{change.name} is moving again"
            if change.recovers
            else f"{change.name} is stuck at {second:.12g}"
        )
    before, after = numbers(first, second)
    verb = {"up": "rose", "down": "fell", None: "went"}[change.direction] + " back" * bool(change.recovers)
    if change.kind == "correlation":
        return (
            f"the correlation of {change.name} with {change.partner} {verb} from {first:.2f} to {second:.2f}"
        )
    if change.kind == "trend":
        before, after, unit = slopes(first, second)
        return f"the slope of {change.name} {verb} from {before} to {after} per {unit}"
    subject = f"the standard deviation of {change.name}" if change.kind == "spread" else change.name
    return f"{subject} {verb} from {before} to {after}"


def explanation(index: int, time: int, detectors: list[str], changes: list[Difference]) -> Explanation:
    """Rank the changes, and sum them up in one line."""
    changes = sorted(changes, key=lambda change: (-change.weight, change.name))
    total = sum(change.weight for change in changes)
    fields = tuple(c.as_change(c.weight / total if total else 1 / len(changes), _phrase(c)) for c in changes)
    summary = fields[0].summary if changes else "the classifier's error rate rose"
    if others := len(changes[1:]):
        summary += (
            f"; {changes[1].name} changed too" if others == 1 else f"; {others} more fields changed too"
        )
    return Explanation(index, time, tuple(dict.fromkeys(detectors)), fields, summary)
