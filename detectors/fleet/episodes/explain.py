"""Says what changed: since when, in which fields, how, and by how much in the sensor's own units."""

import dataclasses
import math
from typing import Any

import numpy as np

from driftwire.detectors.fleet.engine.evidence import NOTEWORTHY
from driftwire.detectors.fleet.engine.interface import BLOCK
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.dating import MOST_SUMMARIES, SUMMARY, compare, locate, mark
from driftwire.detectors.fleet.episodes.wording import Difference
from driftwire.detectors.fleet.findings import Kind
from driftwire.detectors.fleet.series import IS_SCORE, NOISE, SERIES, VALUE
from driftwire.detectors.fleet.state.records import KINDS, LEVEL, SPREAD, SUMMARY_SIZE

SPREAD_RATIO, LEAST_RATIO = (
    1.4,
    1.2,
)  # of sds: that speaks for a change of spread, and without which there is none
STEPPED_TOO = 3.0  # sds
LARGEST_SIZE = 1000.0  # of a change in a field that had never varied
BYSTANDERS = 0.01  # the share of events that may name a field which did not change
_OF_ONE_FIELD = ("level", "spread", "shape")  # kinds that a field's own readings tell apart


def level_or_spread(shift: float, sd_before: float, sd_after: float) -> Kind:
    """Whichever alone better explains Gaussian readings that moved by `shift` and now have `sd_after`."""
    if abs(shift) > max(sd_before, sd_after) or sd_before == sd_after:
        return "level"
    if sd_before == 0 or sd_after == 0:
        return "spread"
    # Twice the negative log-likelihood per reading, with a new mean or with a new variance.
    level_cost = min(sd_after / sd_before, 1e50) ** 2
    spread_cost = 1 + 2 * (math.log(math.hypot(sd_after, shift)) - math.log(sd_before))
    return "level" if level_cost <= spread_cost else "spread"


def size_of(amount: float, sd: float) -> float:
    return amount / (sd or amount / LARGEST_SIZE or 1)


class Explainer:
    """Describes the evidence that a stream's fields hold, from their recent readings."""

    def __init__(self) -> None:
        self._summaries = np.zeros(MOST_SUMMARIES, SUMMARY)
        self._room = self._summaries.ctypes.data

    def warm_up(self, field: int) -> None:
        locate(field, self._room, LEVEL, 1)
        compare(field, self._room, 0)
        mark(field, self._room, 0)

    def changes(self, stream: Stream, lead: int) -> dict[int, Difference]:
        """The change that the field in slot `lead` noted, and each other field's part in it."""
        evidence = stream.fields["evidence"]
        is_free = (stream.fields["relearning"]["is_on"] == 0) & ~stream.is_explained
        changes = {lead: self.change(stream, lead)}
        if stream.plan.width == 1:
            return changes
        # Among many fields and readings, some healthy field has a rare contrast by chance. And a window that
        # lies mostly before the change says little about it.
        onset = changes[lead].first, changes[lead].since
        span, is_described = stream.index - onset[0] + 1, evidence["is_described"] > 0
        bar = max(NOTEWORTHY, math.log((stream.plan.width - 1) * span / BYSTANDERS))
        is_strong = (evidence["log_arl"] > bar) & (evidence["window"] <= 3 * span) & is_free
        for slot in np.flatnonzero(is_strong | is_described).tolist():
            if slot != lead and (is_described[slot] or stream.found_index(slot) >= onset[0]):
                changes[slot] = self.change(stream, slot, onset)
        if is_described[lead] and span <= BLOCK:
            changes = self._stepped_too(stream, onset, is_free) | changes
        return changes

    def change(self, stream: Stream, slot: int, onset: tuple[int, int] | None = None) -> Difference:
        if stream.fields["evidence"]["is_described"][slot]:
            return as_noted(stream, slot)
        index, time = onset or self._locate(stream, slot)
        field, change = stream.fields[slot], as_noted(stream, slot)
        change = dataclasses.replace(change, first=index, since=time, size=1.0)
        if change.kind not in _OF_ONE_FIELD and not change.series & IS_SCORE:
            return change
        moments = _, sd_before, _, _ = compare(stream.field_address(slot), self._room, index)
        kind = "level" if not field["noise"]["not_binary"] else _kind(change.kind, *moments)
        if kind == "level":
            return _as_level(stream, slot, change, moments)
        if kind != "spread" or not (usual := field["usual"]["noise"])["count"]:
            return dataclasses.replace(
                change, kind="shape" if kind == "spread" and change.kind != kind else kind
            )
        was = change.was if change.series == NOISE and not sd_before else float(usual["mean"])
        now = _noise_since(stream.recent(slot), index)
        if (
            change.series == NOISE and abs(now - was) < abs(change.now - change.was) / 2
        ):  # it was dated wrongly
            was, now = change.was, change.now
        before, after = map(SERIES[NOISE].shown, (was, now))
        if max(before, after) < LEAST_RATIO * min(before, after) and change.series != NOISE:
            return _as_level(stream, slot, change, moments) if change.kind == "level" else change
        about: dict[str, Any] = {
            "before": before,
            "after": after,
            "size": size_of(abs(after - before), before),
        }
        return dataclasses.replace(
            change, kind=kind, series=NOISE, was=was, now=now, usual=usual.copy(), **about
        )

    def _stepped_too(self, stream: Stream, onset: tuple[int, int], is_free: Any) -> dict[int, Difference]:
        """The fields that clearly moved with a step which came too quickly for their own tests."""
        found, position = {}, stream.fields["position"]
        for slot in np.flatnonzero(
            is_free & (position["count"] - position["start"] >= SUMMARY_SIZE)
        ).tolist():
            if stream.found_index(slot, back=3) >= onset[0]:
                moments = before, sd, after, _ = compare(stream.field_address(slot), self._room, onset[0])
                if (
                    abs(after - before)
                    > STEPPED_TOO * max(sd, stream.fields["noise"]["resolution"][slot])
                    > 0
                ):
                    change = _as_level(
                        stream, slot, Difference.of(stream, slot, "level", VALUE, 0, 0, 0), moments
                    )
                    weight = NOTEWORTHY + math.log1p(change.size)
                    found[slot] = dataclasses.replace(
                        change, weight=weight, checks=(), first=onset[0], since=onset[1]
                    )
        return found

    def _locate(self, stream: Stream, slot: int) -> tuple[int, int]:
        field, at = stream.fields[slot], stream.field_address(slot)
        evidence = field["evidence"]
        series, window = int(evidence["series"]), int(evidence["window"])
        since, kind = int(field["position"]["count"] - evidence["found_at"]), SERIES[series].kind
        if kind not in _OF_ONE_FIELD or series & IS_SCORE:
            return mark(at, self._room, since + window)
        reach = since + max(3 * window, SUMMARY_SIZE)
        if kind == "level":
            # Wider noise moves the level too, and may be seen there first.
            index, time = locate(at, self._room, SPREAD, max(reach, 3 * SUMMARY_SIZE))
            if _kind(kind, *compare(at, self._room, index)) == "spread":
                return index, time
        return locate(at, self._room, KINDS.index(kind), reach)


def as_noted(stream: Stream, slot: int) -> Difference:
    """A field's change from its evidence alone."""
    field = stream.fields[slot]
    evidence = field["evidence"]
    number, was, now = int(evidence["series"]), float(evidence["was"]), float(evidence["now"])
    series, kind, values, size, onset = (
        SERIES[number],
        SERIES[number].kind,
        (was, now),
        1.0,
        (stream.index, stream.time),
    )
    if evidence["is_described"]:
        kind, size, onset = KINDS[evidence["kind"]], float(evidence["size"]), evidence["onset"].item()
        values = float(evidence["before"]), float(evidence["after"])
    before, after = map(series.shown, values)
    change = Difference.of(stream, slot, kind, number, before, after, size, int(evidence["detail"]))
    usual = (
        _usual_level(field)
        if series.is_value and series.summary is None and series.against == "past"
        else evidence["usual"].copy()
    )
    weight = float(evidence["log_arl"])
    return dataclasses.replace(
        change, weight=weight, first=onset[0], since=onset[1], was=was, now=now, usual=usual
    )


def hold(stream: Stream, slot: int, change: Difference) -> None:
    """Keep a described change as the field's evidence, until a listed detector agrees."""
    evidence = stream.fields["evidence"][slot]
    if not evidence["is_described"]:
        evidence["series"], evidence["kind"], evidence["size"] = (
            change.series,
            KINDS.index(change.kind),
            change.size,
        )
        evidence["before"], evidence["after"] = evidence["was"], evidence["now"] = change.was, change.now
        evidence["onset"], evidence["usual"] = (change.first, change.since), change.usual
    evidence["is_described"] = evidence["is_held"] = 1


def _usual_level(field: Any) -> Any:
    usual = field["usual"]["level"].copy()
    if usual["epoch"] != field["ledger"]["epoch"]:
        usual["count"] = usual["away"] = 0
    return usual


def _as_level(stream: Stream, slot: int, change: Difference, moments: tuple[float, ...]) -> Difference:
    before, sd, after, _ = moments
    usual, size = _usual_level(stream.fields[slot]), size_of(abs(after - before), sd)
    about: dict[str, Any] = {"before": before, "after": after, "was": before, "now": after}
    return dataclasses.replace(change, kind="level", series=VALUE, size=size, usual=usual, **about)


def _noise_since(held: Any, index: int) -> float:
    """The mean sample of `NOISE` among the readings from this index on."""
    values = held["value"][-max(int((held["index"] >= index).sum()), BLOCK + 1) :]
    moves = np.abs(np.diff(values))
    blocks = moves[len(moves) % BLOCK :].reshape(-1, BLOCK)
    return float(np.sqrt((blocks.sum(1) - blocks.max(1)).clip(0) / (BLOCK - 1)).mean())


def _kind(seen: Kind, mean_before: float, sd_before: float, mean_after: float, sd_after: float) -> Kind:
    """Most changes disturb several series, so the one that saw it first is only a hint."""
    shift = mean_after - mean_before
    likelier = level_or_spread(shift, sd_before, sd_after)
    wide, narrow = max(sd_before, sd_after), min(sd_before, sd_after)
    if seen == "level":
        return likelier if sd_after > SPREAD_RATIO * sd_before else "level"
    if abs(shift) > sd_before / 2 and likelier == "level":
        return "level"
    if wide > (math.sqrt(SPREAD_RATIO) if seen == "spread" else SPREAD_RATIO) * narrow:
        return "spread"
    return "correlation" if seen == "correlation" else "shape"
