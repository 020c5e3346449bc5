"""What is wrong with one stream, as a value. Its findings and the operators' commands each give a new one.

    nothing ─ confirmed, silent ─► open ─ a worse or further change ─► open, updated
                                    └─ every field back; resumed; accept_after; a command ─► nothing

`reporting.py` publishes each step as an alert.
"""

from dataclasses import dataclass, replace

from driftwire.detectors.fleet import FieldChange, Finding
from driftwire.detectors.fleet.checks.words import numbers
from driftwire.detectors.fleet.findings import severity_of
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.schemas.events import SEVERITIES, Alert, Severity

SLIGHT = 1.5  # sds. So small a change ends with the rest of its episode, as its own return is slow to show.
ALIKE = 1.3  # an expected change covers one up to this many times as large, plus one sd for the estimate
MOST_EXPECTED = 32  # for each stream; the oldest go
NO_FIELD = ""  # the name of a change in the classifier's errors


@dataclass(frozen=True)
class Change:
    """A field's change that has been neither undone nor accepted."""

    field: FieldChange
    episode: int | None
    since: int
    noticed: int

    @property
    def amount(self) -> float:
        return abs((self.field.after or 0) - (self.field.before or 0) + _wrap(self.field))

    @property
    def rank(self) -> tuple[int, float]:
        return SEVERITIES.index(severity_of([(self.field.kind, self.field.size)])), self.field.size

    def covers(self, other: "Change") -> bool:
        """Whether the other is the same thing, and no larger."""
        one, two = self.field, other.field
        if (one.name, one.kind, one.direction) != (two.name, two.kind, two.direction):
            return False
        return other.amount * (1 - 1 / two.size if two.size else 1) <= ALIKE * self.amount


@dataclass(frozen=True)
class Silence:
    since: int
    noticed: int
    summary: str


@dataclass(frozen=True)
class Trouble:
    changes: tuple[Change, ...] = ()
    silence: Silence | None = None
    expected: tuple[Change, ...] = ()
    expected_silence: int = 0  # milliseconds; one that is no longer opens no alert
    is_expecting: bool = False  # the silence under way is expected, so the above grows with it
    alert: Alert | None = None  # as last published, while it is open

    @property
    def wrong(self) -> list[Change]:
        """The changes that nobody expected, the worst first."""
        unexpected = [c for c in self.changes if not any(known.covers(c) for known in self.expected)]
        return sorted(unexpected, key=lambda change: change.rank, reverse=True)

    @property
    def severity(self) -> Severity:
        silence = [("missing", 0.0)] if self.silence else []
        return severity_of([(change.field.kind, change.field.size) for change in self.wrong] + silence)

    def after(self, finding: Finding) -> "Trouble":
        if finding.type == "confirmed":
            return replace(self, changes=_confirmed(self.changes, finding))
        if finding.lasting:
            lasting = dict(finding.lasting) | ({NO_FIELD: ()} if finding.type == "accepted" else {})
            kept = (c for c in self.changes if c.field.kind in lasting.get(c.field.name, (c.field.kind,)))
            return replace(self, changes=tuple(kept))
        return replace(self, changes=()) if finding.reason == "relearn" else self

    def accepted(self) -> "Trouble":
        return replace(self, changes=(), silence=None)

    def as_expected(self) -> "Trouble":
        """The changes stay, so that one which grows is measured from where it began."""
        expected = (*self.expected, *self.wrong)[-max(MOST_EXPECTED, len(self.changes)) :]
        return replace(
            self, silence=None, expected=expected, is_expecting=self.is_expecting or bool(self.silence)
        )


def _confirmed(changes: tuple[Change, ...], finding: Finding) -> tuple[Change, ...]:
    held = {(change.field.name, change.field.kind): change for change in changes}
    if finding.recovers:
        return tuple(c for c in changes if c.episode != finding.recovers[0] or c.rank >= (1, SLIGHT))
    errors = FieldChange(NO_FIELD, "shape", None, None, None, 1.0, summary=finding.summary)
    since = finding.time if finding.change_time is None else finding.change_time
    for field in finding.fields or (errors,):
        if not field.is_return:
            change, earlier = (
                Change(field, finding.episode, since, finding.time),
                held.pop((field.name, field.kind), None),
            )
            if total := _added(earlier, change) if earlier else change:
                held[field.name, field.kind] = total
    return tuple(held.values())


def _wrap(field: FieldChange) -> float:
    """The turn that an angle's values leave out, as when it rose from 350 to 10."""
    if field.kind != "level" or field.before is None or field.after is None or not field.direction:
        return 0.0
    return TURN * ((field.direction == "up") - (field.after > field.before))


def _added(earlier: Change, later: Change) -> Change | None:
    """Two changes of one field and kind as one. None if the second has undone the first."""
    one, two = earlier.field, later.field
    if (
        one.before is None
        or one.after is None
        or two.before is None
        or two.after is None
        or not two.direction
    ):
        return replace(earlier, field=two)
    if abs(two.before - one.after) >= abs(two.before - one.before):  # both are measured from what is usual
        return replace(earlier, field=two)
    moved = two.after - one.before + _wrap(one) + _wrap(two)
    if abs(moved) < earlier.amount / 3:
        return None
    size = min(abs(moved) * (one.size / earlier.amount), 1e300)
    verb = "rose" if moved > 0 else "fell"
    words = "{} {} from {} to {}".format(two.name, verb, *numbers(one.before, two.after))
    total = replace(
        two,
        before=one.before,
        direction="up" if moved > 0 else "down",
        size=size,
        summary=words if two.kind == "level" else two.summary,
    )
    return replace(earlier, field=total)
