"""The fast path for most formats: the Python decoder reads one record of a kind, and a kernel the rest.

    record     {"id": "p7", "at": 1772359200, "msg": "f3a9", "flow": 3.1}
    shape      {"id": "__", "at": __________, "msg": "____", "flow": ___}    its text without its values
    identity   that shape, and any values on which more than a number, a time or the whole key depends
    template   one reading of the field flow, with its key in hole 0, its time in 1 and its value in 3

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
ENTRY_BYTES, NAME_BYTES = 250, 100  # that a template and a name take beside their text
# Learning costs some decodes, so it is paid for: a template that is used again earns three more attempts, and
# so many records that were left to Python earn one.
FIRST_ATTEMPTS, LEFT_PER_ATTEMPT = 2048, 500
LEARNING_WORK = 100_000  # holes and values that are probed for one fetch, at a few microseconds each
WORK_PER_ATTEMPT = 1000  # a shape that takes long to learn uses up further attempts
SHAPES_AT_ONCE, MOST_FAILURES, WHILE_LEARNING = 128, 4, 512  # records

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
        self._attempts, self._is_learning = float(FIRST_ATTEMPTS), True
        self._forget()

    @property
    def size(self) -> int:
        return self._shapes.size + self._size

    def fill(
        self, topic: str, records: Records, positions: Positions, room: int = TURN_BYTES, least: int = 1
    ) -> list[Filled]:
        """Decode the records at these positions, as far as templates go, and learn from the others.

        It stops early once the readings take `room` bytes, but not before it has tried `least` records.
        """
        if self._is_framed and _SCHEMA_IN_HEADER.search(records.data.data):
            return []
        head, parts = np.frombuffer(topic.encode() + PART, np.uint8), list[Filled]()
        with self._lock:
            self._prober.work = LEARNING_WORK
            while len(positions) and (room > 0 or least > 0):
                count = WHILE_LEARNING if self._is_learning else len(positions)
                parts.append(part := self._fill(head, records, positions[:count]))
                positions, room = positions[part.tried :], room - size_of(part.readings)
                least -= part.tried
        return parts

    def _forget(self) -> None:
        self._shapes, self._directory, self._size = Shapes(), Directory(), 0
        self._templates, self._series = array("q", [0]), bytearray(1)
        self._names: dict[bytes, int] = {}  # where each is in `_series`

    def _fill(self, head: npt.NDArray[np.uint8], records: Records, positions: Positions) -> Filled:
        if not len(self._holes):
            self._holes = np.empty(kernels.HOLES_AT_ONCE, kernels.HOLE)
        columns = records.key_start, records.key_size, records.value_start, records.value_size
        shapes, firsts, text, edges = kernels.match(
            records.data, *columns, positions, *self._shapes.arrays(), self._holes
        )
        positions, identities = positions[: len(shapes)], Names(text, edges)
        codes = self._directory.find(identities)
        series, ends, series_of, record_of, times, values, missed, proven = kernels.emit(
            records.data,
            *columns[:3],
            records.timestamps,
            positions,
            codes,
            firsts,
            self._holes,
            np.frombuffer(self._templates, np.int64),
            np.frombuffer(self._series, np.uint8),
            head,
        )
        self._attempts += 3 * proven + len(missed) / LEFT_PER_ATTEMPT
        self._is_learning = False
        if len(missed) and self._may_learn():
            shapeless, new = (
                missed[shapes[missed] < 0],
                missed[(shapes[missed] >= 0) & (codes[missed] == UNKNOWN)],
            )
            failures = 0
            for number in shapeless[:: len(shapeless) // SHAPES_AT_ONCE + 1].tolist():
                if failures < MOST_FAILURES and self._may_learn():
                    work = self._prober.work
                    failures += not self._learn_shape(records.record(positions.item(number)))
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

    def _learn_shape(self, record: Record) -> bool:
        pieces = self._attempt(record)
        if pieces and not self._shapes.find(pieces) and (kept := self._prober.kept(record, pieces)):
            self._shapes.add(pieces, kept)
            self._is_learning = True
            return True
        return False

    def _learn(self, identity: bytes, shape: int, record: Record) -> None:
        pieces = self._attempt(record)
        kept = self._shapes.kept(shape, pieces) if pieces else None
        if not pieces or not kept:
            return
        own = kept._replace(key=kernels.ALWAYS) if identity[0] & 1 else kept
        if (plans := self._prober.plans(record, pieces, own)) is None:
            # The decoder may have stopped early in the shape's first record, as at a bad quality flag.
            if more := self._prober.kept(record, pieces, kept):
                self._shapes.add(pieces, more)
                self._is_learning = True
            return
        words, size = [len(plans), sum(len(plan.fields) for plan in plans), 0], len(self._series)
        for plan in plans:
            name = PART.join(part.encode() for part in (plan.key, *plan.fields)) + END
            if self._names.setdefault(name, len(self._series)) == len(self._series):
                self._series += name
                self._size += NAME_BYTES
            words += [plan.key_hole, pieces.kinds[max(plan.key_hole, 0)], self._names[name], len(name)]
            words += [plan.time, pieces.kinds[plan.time], plan.unit, len(plan.fields), *plan.fields.values()]
        self._directory.add(identity, len(self._templates))
        self._templates.extend(words)
        self._size += ENTRY_BYTES + 3 * len(identity) + 8 * len(words) + 2 * (len(self._series) - size)
        self._is_learning = True
