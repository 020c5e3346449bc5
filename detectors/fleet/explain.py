"""Says what changed: since when, in which fields, how, and by how much in the sensor's own units."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from detectors.fleet.findings import FieldChange, Kind
from detectors.fleet.history import MOST_PIECES, compare, locate, mark
from detectors.fleet.state import CORRELATION, LEVEL, PIECE, PIECE_SIZE, SPREAD, STUCK
from detectors.fleet.stream import Stream

OWN_PAST = "own_past"  # the name, among a finding's detectors, of the test against the stream's own past
MENTION = math.log(2000)  # the rarity from which a field is listed beside the one that raised the finding
SPREAD_RATIO = 1.4
LEAST_HISTORY = 16


@dataclass(frozen=True)
class Explanation:
    index: int
    time: int
    detectors: tuple[str, ...]
    fields: tuple[FieldChange, ...]
    summary: str


@dataclass(frozen=True)
class Change:
    """One field's change, before it is ranked among the others."""

    name: str
    kind: Kind
    before: float | None
    after: float | None
    weight: float
    size: float = math.inf  # in the sensor's units, where it has any
    partner: str = ""

    @property
    def direction(self) -> Literal["up", "down"] | None:
        if self.kind == "stuck" or self.before is None or self.after is None or self.before == self.after:
            return None
        return "up" if self.after > self.before else "down"


def _numbers(before: float, after: float) -> tuple[str, str]:
    """Both numbers with enough digits to show how they differ."""
    largest, gap = max(abs(before), abs(after)), abs(after - before)
    digits = min(max(3, math.ceil(math.log10(largest / gap)) + 1), 15) if gap else 3
    if 1 <= largest < 1e6:
        decimals = max(0, digits - 1 - math.floor(math.log10(largest)))
        return f"{before:.{decimals}f}", f"{after:.{decimals}f}"
    return f"{before:.{digits}g}", f"{after:.{digits}g}"


def _phrase(change: Change) -> str:
    if change.before is None or change.after is None:
        return f"the distribution of {change.name} changed shape"
    if change.kind == "stuck":
        return f"{change.name} is stuck at {change.after:.12g}"
    before, after = _numbers(change.before, change.after)
    verb = {"up": "rose", "down": "fell", None: "went"}[change.direction]
    if change.kind == "correlation":
        subject = f"the correlation of {change.name} with {change.partner}"
        return f"{subject} {verb} from {change.before:.2f} to {change.after:.2f}"
    subject = f"the standard deviation of {change.name}" if change.kind == "spread" else change.name
    return f"{subject} {verb} from {before} to {after}"


def explanation(index: int, time: int, detectors: list[str], changes: list[Change]) -> Explanation:
    """Rank the changes, and sum them up in one line."""
    changes = sorted(changes, key=lambda change: (-change.weight, change.name))
    total = sum(change.weight for change in changes)
    fields = tuple(
        FieldChange(
            c.name, c.kind, c.direction, c.before, c.after, c.weight / total if total else 1 / len(changes)
        )
        for c in changes
    )
    summary = _phrase(changes[0]) if changes else "the classifier's error rate rose"
    if others := len(changes[1:]):
        summary += (
            f"; {changes[1].name} changed too" if others == 1 else f"; {others} more fields changed too"
        )
    return Explanation(index, time, tuple(dict.fromkeys(detectors)), fields, summary)


def level_or_spread(shift: float, sd_before: float, sd_after: float) -> Kind:
    """Whichever alone better explains Gaussian readings that moved by `shift` and now have `sd_after`."""
    if abs(shift) > max(sd_before, sd_after) or sd_before == sd_after:
        return "level"
    if sd_before == 0 or sd_after == 0:
        return "spread"
    moved, widened = shift / sd_before, sd_after / sd_before
    widened = min(widened, 1e50)
    level_cost = widened**2
    spread_cost = 1 + math.log(max(widened**2 + moved**2, 1e-300))
    return "level" if level_cost <= spread_cost else "spread"


def by_moments(name: str, kind: Kind, moments: tuple[float, ...], weight: float) -> Change:
    """A change of this kind, from the mean and sd before and the mean and sd after."""
    mean_before, sd_before, mean_after, sd_after = moments
    if kind == "level":
        return Change(name, kind, mean_before, mean_after, weight, abs(mean_after - mean_before))
    if kind == "spread":
        return Change(name, kind, sd_before, sd_after, weight, abs(sd_after - sd_before))
    return Change(name, kind, None, None, weight, max(sd_before, sd_after))


class Explainer:
    """Explains the contrasts that a stream's fields have noted. It only reads the stream."""

    def __init__(self) -> None:
        self._pieces = np.zeros(MOST_PIECES, PIECE)
        self._address = self._pieces.ctypes.data

    def warm_up(self, field: int) -> None:
        locate(field, self._address, LEVEL, 1)
        compare(field, self._address, 0)
        mark(field, self._address, 0)

    def changes(self, stream: Stream, lead: int) -> tuple[int, int, dict[int, Change]]:
        """The index and time of the change that the field in slot `lead` noted, and each field's part."""
        index, time = self._locate(stream, lead)
        changes = {lead: self._describe(stream, lead, index)}
        if len(stream.fields) > 1:
            for slot in np.flatnonzero(stream.fields["rarity"] > MENTION).tolist():
                field = stream.fields[slot]
                if slot != lead and field["count"] - field["found_at"] <= stream.index - index:
                    changes[slot] = self._describe(stream, slot, index)
        return index, time, changes

    def _locate(self, stream: Stream, slot: int) -> tuple[int, int]:
        field, at = stream.fields[slot], stream.field_address(slot)
        feature, window = int(field["feature"]), int(field["window"])
        since = int(field["count"] - field["found_at"])
        if self._is_stuck(field):
            return self._mark(stream, slot, int(field["run"] + field["count"] - field["done"]))
        if feature == CORRELATION:
            return self._mark(stream, slot, since + window)
        return locate(at, self._address, feature, since + max(3 * window, PIECE_SIZE))

    def _mark(self, stream: Stream, slot: int, back: int) -> tuple[int, int]:
        """The index and time of the reading `back` from the field's end, or the nearest that are held."""
        return mark(stream.field_address(slot), self._address, back)

    @staticmethod
    def _is_stuck(field: np.void) -> bool:
        run = field["run"]
        return bool(field["feature"] == STUCK or (run > 2 * field["longest_run"] + 1 and field["runs"] > 16))

    def _describe(self, stream: Stream, slot: int, index: int) -> Change:
        field, name = stream.fields[slot], stream.plan.fields[slot]
        feature, weight = field["feature"], float(field["rarity"])
        moments = mean_before, sd_before, mean_after, sd_after = compare(
            stream.field_address(slot), self._address, index
        )
        if self._is_stuck(field):
            return Change(name, "stuck", mean_before, float(field["held"]), weight)
        shift = mean_after - mean_before
        kind = level_or_spread(shift, sd_before, sd_after)
        respread = max(sd_before, sd_after) > SPREAD_RATIO * min(sd_before, sd_after)
        if feature == LEVEL and not (respread and sd_after > sd_before):
            kind = "level"
        elif feature == SPREAD and kind == "level" and abs(shift) < sd_before:
            kind = "spread"
        if feature == CORRELATION:
            before, after = math.tanh(field["before"]), math.tanh(field["after"])
            return Change(
                name, "correlation", before, after, weight, partner=stream.plan.fields[field["partner"]]
            )
        if feature != LEVEL and not respread and abs(shift) < sd_before / 2:
            kind = "shape"
        return by_moments(name, kind, moments, weight)
