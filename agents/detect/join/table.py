"""The last value of each field of the streams that are joined, in arrays that kernels can read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.admission import Refused, check_limits, codes_of
from driftwire.detectors.jit.compiler import inner
from driftwire.schemas.config import Limits
from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.errors import NewerFormat
from driftwire.schemas.limits import FIELDS_PER_STREAM
from driftwire.schemas.names import split_series
from driftwire.schemas.readings import Readings

Integers = npt.NDArray[np.int64]
Stream = tuple[str, str]  # a topic and a key

NEVER, ALWAYS = -(2**63), 2**63 - 1  # times
INTERVAL_MEMORY = 16  # readings
LONGEST_STEP = 4.0  # intervals; a longer pause counts as this much, so that a gap hardly moves the mean
MOST_FIELDS = 4 * FIELDS_PER_STREAM  # of one stream, with those that its profile ignores

LAST_VALUE = [("time", "i8"), ("value", "f8"), ("interval", "f8"), ("steps", "i8")]


@inner
def take_step(record: Any, time: int) -> None:
    """Move a record on to this time, and follow the mean interval between its times."""
    if record.time != NEVER and time > record.time:
        step = float(time) - record.time
        step = min(step, LONGEST_STEP * record.interval) if record.steps else step
        record.steps = min(record.steps + 1, INTERVAL_MEMORY)
        record.interval += (step - record.interval) / record.steps
    record.time = time


@inner
def after(time: int, duration: float) -> int:
    """Their sum, or the last time there is."""
    return time + int(duration) if float(time) + duration < 9.2e18 and duration < 9.2e18 else ALWAYS


@dataclass
class SavedTable:
    stream_members: list[str] = field(default_factory=list)
    cell_members: list[str] = field(default_factory=list)
    # Each stream's topic, key and members, and its fields' members by name.
    streams: list[tuple[str, str, Any, dict[str, Any]]] = field(default_factory=list)


class Index(NamedTuple):
    """Stream `n` has the cells `cells[edges[n] : edges[n + 1]]`, in order of name."""

    edges: Integers
    cells: Integers
    name_of: Integers  # by cell: the rank of its field's name


class Found(NamedTuple):
    """Readings, with their places in a table."""

    readings: Readings
    stream_of: Integers  # by reading
    cell_of: Integers  # by value


class Records:
    """A growing array. The `unsaved` members follow from the rules, or last for one batch."""

    def __init__(
        self, saved: list[tuple[str, str]], unsaved: list[tuple[str, str]], never: list[str]
    ) -> None:
        self.saved = [name for name, _ in saved]
        self._blank = np.zeros(1, np.dtype(saved + unsaved, align=True))
        for name in never:
            self._blank[name] = NEVER
        self._all, self._count = self._blank, 0

    @property
    def used(self) -> npt.NDArray[Any]:
        return self._all[: self._count]

    def add(self) -> int:
        if self._count + 1 == len(self._all):
            self._all = np.concatenate([self._all, np.repeat(self._blank, len(self._all))])
        self._count += 1
        return self._count - 1

    def put(self, first: int, members: list[str], rows: list[Any]) -> None:
        """A member that was not saved stays blank."""
        for name, column in zip(members, zip(*rows, strict=True), strict=False):
            if name not in self.saved:
                raise NewerFormat(f"the saved member {name} of a join")
            self._all[name][first : first + len(rows)] = column


class Table:
    """Streams and cells are numbered in order of arrival, so no decision may depend on their numbers."""

    def __init__(
        self, streams: Records, cells: Records, limits: Limits, ignores: Callable[[str, str], bool]
    ) -> None:
        """`ignores` takes a topic and a field."""
        self.streams, self.cells = streams, cells
        self.numbers: dict[Stream, int] = {}
        self.names: list[Stream] = []
        self.fields: list[str] = []  # by cell
        self.owners: list[int] = []  # by cell
        self._limits, self._ignores = limits, ignores
        self._cells_of: list[dict[str, int]] = []
        self._watched: list[int] = []  # by stream: how many fields it does not ignore
        self._watched_in_all = 0
        self._series = Directory()  # a code is a place in `_lists`, which has the stream and then the cells
        self._lists, self._listed = np.zeros(64, np.int64), 0
        self._index: Index | None = None

    def find(self, readings: Readings) -> tuple[Found, npt.NDArray[np.intp], dict[int, str]]:
        """The readings that are let in; the positions of the others; and by series, why they are not."""
        if self._listed > 8 * len(self.fields) + 1_000_000:  # sensors that send ever new mixes of fields
            self._series, self._listed = Directory(), 0
        codes, reasons = codes_of(readings, self._series, self._bind)
        refused = np.flatnonzero(codes == UNKNOWN)
        if len(refused):
            readings, codes = readings.take(np.flatnonzero(codes != UNKNOWN)), codes[codes != UNKNOWN]
        edges = readings.value_edges()
        places = np.repeat(codes + 1 - edges[:-1], np.diff(edges)) + np.arange(len(readings.values))
        return Found(readings, self._lists[codes], self._lists[places]), refused, reasons

    def index(self) -> Index:
        if self._index is None or len(self._index.cells) < len(self.fields):
            ranks = {name: rank for rank, name in enumerate(sorted(set(self.fields)))}
            name_of, owners = (
                np.array([ranks[n] for n in self.fields], np.int64),
                np.array(self.owners, np.int64),
            )
            cells = np.lexsort((name_of, owners))
            self._index = Index(
                np.searchsorted(owners[cells], np.arange(len(self.names) + 1)), cells, name_of
            )
        return self._index

    def save(self) -> SavedTable:
        streams, cells = (records.used[records.saved].tolist() for records in (self.streams, self.cells))
        listed = [
            (*name, members, {field: cells[cell] for field, cell in own.items()})
            for name, members, own in zip(self.names, streams, self._cells_of, strict=True)
        ]
        return SavedTable(self.streams.saved, self.cells.saved, listed)

    def load(self, saved: SavedTable, keeps: Callable[[str, str], bool]) -> None:
        kept = [stream for stream in saved.streams if keeps(stream[0], stream[1])]
        first_stream, first_cell = len(self.names), len(self.fields)
        for topic, key, _, fields in kept:
            self._add((topic, key), fields)
        self.streams.put(first_stream, saved.stream_members, [members for _, _, members, _ in kept])
        self.cells.put(first_cell, saved.cell_members, [cell for *_, own in kept for cell in own.values()])

    def _bind(self, series: bytes) -> int:
        if (code := self._series.get(series)) != UNKNOWN:  # a batch may list a series twice
            return code
        topic, key, fields = split_series(series)
        if len(set(fields)) < len(fields):
            raise Refused("a field is named twice")
        number = self.numbers.get((topic, key))
        known = {} if number is None else self._cells_of[number]
        if new := [name for name in fields if name not in known]:
            if len(known) + len(new) > MOST_FIELDS:
                raise Refused(
                    f"over the limit of {MOST_FIELDS:,} fields per joined stream, with those ignored"
                )
            own = None if number is None else self._watched[number]
            added = sum(not self._ignores(topic, name) for name in new)
            check_limits(self._limits, len(self.names), self._watched_in_all, own, added)
        number = self._add((topic, key), new)
        code, self._listed = self._listed, self._listed + 1 + len(fields)
        if self._listed > len(self._lists):
            self._lists = np.resize(self._lists, 2 * self._listed)
        self._lists[code : self._listed] = [number, *map(self._cells_of[number].__getitem__, fields)]
        self._series.add(series, code)
        return code

    def _add(self, stream: Stream, fields: Iterable[str]) -> int:
        if (number := self.numbers.get(stream)) is None:
            number = self.numbers[stream] = self.streams.add()
            self.names.append(stream)
            self._cells_of.append({})
            self._watched.append(0)
        for name in fields:
            self._cells_of[number][name] = self.cells.add()
            self.fields.append(name)
            self.owners.append(number)
            is_watched = not self._ignores(stream[0], name)
            self._watched[number] += is_watched
            self._watched_in_all += is_watched
        return number
