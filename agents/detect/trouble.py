"""What a stream's alert is made of: the open changes in its ledger, its silence, and what is expected.

`reporting.py` publishes an alert whenever this changes.
"""

from dataclasses import dataclass, replace

from driftwire.detectors.fleet import FieldChange, OpenChange
from driftwire.detectors.fleet.findings import severity_of
from driftwire.schemas.events import SEVERITIES, Alert, Position, Severity

ALIKE = 1.3  # an expected change covers one up to this many times as large, plus one sd for the estimate
MOST_EXPECTED = 32  # for each stream; the oldest go
FULL_TURN = 360  # degrees


@dataclass(frozen=True)
class Silence:
    since: int
    noticed: int
    summary: str


@dataclass(frozen=True)
class Confirmation:
    """What `reconfigured` repeats of the confirmation that it closes."""

    change_index: int
    change_time: int
    position: Position | None


@dataclass(frozen=True)
class Trouble:
    # As of the last finding. The fleet itself may be a whole batch ahead, and alerts must not depend on that.
    changes: tuple[OpenChange, ...] = ()
    silence: Silence | None = None
    expected: tuple[OpenChange, ...] = ()
    expected_silence: int = 0  # milliseconds; one that is no longer opens no alert
    is_expecting: bool = False  # the silence under way is expected, so the above grows with it
    alert: Alert | None = None  # as last published, while it is open
    confirmation: Confirmation | None = None  # while the stream is relearning

    @property
    def wrong(self) -> list[OpenChange]:
        """The changes that nobody expected, the worst first."""
        unexpected = [c for c in self.changes if not any(_covers(e.field, c.field) for e in self.expected)]
        return sorted(unexpected, key=lambda change: _rank(change.field), reverse=True)

    @property
    def severity(self) -> Severity:
        silence = [("missing", 0.0)] if self.silence else []
        return severity_of([(change.field.kind, change.field.size) for change in self.wrong] + silence)

    def as_expected(self) -> "Trouble":
        """The changes stay open, so that one which grows is measured from where it began."""
        expected = (*self.expected, *self.wrong)[-max(MOST_EXPECTED, len(self.changes)) :]
        return replace(
            self, silence=None, expected=expected, is_expecting=self.is_expecting or bool(self.silence)
        )


def _rank(field: FieldChange) -> tuple[int, float]:
    return SEVERITIES.index(severity_of([(field.kind, field.size)])), field.size


def _covers(expected: FieldChange, found: FieldChange) -> bool:
    """Whether what was found is the same thing, and no larger."""
    if (expected.name, expected.kind, expected.direction) != (found.name, found.kind, found.direction):
        return False
    return _amount(found) * (1 - 1 / found.size if found.size else 1) <= ALIKE * _amount(expected)


def _amount(field: FieldChange) -> float:
    """In the field's own units. A level that rose to a lower value is an angle that passed north."""
    moved = (field.after or 0) - (field.before or 0)
    has_wrapped = field.kind == "level" and field.direction == ("up" if moved < 0 else "down") and moved
    return FULL_TURN - abs(moved) if has_wrapped else abs(moved)
