"""The fast path for most formats: the Python decoder reads one record of a kind, and a kernel the rest.

    record     {"id": "p7", "at": 1772359200, "msg": "f3a9", "flow": 3.1}
    shape      {"id": "__", "at": __________, "msg": "____", "flow": ___}    its text without its values
    identity   that shape, and "p7": the values on which more than a number or a time depends
    template   one reading of the series p7/flow, with its time in hole 1 and its value in hole 3

A `Syntax` finds the holes, `shapes.py` keeps the shapes, and `probing.py` asks the decoder for the rest. So
the decoders remain the only definition of each format. Importing this loads Numba.
"""

import re
import threading
from array import array
from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.formats.budget import TURN_BYTES, size_of
from driftwire.schemas.formats.columns import Filled, Positions, Records
from driftwire.schemas.formats.record import Decoded, Record
from driftwire.schemas.formats.templates import kernels
from driftwire.schemas.formats.templates.probing import Prober
from driftwire.schemas.formats.templates.shapes import Shapes
from driftwire.schemas.formats.templates.syntax import Pieces, Syntax
from driftwire.schemas.formats.templates.text import Json, Lines
from driftwire.schemas.names import END, PART, Names
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source

MOST_BYTES = 128 << 20  # of one source's shapes and templates; then all are dropped and learned again
ENTRY_BYTES = 250  # that a template takes beside its text
# Learning costs some decodes, so it is paid for: a template that is used again earns two more attempts, and
# so many records that were left to Python earn one.
FIRST_ATTEMPTS, LEFT_PER_ATTEMPT = 2048, 500
LEARNING_WORK = 100_000  # holes and values that are probed for one fetch, at a few microseconds each
WORK_PER_ATTEMPT = 1000  # a shape that takes long to learn uses up further attempts
SHAPES_AT_ONCE, WHILE_LEARNING = 4, 512  # records

_FORMATS = ("json", "telegraf-json", "prometheus", "influx", "avro", "otlp")
_SCHEMA_IN_HEADER = re.compile(b"_schema_id")  # templates do not see headers


def suits(source: Source) -> bool:
    return (
        source.format in _FORMATS
        and not (source.time_zone or source.prediction)
        and "$headers" not in source.model_dump_json()
    )


def _syntax_of(source: Source) -> Syntax:
    if source.format == "avro":
        from driftwire.schemas.formats.templates.avro import Avro

        return Avro(source)
    if source.format == "otlp":
        from driftwire.schemas.formats.templates.otlp import Otlp

        return Otlp()
    return Lines(source) if source.format == "influx" else Json()


class Templates:
    def __init__(self, source: Source, decode: Callable[[Record], Decoded]) -> None:
        self._syntax, self._is_framed = _syntax_of(source), source.registry is not None
        self._prober = Prober(source, self._syntax, decode)
        self._lock, self._holes = threading.Lock(), np.empty(0, kernels.HOLE)
        self._attempts, self._is_learning, self._calls = float(FIRST_ATTEMPTS), True, 0
        self._forget()

    @property
    def size(self) -> int:
        return self._shapes.size + self._size

    def fill(
        self, topic: str, records: Records, positions: Positions, room: int = TURN_BYTES
    ) -> list[Filled]:
        """Decode the records at these positions, as far as templates go, and learn from the others.

        It stops early once the readings take `room` bytes.
        """
        if self._is_framed and _SCHEMA_IN_HEADER.search(records.data.data):
            return []
        head, parts = np.frombuffer(topic.encode() + PART, np.uint8), list[Filled]()
        with self._lock:
            self._prober.work = LEARNING_WORK
            while len(positions) and (room > 0 or not parts):
                count = WHILE_LEARNING if self._is_learning else len(positions)
                parts.append(part := self._fill(head, records, positions[:count]))
                positions, room = positions[part.tried :], room - size_of(part.readings)
        return parts

    def _forget(self) -> None:
        self._shapes, self._directory, self._size = Shapes(), Directory(), 0
        self._templates, self._series = array("q", [0]), bytearray(1)

    def _fill(self, head: npt.NDArray[np.uint8], records: Records, positions: Positions) -> Filled:
        if not len(self._holes):
            self._holes = np.empty(kernels.HOLES_AT_ONCE, kernels.HOLE)
        columns = records.key_start, records.key_size, records.value_start, records.value_size
        shapes, firsts, text, edges = kernels.match(
            records.data, *columns, positions, *self._shapes.arrays(), self._holes
        )
        positions, identities = positions[: len(shapes)], Names(text, edges)
        codes = self._directory.find(identities)
        self._calls += 1
        series, ends, series_of, record_of, times, values, missed, proven = kernels.emit(
            records.data,
            records.timestamps,
            positions,
            codes,
            firsts,
            self._holes,
            np.frombuffer(self._templates, np.int64),
            np.frombuffer(self._series, np.uint8),
            head,
            self._calls,
        )
        self._attempts += 2 * proven + len(missed) / LEFT_PER_ATTEMPT
        self._is_learning = False
        if len(missed) and self._may_learn():
            shapeless, new = (
                missed[shapes[missed] < 0],
                missed[(shapes[missed] >= 0) & (codes[missed] == UNKNOWN)],
            )
            for number in shapeless[:: len(shapeless) // SHAPES_AT_ONCE + 1].tolist():
                if (work := self._prober.work) > 0:
                    self._learn_shape(records.record(positions.item(number)))
                    self._attempts -= (work - self._prober.work) // WORK_PER_ATTEMPT
            for identity, number in dict(zip(identities.pick(new), new.tolist(), strict=True)).items():
                if self._may_learn():
                    self._learn(identity, shapes.item(number), records.record(positions.item(number)))
            if self.size > MOST_BYTES:
                self._forget()
        readings = Readings(Names(series, ends), series_of, times, values)
        return Filled(readings, record_of, positions[missed], len(positions))

    def _may_learn(self) -> bool:
        return self._attempts >= 1 and self._prober.work > 0

    def _attempt(self, record: Record) -> Pieces | None:
        """None for a record that can have no template."""
        self._attempts -= 1
        if len(record.value) > kernels.LONGEST_RECORD or not self._prober.meet(record):
            return None
        pieces = self._syntax.split(record.value)
        return pieces if pieces and len(pieces.values) <= kernels.MOST_HOLES else None

    def _learn_shape(self, record: Record) -> None:
        pieces = self._attempt(record)
        if pieces and self._shapes.has_room_for(pieces) and (kept := self._prober.kept(record, pieces)):
            self._shapes.add(pieces, kept)
            self._is_learning = True

    def _learn(self, identity: bytes, shape: int, record: Record) -> None:
        pieces = self._attempt(record)
        kept = self._shapes.kept(shape, pieces) if pieces else None
        if not pieces or not kept:
            return
        if (plans := self._prober.plans(record, pieces, kept)) is None:
            # The decoder may have stopped early in the shape's first record, as at a bad quality flag.
            if more := self._prober.kept(record, pieces, kept):
                self._shapes.add(pieces, more)
                self._is_learning = True
            return
        names = [PART.join(part.encode() for part in (plan.key, *plan.fields)) + END for plan in plans]
        words = [len(plans), sum(len(plan.fields) for plan in plans), sum(map(len, names)), 0]
        for plan, name in zip(plans, names, strict=True):
            time = plan.time, pieces.kinds[plan.time], plan.unit
            words += [0, 0, len(self._series), len(name), *time, len(plan.fields), *plan.fields.values()]
            self._series += name
        self._directory.add(identity, len(self._templates))
        self._templates.extend(words)
        self._size += ENTRY_BYTES + 3 * len(identity) + 8 * len(words) + words[2]
        self._is_learning = True
