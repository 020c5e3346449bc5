"""Decodes whole fetches, given as columns over one buffer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from schemas.formats import Record, decoder
from schemas.readings import Readings
from schemas.source import Source


@dataclass(frozen=True)
class Records:
    """Kafka records of one partition. Keys and values are slices of `data`; a size of -1 means null."""

    data: npt.NDArray[np.uint8]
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
            rows.append([*row, timestamp, offset])
        return cls(np.frombuffer(data, np.uint8), *np.array(rows, np.int64).reshape(-1, 6).T.copy())

    def record(self, position: int) -> Record:
        """One record. A tombstone's value comes back empty."""
        key = self._slice(self.key_start.item(position), self.key_size.item(position))
        value = self._slice(self.value_start.item(position), self.value_size.item(position))
        return Record(key, value or b"", self.timestamps.item(position))

    def _slice(self, start: int, size: int) -> bytes | None:
        return None if size < 0 else self.data[start : start + size].tobytes()


class DecodedBatch(NamedTuple):
    readings: Readings
    record_of: npt.NDArray[np.int32]  # per reading, its record's position; ascending
    rejected: list[tuple[int, str]]  # a record's position, and the reason
    tombstones: int


def batch_decoder(source: Source, compiled: bool = True) -> Callable[[str, Records], DecodedBatch]:
    """A function that decodes a topic's records, with the same results as `decoder` gives one by one."""
    decode = decoder(source)

    def one_by_one(topic: str, records: Records) -> DecodedBatch:
        positions = np.flatnonzero(records.value_size >= 0).tolist()
        readings, record_of, rejected = [], [], []
        for position in positions:
            found, reason = decode(records.record(position))
            readings += found
            record_of += [position] * len(found)
            if reason is not None:
                rejected.append((position, reason))
        tombstones = len(records) - len(positions)
        return DecodedBatch(Readings.of(topic, readings), np.array(record_of, np.int32), rejected, tombstones)

    return one_by_one


def warm_up() -> None:
    """Load what decoding needs, so that the first fetch does not wait for it."""
    batch_decoder(Source(topics=("warm-up",)))("warm-up", Records.of([(0, None, b"1", 0)]))
