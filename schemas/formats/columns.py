"""The records of a fetch, as columns over one buffer."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from driftwire.schemas import limits
from driftwire.schemas.formats.record import Record, Rejected, zigzag
from driftwire.schemas.readings import Readings

Positions = npt.NDArray[np.int64]


class Filled(NamedTuple):
    """What kernels have made of the first of some records."""

    readings: Readings  # may list series that only records in `left` use
    record_of: npt.NDArray[np.int32]
    left: Positions  # for the Python decoder
    tried: int  # records


@dataclass(frozen=True)
class Records:
    """Kafka records of one partition. Keys and values are slices of `data`; a size of -1 means null.

    A record's headers follow its value, as they do on the wire.
    """

    data: npt.NDArray[np.uint8]  # read-only, as a writable one would compile each kernel a second time
    key_start: npt.NDArray[np.int64]
    key_size: npt.NDArray[np.int64]
    value_start: npt.NDArray[np.int64]
    value_size: npt.NDArray[np.int64]
    timestamps: npt.NDArray[np.int64]  # milliseconds
    offsets: npt.NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.offsets)

    @classmethod
    def of(cls, records: Iterable[tuple[int, bytes | None, bytes | None, int]]) -> Self:
        """Lay out (offset, key, value, timestamp) tuples as columns."""
        data, rows = bytearray(), []
        for offset, key, value, timestamp in records:
            row = []
            for part in (key, value):
                row += [len(data), -1 if part is None else len(part)]
                data += part or b""
            data.append(0)  # no headers
            rows.append([*row, timestamp, offset])
        return cls(np.frombuffer(bytes(data), np.uint8), *np.array(rows, np.int64).reshape(-1, 6).T.copy())

    def between(self, start: int, end: int) -> Self:
        """The records at these positions, in the same buffer."""
        if (start, end) == (0, len(self)):
            return self
        return type(self)(self.data, *(column[start:end] for column in (*self._columns(), self.offsets)))

    def record(self, position: int) -> Record:
        """One record. A tombstone's value comes back empty."""
        return self._record(self.data.data, *(column.item(position) for column in self._columns()))

    def records(self, positions: npt.NDArray[np.int64]) -> Iterator[Record]:
        columns = (column[positions].tolist() for column in self._columns())
        return map(partial(self._record, self.data.data), *columns)

    def _columns(self) -> tuple[npt.NDArray[np.int64], ...]:
        return self.key_start, self.key_size, self.value_start, self.value_size, self.timestamps

    def _record(self, view: memoryview, key_at: int, key_size: int, at: int, size: int, time: int) -> Record:
        key = None if key_size < 0 else view[key_at : key_at + key_size].tobytes()
        end = at + size if size > 0 else at
        return Record(
            key, view[at:end].tobytes(), time, self._headers(end) if end < len(view) and view[end] else {}
        )

    def _headers(self, at: int) -> dict[str, bytes]:
        """Of several with one name the last counts, as in Kafka's clients. Malformed ones end the list."""
        view, headers = self.data.data[at : at + limits.RECORD_BYTES], {}
        with suppress(Rejected):
            count, at = zigzag(view, 0)
            for _ in range(min(count, limits.HEADERS)):
                name_size, name = zigzag(view, at)
                size, value = zigzag(view, name + max(name_size, 0))
                if (at := value + max(size, 0)) > len(view):
                    break
                if size >= 0:
                    headers[str(view[name : name + name_size], "utf-8", "replace")] = bytes(view[value:at])
        return headers
