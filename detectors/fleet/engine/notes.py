"""Hands Python what the papers' detectors said of a reading: a score that is due, or a signal that matters.

The notes of one reading lie end to end, each followed by one contribution for each value that it is about.
Only a profile that is bare, or publishes scores, takes any.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from driftwire.detectors.core.method import ALARM, REPORT, WARNING
from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import NOTED
from driftwire.detectors.fleet.state.records import RECENT, STREAM_BYTES, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array, record

_NOTE = structure(
    slot="i8",  # -1 for a detector of the whole stream
    number="i8",
    count="i8",  # the readings of that field or stream, up to this one
    signal="i8",
    is_new="i8",  # the signal is
    is_due="i8",  # the score is to be published
    width="i8",
    report=REPORT,
)
_NOTE_BYTES = _NOTE.itemsize


class Note(NamedTuple):
    slot: int | None
    number: int
    readings: int
    signal: int
    is_new: bool
    is_due: bool
    report: dict[str, Any]
    shares: list[float]


@inner
def take_note(
    plan: Record,
    detector: Record,
    last: Record,
    offset: int,
    count: int,
    taken: int,
    signal: int,
    width: int,
    context: Record,
) -> None:
    """After a detector has `taken` so many readings. `offset` is its field's within the stream, or 0."""
    report = context.report
    is_new = signal == ALARM or signal != last.signal
    is_due = plan.scores > 0 and math.isfinite(report.score)
    if is_due and detector.pace:  # the first score from each so many readings on
        is_due = count % plan.scores < max(detector.pace, taken)
    # The first training ends in silence.
    if is_due or (plan.bare and is_new and (last.index > 0 or max(signal, last.signal) >= WARNING)):
        note = record(context.next_note, _NOTE)
        note.slot = (offset - STREAM_BYTES) // plan.stride if offset else -1
        note.number, note.count, note.signal, note.width = detector.number, count, signal, width
        note.is_new, note.is_due, note.report = is_new, is_due, report
        shares = array(context.next_note + _NOTE_BYTES, width, np.float64)
        for slot in range(width):
            shares[slot] = array(report.shares, width, np.float64)[slot] if width > 1 else report.score
        context.next_note += _NOTE_BYTES + 8 * width
        context.signals |= NOTED
    last.signal, report.warning, report.clear, report.kept = signal, math.nan, math.nan, 0


class Notebook:
    """The room for one reading's notes."""

    def __init__(self, context: Any) -> None:
        self._context, self._room = context, np.zeros(0, np.uint8)
        context["report"]["warning"] = context["report"]["clear"] = math.nan

    def fit(self, width: int, detectors: int) -> None:
        """At one reading, a field's detectors may catch up with all its recent readings."""
        if (size := detectors * width * RECENT * (_NOTE_BYTES + 8)) > len(self._room):
            self._room = np.zeros(size, np.uint8)
            self._context["next_note"] = self._room.ctypes.data

    def take(self) -> list[Note]:
        end, self._context["next_note"] = self._context["next_note"].item(), self._room.ctypes.data
        return list(self._read(end - self._room.ctypes.data))

    def _read(self, size: int) -> Iterator[Note]:
        at = 0
        while at < size:
            slot, number, count, signal, is_new, is_due, width, report = np.frombuffer(
                self._room, _NOTE, 1, at
            ).item()
            shares = np.frombuffer(self._room, np.float64, width, at + _NOTE_BYTES).tolist()
            named = dict(zip(REPORT.names or (), report, strict=True))
            yield Note(None if slot < 0 else slot, number, count, signal, is_new, is_due, named, shares)
            at += _NOTE_BYTES + 8 * width
