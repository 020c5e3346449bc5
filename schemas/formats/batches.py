"""Decodes whole fetches, given as columns over one buffer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

from schemas.formats import Decoded, Record, decoder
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


def _one_by_one(
    decode: Callable[[Record], Decoded], topic: str, records: Records, positions: list[int], tombstones: int
) -> DecodedBatch:
    readings, record_of, rejected = [], [], []
    for position in positions:
        found, reason = decode(records.record(position))
        readings += found
        record_of += [position] * len(found)
        if reason is not None:
            rejected.append((position, reason))
    return DecodedBatch(Readings.of(topic, readings), np.array(record_of, np.int32), rejected, tombstones)


def batch_decoder(source: Source, compiled: bool = True) -> Callable[[str, Records], DecodedBatch]:
    """A function that decodes a topic's records, with the same results as `decoder` gives one by one.

    JSON goes through the compiled scanner, unless `compiled` is false: a little data is quicker without.
    """
    decode = decoder(source)

    def plainly(topic: str, records: Records) -> DecodedBatch:
        positions = np.flatnonzero(records.value_size >= 0).tolist()
        return _one_by_one(decode, topic, records, positions, len(records) - len(positions))

    if not compiled or source.format != "json":
        return plainly
    from schemas.formats.scanner import Scanner, suits

    if not suits(source):
        return plainly
    scanner = Scanner(source)

    def quickly(topic: str, records: Records) -> DecodedBatch:
        readings, record_of, unsure, tombstones = scanner.scan(topic, records)
        if not unsure:
            return DecodedBatch(readings, record_of, [], tombstones)
        rest = _one_by_one(decode, topic, records, unsure, tombstones)
        record_of = np.concatenate([record_of, rest.record_of])
        order = np.argsort(record_of, kind="stable")
        merged = Readings.join([readings, rest.readings]).take(order)
        return DecodedBatch(merged, record_of[order], rest.rejected, tombstones)

    return quickly
