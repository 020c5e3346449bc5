"""Finds out what the Python decoder does with each hole of a record, by decoding it with marks in them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from driftwire.schemas import times
from driftwire.schemas.formats.blanks import MARK, Blank, BlankKey, Inspected
from driftwire.schemas.formats.budget import PER_RECORD
from driftwire.schemas.formats.record import Decoded, Record, Rejected, key_text, to_number, to_time
from driftwire.schemas.formats.templates.kernels import (
    ALWAYS,
    BLOB,
    FIXED_KEY,
    MOST_HOLES,
    NAME,
    NEVER,
    NUMBER,
    NUMERAL,
    QUOTED,
    RECORD_KEY,
    RECORD_TIME,
    STRING,
    TEXT,
    UNLESS_PLAIN,
)
from driftwire.schemas.formats.templates.shapes import Kept
from driftwire.schemas.formats.templates.syntax import Pieces, Syntax
from driftwire.schemas.limits import RECORD_VALUES
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source

MOST_KEPT = 256  # holes of one shape; each takes a decode to find
_STAMP = 1  # the probe's timestamp, in milliseconds


class Plan(NamedTuple):
    """How one reading is made from a record's holes."""

    key: str  # if it is fixed
    key_hole: int  # or `RECORD_KEY`, or `FIXED_KEY`
    fields: dict[str, int]  # each one's hole
    time: int  # a hole, or `RECORD_TIME`
    unit: int  # nanoseconds; 0: it follows from the number's size


class Prober:
    def __init__(self, source: Source, syntax: Syntax, decode: Callable[[Record], Decoded]) -> None:
        self._decode, self._syntax = decode, syntax
        self._needs_key = ALWAYS if "$key" in source.model_dump_json() else NEVER
        self.work = 0  # the holes and values that it may still probe
        self._real: list[Reading] = []
        self._unfinished: tuple[list[bytes], set[int]] = [], set()  # a shape's literals, and its kept holes

    def meet(self, record: Record) -> bool:
        """Call this before asking about a record. False if it is rejected, or too wide for a template."""
        self._real, rejected = self._decode(record)
        values = sum(len(reading.values) for reading in self._real)
        self.work -= values + (
            RECORD_VALUES if rejected and PER_RECORD in rejected else len(record.value) // 16
        )
        return not rejected and values <= MOST_HOLES

    def kept(self, record: Record, pieces: Pieces, least: Kept | None = None) -> Kept | None:
        """What must be the same for two records of this shape to share a template."""
        holes = {number for number, kind in enumerate(pieces.kinds) if kind in (NAME, BLOB)}
        holes, needs_key = (set(least.holes), least.key) if least else (holes, self._needs_key)
        most = len(holes) + MOST_KEPT
        if self._unfinished[0] == pieces.literals:
            holes |= self._unfinished[1]
        for _ in range(most - len(holes)):
            if self.work <= 0:
                self._unfinished = pieces.literals, holes
                break
            try:
                options = (Kept(frozenset(holes), key) for key in range(needs_key, ALWAYS + 1))
                return next((kept for kept in options if self._plans(record, pieces, kept) is not None), None)
            except Inspected as use:
                holes.add(use.args[0])
        return None

    def plans(self, record: Record, pieces: Pieces, kept: Kept) -> list[Plan] | None:
        """None unless they give exactly what the decoder gives."""
        try:
            return self._plans(record, pieces, kept)
        except Inspected:
            return None

    def _plans(self, record: Record, pieces: Pieces, kept: Kept) -> list[Plan] | None:
        blanks: dict[int, Blank] = {}
        self.work -= len(pieces.values) + sum(len(reading.values) for reading in self._real)
        key = record.key if kept.key == ALWAYS else b"??" if record.key == b"?" else b"?"
        try:
            marked = self._decode(
                Record(key, self._syntax.marked(record.value, pieces, kept.holes, blanks), _STAMP)
            )
        except (TypeError, orjson.JSONDecodeError):  # a blank reached code in C, or this is loose JSON
            return None
        if marked.rejected or len(marked.readings) != len(self._real):
            return None
        plans = [self._plan(reading, pieces, kept, blanks) for reading in marked.readings]
        if kept.key == UNLESS_PLAIN:
            plans = [
                p._replace(key="", key_hole=RECORD_KEY) if p and p.key.encode() == key else p for p in plans
            ]
        return (
            [plan for plan in plans if plan]
            if [p and _applied(p, pieces, record) for p in plans] == self._real
            else None
        )

    def _plan(self, marked: Reading, pieces: Pieces, kept: Kept, blanks: dict[int, Blank]) -> Plan | None:
        fields = {name: value - MARK for name, value in marked.values.items()}
        time = RECORD_TIME if marked.time == _STAMP * 10**6 else marked.time / (self._syntax.unit or 1) - MARK
        holes = [*fields.values(), *[time] * (time != RECORD_TIME)]
        if not all(
            0 <= hole < len(pieces.values) and hole % 1 == 0 and hole not in kept.holes for hole in holes
        ):
            return None
        named = blanks[int(time)].unit if time in blanks else None
        unit = self._syntax.unit or (times.UNITS[named] if named else 0)
        key = marked.key.number if isinstance(marked.key, BlankKey) else FIXED_KEY
        if key >= 0 and not _is_copied(pieces.kinds[key], pieces.values[key]):
            raise Inspected(key)
        return Plan(str(marked.key), key, {name: int(hole) for name, hole in fields.items()}, int(time), unit)


def _is_copied(kind: int, value: bytes) -> bool:
    """Whether a key is just the text of its hole."""
    return kind in (TEXT, NUMERAL, QUOTED, STRING) or (kind == NUMBER and value.isdigit() and len(value) < 19)


def _applied(plan: Plan, pieces: Pieces, record: Record) -> Reading:
    unit = next((name for name, size in times.UNITS.items() if size == plan.unit), None)
    written = None if plan.time == RECORD_TIME else pieces.values[plan.time].decode()
    values: Any = {name: to_number(pieces.values[hole].decode()) for name, hole in plan.fields.items()}
    key = (
        plan.key
        if plan.key_hole == FIXED_KEY
        else key_text(record.key if plan.key_hole == RECORD_KEY else pieces.values[plan.key_hole])
    )
    try:
        return Reading(key, to_time(written, unit, record), values)
    except Rejected:
        return Reading(key, 0, {})
