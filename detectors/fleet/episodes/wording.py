"""Ranks the fields that changed, and puts the change into words."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

from driftwire.detectors.fleet.checks.words import numbers, slopes
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.findings import NO_FIELD, Episode, Evidence, FieldChange, Kind
from driftwire.detectors.fleet.series import ERRORS, IS_RELATED, IS_SCORE, SERIES, Told
from driftwire.detectors.fleet.signal.angles import TURN


@dataclass(frozen=True)
class Explanation:
    index: int
    time: int
    detectors: tuple[str, ...]
    fields: tuple[FieldChange, ...]
    summary: str
    evidence: tuple[Evidence, ...] = ()


@dataclass(frozen=True)
class Difference:
    """One field's change, before it is ranked among the others."""

    name: str
    kind: Kind
    series: int
    before: float  # in an event's units
    after: float
    size: float  # in units of the field's usual variation
    detail: int = 0
    partner: str = ""
    fields: tuple[str, ...] = ()  # for the words of a relation
    drivers: tuple[str, ...] = ()
    is_angle: bool = False
    weight: float = 1.0
    checks: tuple[str, ...] = ()
    first: int = 0  # the index and the time of its first reading
    since: int = 0
    was: float = 0.0  # in the series' units, with its `USUAL`
    now: float = 0.0
    usual: Any = None
    recovers: Episode | None = None
    is_whole: bool = False  # the return test found it, so nothing remains of the change
    words: str = ""

    @classmethod
    def of(
        cls,
        stream: Stream,
        slot: int,
        kind: Kind,
        series: int,
        before: float,
        after: float,
        size: float,
        detail: int = 0,
    ) -> Self:
        is_pair = kind == "correlation" and not series & IS_SCORE and 0 <= detail < stream.plan.width
        names = tuple(field.name for field in stream.memory.fields) if series & IS_RELATED else ()
        return cls(
            NO_FIELD if series == ERRORS else stream.name(slot),
            kind,
            series,
            before,
            after,
            min(size, 1e300),
            detail,
            partner=stream.name(detail) if is_pair else "",
            fields=names,
            drivers=tuple(filter(stream.plan.settings.is_driver, names)),
            is_angle=stream.memory.fields[slot].treatment == "angle",
            checks=(SERIES[series].detector,),
        )

    @property
    def has_values(self) -> bool:
        return self.kind not in ("shape", "missing") and not self.series & IS_SCORE

    @property
    def step(self) -> float:
        return self.after - self.before

    @property
    def amount(self) -> float:
        """In the sensor's units, where it has any. A change of distribution counts as one sd."""
        if self.kind in ("level", "spread"):
            return abs(self.step)
        return math.inf

    @property
    def direction(self) -> Literal["up", "down"] | None:
        if self.kind == "stuck" or not self.has_values or not self.step:
            return None
        return "up" if self.step > 0 else "down"

    def shown(self, value: float) -> float | None:
        wraps = self.is_angle and self.kind in ("level", "stuck")
        return None if not self.has_values else value % TURN if wraps else value

    def as_change(self, contribution: float) -> FieldChange:
        moved = self.direction, self.shown(self.before), self.shown(self.after)
        is_return, against = bool(self.recovers), SERIES[self.series].against
        return FieldChange(
            self.name, self.kind, *moved, contribution, self.size, _phrase(self), is_return, against
        )


def _phrase(change: Difference) -> str:
    first, second, is_return = change.shown(change.before), change.shown(change.after), bool(change.recovers)
    if change.words:
        return change.words
    if words := SERIES[change.series].words:
        about = change.detail, is_return, change.fields, change.drivers
        return words(Told(change.name, change.kind, first or 0.0, second or 0.0, *about))
    if first is None or second is None:
        what = (
            f"the relation of {change.name} to the other fields"
            if change.kind == "correlation"
            else f"the distribution of {change.name}"
        )
        return (
            f"{what} is as usual again"
            if is_return
            else f"{what} changed" + " shape" * (change.kind == "shape")
        )
    before, after = numbers(first, second)
    verb = {"up": "rose", "down": "fell", None: "went"}[change.direction] + " back" * is_return
    if change.kind == "correlation":
        partner = change.partner or "another field"
        return f"the correlation of {change.name} with {partner} {verb} from {first:.2f} to {second:.2f}"
    if change.kind == "trend":
        before, after, unit = slopes(first, second)
        return f"the slope of {change.name} {verb} from {before} to {after} per {unit}"
    subject = f"the standard deviation of {change.name}" if change.kind == "spread" else change.name
    return f"{subject} {verb} from {before} to {after}"


def explanation(index: int, time: int, detectors: list[str], changes: list[Difference]) -> Explanation:
    """Rank the changes, and sum them up in one line."""
    changes = sorted(changes, key=lambda change: (-change.weight, change.name))
    total = sum(change.weight for change in changes)
    fields = tuple(
        change.as_change(change.weight / total if total else 1 / len(changes)) for change in changes
    )
    summary = fields[0].summary if changes else "the classifier's error rate rose"
    if others := len(changes[1:]):
        summary += (
            f"; {changes[1].name} changed too" if others == 1 else f"; {others} more fields changed too"
        )
    return Explanation(index, time, tuple(dict.fromkeys(detectors)), fields, summary)
