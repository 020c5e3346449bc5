"""Turns the notes of the papers' detectors into scores that can be published."""

import math

from driftwire.detectors.core.method import Method
from driftwire.detectors.core.windows import Tumbling
from driftwire.detectors.fleet.engine.notes import Note
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.findings import Finding, Score

_LEVELS = {"clear": "clear", "warning": "warning", "alarm": "threshold"}  # as events name them, and `REPORT`


def method_of(stream: Stream, note: Note) -> Method:
    return (stream.plan.joint if note.slot is None else stream.plan.each)[note.number]


def contributions_of(stream: Stream, note: Note) -> dict[int, float]:
    """By slot. The classifier's errors belong to no field."""
    if note.slot is not None:
        return {note.slot: note.report["score"]}
    return {} if method_of(stream, note).binary else dict(enumerate(note.shares))


def score_finding(stream: Stream, note: Note, position: int) -> Finding:
    """Unless they are bare, a field's detectors are a block behind, so the reading may not be the last."""
    method, slot, report = method_of(stream, note), note.slot, note.report
    behind = 0 if slot is None else int(stream.fields["position"]["count"][slot]) - note.readings
    field, window = None if slot is None else stream.name(slot), None
    if isinstance(method, Tumbling):
        window = stream.back(slot, behind + report["first"]), stream.back(slot, behind + report["last"])
    levels = {name: report[member] for name, member in _LEVELS.items() if math.isfinite(report[member])}
    shares = {stream.name(own): share for own, share in contributions_of(stream, note).items()}
    score = Score(method.type, field, report["score"], levels, shares, window, f"{method.state_id} {field}")
    summary = f"{method.type} scored {score.score:.4g}" + (f" on {field}" if field is not None else "")
    return Finding(stream.row, position, "score", *stream.back(slot, behind), summary=summary, score=score)
