"""The streams that have sessions, and the last value of each of their fields, in arrays for the kernels."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.admission import Refused, check_limits
from driftwire.agents.detect.join.table import MOST_FIELDS, NEVER, Records, SavedTable, Stream
from driftwire.agents.detect.profiles import settings_of
from driftwire.agents.detect.sessions import holding, mixes
from driftwire.schemas.aliases import Naming
from driftwire.schemas.config import Rules
from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.errors import NewerFormat
from driftwire.schemas.names import Names, series_name
from driftwire.schemas.times import SECOND

MOST_CACHED_BYTES = 16 << 20  # of bindings; by exception, a stream sends ever new mixes of its fields
_BINDING_BYTES = 200  # beside its words and its names
_CELL_MEMBERS = list(holding.CELL.names or ())


def node_of(topic: str, key: str) -> Stream:
    """Sparkplug's keys are group/node and group/node/device."""
    return topic, "/".join(key.split("/")[:2])


class LastValues:
    """Under one set of rules. Streams are numbered in order of arrival, so no decision may depend on that."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._ignores: Callable[[str], Callable[[str], bool]] = cache(
            lambda topic: settings_of(name := rules.profile_for(topic), rules.profiles[name]).ignores
        )
        self._records = Records(holding.STREAM, holding.STREAM_UNSAVED, ["time", "row", "born", "died"])
        self.numbers: dict[Stream, int] = {}
        self.streams: list[Stream] = []
        self.topics: dict[str, int] = {}
        self.of_node: dict[Stream, list[int]] = defaultdict(list)
        self.cells, self._used = np.zeros(64, holding.CELL), 0
        self._places: list[dict[str, int]] = []  # by stream and field, in the order of its cells
        self._watched: list[int] = []  # by stream: how many of its fields the profile does not ignore
        self._watched_in_all = 0
        self.forget_bindings()

    @property
    def records(self) -> npt.NDArray[Any]:
        return self._records.used

    def forget_bindings(self) -> None:
        """No row that has yet to be watched may refer to `names`."""
        self.bindings, self.words, self._bound = Directory(), np.zeros(256, np.int64), 0
        self.names: list[bytes] = []
        self.cached = 0  # bytes
        self.mixes: Counter[int] = Counter()  # by stream: its series that have been bound
        self._spare = range(0)  # the words for one batch's `combine`
        self.records["name"] = -1

    def add(self, stream: Stream) -> int:
        """Raises `Refused` for a new one in a full partition."""
        if (number := self.numbers.get(stream)) is None:
            check_limits(self._rules.limits, len(self.streams), 0, None, 0)
            number = self._add(stream)
        return number

    def is_dead_at(self, topic: str, key: str, time: int) -> bool:
        number = self.numbers.get((topic, key))
        return number is not None and time <= self.records["died"].item(number)

    def places(self, number: int) -> dict[str, int]:
        return self._places[number]

    def own_cells(self, number: int) -> npt.NDArray[Any]:
        first = self.records["first"].item(number)
        return self.cells[first : first + len(self._places[number])]

    def widen(self, number: int, new: list[str]) -> None:
        """Raises `Refused` past a limit."""
        if len(self._places[number]) + len(new) > MOST_FIELDS:
            raise Refused(f"over the limit of {MOST_FIELDS:,} held fields per stream, with those ignored")
        watched = len(new) - sum(map(self._ignores(self.streams[number][0]), new))
        check_limits(self._rules.limits, 0, self._watched_in_all, self._watched[number], watched)
        blank = np.zeros(len(new), holding.CELL)
        blank["time"] = NEVER
        self._lay_out(number, [*self._places[number], *new], np.concatenate([self.own_cells(number), blank]))

    def let_go(self, number: int, gone: npt.NDArray[np.bool_]) -> None:
        """These cells' fields have no value any more."""
        if gone.any():
            kept = [name for name, is_gone in zip(self._places[number], gone, strict=True) if not is_gone]
            self._lay_out(number, kept, self.own_cells(number)[~gone])

    def name_rows(self, number: int) -> None:
        """Before the kernels make a row of this stream."""
        if self.records["name"].item(number) < 0:
            self.records["name"][number] = self._name(number, self._places[number])

    def bind(self, series: bytes, number: int, naming: Naming) -> int:
        """The place of the series' binding in `words`. If the stream holds values, its fields need cells."""
        places, kept = self._places[number], [name for name in naming.names if name is not None]
        self.name_rows(number)
        words = [number, self.records["version"].item(number), naming.since, naming.until]
        words += [self._name(number, kept), len(kept), len(naming.names)]
        for name, bits in zip(naming.names, naming.bits, strict=True):
            words += (holding.SKIPPED if name is None else places.get(name, 0), bits)
        if (code := self.bindings.get(series)) == UNKNOWN:
            self.bindings.add(series, code := self._reserve(len(words)))
            self.mixes[number] += 1
            self.cached += _BINDING_BYTES + 8 * len(words) + len(series)
        self.words[code : code + len(words)] = words
        return code

    def is_bound(self, series: bytes, number: int) -> bool:
        code = self.bindings.get(series)
        return code != UNKNOWN and self.words[code + holding.VERSION] == self.records["version"][number]

    def combine(self, series: Names, codes: npt.NDArray[np.int64]) -> None:
        """Until the next call, bind the series that have no code, where their fields are bound one by one."""
        if len(numbers := np.flatnonzero(codes == UNKNOWN)):
            sizes = (series.widths() * np.diff(series.edges))[numbers]  # more than their `singles` take
            numbers = numbers[sizes.cumsum() < MOST_CACHED_BYTES]
            widths = series.widths()[numbers]
            found = self.bindings.find(Names(*mixes.singles(series.data, series.edges, numbers, widths)))
            if (size := holding.VALUES * len(numbers) + 2 * len(found)) > len(self._spare):
                self._spare = range(self._reserve(2 * size), self._bound)
            mixes.combine(self.records, self.words, self._spare.start, found, numbers, widths, codes)

    def save(self) -> SavedTable:
        members = self.records[self._records.saved].tolist()
        listed = [
            (*stream, members[number], dict(zip(places, self.own_cells(number).tolist(), strict=True)))
            for number, (stream, places) in enumerate(zip(self.streams, self._places, strict=True))
        ]
        return SavedTable(self._records.saved, _CELL_MEMBERS, listed)

    def load(self, saved: SavedTable, keeps: Callable[[str, str], bool]) -> None:
        kept, first = [stream for stream in saved.streams if keeps(*stream[:2])], len(self.streams)
        if kept and saved.cell_members != _CELL_MEMBERS:
            raise NewerFormat("the saved members of a last value")
        for topic, key, _, cells in kept:
            number = self._add((topic, key))
            if self.records["holds"].item(number):
                self._lay_out(number, list(cells), np.array([*map(tuple, cells.values())], holding.CELL))
        self._records.put(first, saved.stream_members, [members for _, _, members, _ in kept])

    def size(self) -> int:
        """About how many bytes `save` gives."""
        return 200 * len(self.streams) + 80 * int(self.records["width"].sum())

    def _reserve(self, words: int) -> int:
        self._bound += words
        if self._bound > len(self.words):
            self.words = np.resize(self.words, 2 * self._bound)
        return self._bound - words

    def _add(self, stream: Stream) -> int:
        number = self.numbers[stream] = self._records.add()
        self.streams.append(stream)
        self.of_node[node_of(*stream)].append(number)
        self._places.append({})
        self._watched.append(0)
        record, every = self.records[number], self._rules.by_exception_for(stream[0])
        record["holds"], record["every"] = every is not None, round((every or 0) * SECOND)
        record["topic"], record["name"] = self.topics.setdefault(stream[0], len(self.topics)), -1
        return number

    def _name(self, number: int, fields: Iterable[str]) -> int:
        self.names.append(series_name(*self.streams[number], fields))
        self.cached += len(self.names[-1])
        return len(self.names) - 1

    def _lay_out(self, number: int, fields: list[str], cells: npt.NDArray[Any]) -> None:
        record = self.records[number]
        if len(fields) > record["room"]:
            record["first"], record["room"] = self._used, max(len(fields), 2 * record["room"])
            self._used += int(record["room"])
            if self._used > len(self.cells):
                self.cells = np.resize(self.cells, 2 * self._used)
        self.cells[record["first"] : record["first"] + len(fields)] = cells
        record["width"], record["name"], record["version"] = len(fields), -1, record["version"] + 1
        self._places[number] = {name: place for place, name in enumerate(fields)}
        watched = len(fields) - sum(map(self._ignores(self.streams[number][0]), fields))
        self._watched_in_all += watched - self._watched[number]
        self._watched[number] = watched
