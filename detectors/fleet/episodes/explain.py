"""Says what changed: since when, in which fields, how, and by how much in the sensor's own units."""

import dataclasses
import math
from typing import Any

import numpy as np

from driftwire.detectors.fleet.checks.check import Told
from driftwire.detectors.fleet.checks.evidence import NOTEWORTHY, RETURN
from driftwire.detectors.fleet.engine.interface import BLOCK
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.dating import MOST_SUMMARIES, compare, locate, mark
from driftwire.detectors.fleet.episodes.wording import Difference
from driftwire.detectors.fleet.findings import Kind
from driftwire.detectors.fleet.state.records import (
    CORRELATION,
    JOINT_SCORE,
    KINDS,
    LEVEL,
    SCORE,
    SPREAD,
    STUCK,
    SUMMARY,
    SUMMARY_SIZE,
)

SPREAD_RATIO = 1.4
STEPPED_TOO = 3.0  # sds
LARGEST_SIZE = 1000.0  # of a change in a field that had never varied
BYSTANDERS = 0.01  # the share of events that may name a field which did not change

_FEATURE_KINDS: dict[int, Kind] = {SPREAD: "spread", CORRELATION: "correlation", STUCK: "stuck"}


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


def by_moments(name: str, kind: Kind, moments: tuple[float, ...], weight: float) -> Difference:
    """A change of this kind, from the mean and sd before and the mean and sd after."""
    mean_before, sd_before, mean_after, sd_after = moments
    if kind not in ("level", "spread"):
        return Difference(name, kind, None, None, weight, max(sd_before, sd_after), 1.0)
    before, after = (mean_before, mean_after) if kind == "level" else (sd_before, sd_after)
    amount = abs(after - before)
    return Difference(
        name, kind, before, after, weight, amount, amount / (sd_before or amount / LARGEST_SIZE or 1)
    )


class Explainer:
    """Explains the evidence that a stream's fields hold. It only reads the stream."""

    def __init__(self) -> None:
        self._summaries = np.zeros(MOST_SUMMARIES, SUMMARY)
        self._room = self._summaries.ctypes.data

    def warm_up(self, field: int) -> None:
        locate(field, self._room, LEVEL, 1)
        compare(field, self._room, 0)
        mark(field, self._room, 0)

    def changes(self, stream: Stream, lead: int, heard: Any) -> tuple[int, int, dict[int, Difference]]:
        """The index and time of the change that the field in slot `lead` noted, and each field's part.

        `heard` says which fields' evidence counts: not that of one which is relearning.
        """
        index, time = self._locate(stream, lead)
        changes = {lead: self._describe(stream, lead, index)}
        if stream.plan.width == 1:
            return index, time, changes
        # Among many fields and readings, some healthy field has a rare contrast by chance. And a window that
        # lies mostly before the change says little about it.
        span, evidence = stream.index - index + 1, stream.fields["evidence"]
        bar = max(NOTEWORTHY, math.log((stream.plan.width - 1) * span / BYSTANDERS))
        is_strong = (evidence["log_arl"] > bar) & (evidence["window"] <= 3 * span) & heard
        for slot in np.flatnonzero(is_strong | (evidence["kind"] > 0)).tolist():
            if slot != lead and (evidence["kind"][slot] or stream.found_index(slot) >= index):
                changes[slot] = self._describe(stream, slot, index)
        if evidence["kind"][lead] and span <= BLOCK:
            changes = self._stepped_too(stream, index, heard) | changes
        return index, time, changes

    def _stepped_too(self, stream: Stream, index: int, heard: Any) -> dict[int, Difference]:
        """The fields that clearly moved with a step which came too quickly for their own tests."""
        found, position = {}, stream.fields["position"]
        for slot in np.flatnonzero(heard & (position["count"] - position["start"] >= SUMMARY_SIZE)).tolist():
            if stream.found_index(slot, back=3) >= index:
                moments = before, sd, after, _ = compare(stream.field_address(slot), self._room, index)
                if (
                    abs(after - before)
                    > STEPPED_TOO * max(sd, stream.fields["noise"]["resolution"][slot])
                    > 0
                ):
                    change = by_moments(stream.name(slot), "level", moments, 0.0)
                    found[slot] = dataclasses.replace(
                        change, weight=NOTEWORTHY + change.size**2, check="jump"
                    )
        return found

    def _locate(self, stream: Stream, slot: int) -> tuple[int, int]:
        field, at = stream.fields[slot], stream.field_address(slot)
        evidence, position = field["evidence"], field["position"]
        feature, window = int(evidence["feature"]), int(evidence["window"])
        if evidence["kind"]:
            return int(evidence["onset_index"]), int(evidence["onset_time"])
        since = int(position["count"] - evidence["found_at"])
        if _is_stuck(field):
            return mark(at, self._room, int(field["runs"]["length"] + position["count"] - position["tested"]))
        if feature == CORRELATION or feature >= SCORE:
            return mark(at, self._room, since + window)
        reach = since + max(3 * window, SUMMARY_SIZE)
        if feature == LEVEL:
            # Wider noise moves the level too, and may be seen there first.
            index, time = locate(at, self._room, SPREAD, max(reach, 3 * SUMMARY_SIZE))
            if _kind(LEVEL, *compare(at, self._room, index)) == "spread":
                return index, time
        return locate(at, self._room, feature, reach)

    def _describe(self, stream: Stream, slot: int, index: int) -> Difference:
        field, name = stream.fields[slot], stream.name(slot)
        evidence = field["evidence"]
        feature, weight = int(evidence["feature"]), float(evidence["log_arl"])
        if evidence["kind"] or feature > JOINT_SCORE:
            return as_noted(stream, slot)
        moments = compare(stream.field_address(slot), self._room, index)
        if _is_stuck(field):
            value = float(field["runs"]["value"])
            far = by_moments(name, "level", (*moments[:2], value, 0.0), weight).size if moments[1] else 0.0
            return Difference(name, "stuck", moments[0], value, weight, distance=far)
        if feature == CORRELATION:
            before, after = math.tanh(evidence["before"]), math.tanh(evidence["after"])
            return Difference(
                name, "correlation", before, after, weight, size=1.0, partner=stream.name(evidence["partner"])
            )
        return by_moments(name, _kind(feature, *moments), moments, weight)


def as_noted(stream: Stream, slot: int) -> Difference:
    """A field's change from its evidence alone."""
    evidence = stream.fields["evidence"][slot]
    name, feature, weight = stream.name(slot), int(evidence["feature"]), float(evidence["log_arl"])
    before, after, check = (
        float(evidence["before"]),
        float(evidence["after"]),
        stream.plan.check_of.get(feature),
    )
    if check is None and feature != LEVEL:
        return Difference(name, _FEATURE_KINDS.get(feature, "shape"), None, None, weight)
    kind = KINDS[evidence["kind"] - 1] if evidence["kind"] else check.kind if check else "level"
    amount = abs(after - before) if kind in ("level", "spread") else math.inf
    change = Difference(
        name, kind, before, after, weight, amount, float(evidence["size"]) if evidence["kind"] else 1.0
    )
    if check is None:
        return change
    is_return = bool(evidence["kind"]) and evidence["standing"] == RETURN
    words = (
        check.words(Told(name, kind, before, after, int(evidence["detail"]), is_return))
        if check.words
        else ""
    )
    return dataclasses.replace(change, check=check.state.id, words=words)


def _is_stuck(field: Any) -> bool:
    """A value that sticks far from the mean is seen as a level first, when its run is only unusual."""
    runs = field["runs"]
    unusual = runs["length"] > 2 * runs["longest"] + 1 and runs["count"] > 16 and not runs["is_resting"]
    return bool(field["evidence"]["feature"] == STUCK or unusual)


def _kind(feature: int, mean_before: float, sd_before: float, mean_after: float, sd_after: float) -> Kind:
    """Most changes disturb several features, so the one that saw it first is only a hint."""
    shift = mean_after - mean_before
    likelier = level_or_spread(shift, sd_before, sd_after)
    wide, narrow = max(sd_before, sd_after), min(sd_before, sd_after)
    if feature == LEVEL:
        return likelier if sd_after > SPREAD_RATIO * sd_before else "level"
    if abs(shift) > sd_before / 2 and likelier == "level":
        return "level"
    if wide > (math.sqrt(SPREAD_RATIO) if feature == SPREAD else SPREAD_RATIO) * narrow:
        return "spread"
    return "correlation" if feature == JOINT_SCORE else "shape"
