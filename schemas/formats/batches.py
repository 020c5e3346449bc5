"""Decodes whole fetches, given as columns over one buffer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.schemas import limits
from driftwire.schemas.formats import Decoded, Record, decoder
from driftwire.schemas.formats.budget import Turn, size_of
from driftwire.schemas.formats.columns import Filled, Positions, Records
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import Source

_OBJECT_BYTES = 64  # that a value or a reading takes while it is a Python object

_Part = tuple[Readings, npt.NDArray[np.int32]]
_Stage = Callable[[str, Records, Positions, int], list[Filled]]


class DecodedBatch(NamedTuple):
    readings: Readings
    record_of: npt.NDArray[np.int32]  # per reading, its record's position; ascending
    rejected: list[tuple[int, str]]  # a record's position, and the reason
    tombstones: int


class BatchDecoder:
    """Decodes a topic's records, with the same results as `decoder` gives one by one.

    Most formats go through kernels, unless `compiled` is false: a little data is quicker without. Each stage
    takes what it can of what those before it have left, and the rest is decoded one by one.
    """

    def __init__(self, source: Source, compiled: bool = True, most_bytes: int = limits.RECORD_BYTES) -> None:
        self._decode = decoder(source, most_bytes)
        self._stages = _stages(source, self._decode) if compiled else []

    def all(self, topic: str, records: Records) -> DecodedBatch:
        parts: list[_Part] = []
        rejected, tombstones, start = [], 0, 0
        while start < len(records) or not parts:
            batch, count = self.some(topic, records.between(start, len(records)), Turn())
            parts.append((batch.readings, batch.record_of + np.int32(start)))
            rejected += [(start + position, reason) for position, reason in batch.rejected]
            tombstones, start = tombstones + batch.tombstones, start + count
        return DecodedBatch(*_joined(parts), rejected, tombstones)

    def some(self, topic: str, records: Records, turn: Turn) -> tuple[DecodedBatch, int]:
        """The first records, as far as the turn goes, and how many those are: one at least."""
        parts: list[_Part] = []
        left, count, room, used = np.flatnonzero(records.value_size >= 0), len(records), turn.room, 0
        for stage in self._stages:
            if len(left) and (filled := stage(topic, records, left, room)):
                parts += [(part.readings, part.record_of) for part in filled]
                tried, used = sum(part.tried for part in filled), used + 1
                count = left.item(tried) if tried < len(left) else count
                left = np.concatenate([part.left for part in filled])
        rejected: list[tuple[int, str]] = []
        if len(left) or not parts:
            part, rejected, tried = self._one_by_one(topic, records, left, turn)
            parts.append(part)
            count = left.item(tried) if tried < len(left) else count
        readings, record_of = _joined(parts)
        if len(parts) > 1 and (used > 1 or len(left)):
            order = np.argsort(record_of, kind="stable")
            order = order[: np.searchsorted(record_of[order], count)]
            readings, record_of = readings.take(order), record_of[order]
        turn.room = room - size_of(readings)
        tombstones = int(np.count_nonzero(records.value_size[:count] < 0))
        return DecodedBatch(readings, record_of, rejected, tombstones), count

    def _one_by_one(
        self, topic: str, records: Records, positions: npt.NDArray[np.int64], turn: Turn
    ) -> tuple[_Part, list[tuple[int, str]], int]:
        """Also gives how many of these records it has decoded."""
        readings: list[Reading] = []
        record_of, rejected, tried = [], [], 0
        for position, record in zip(positions.tolist(), records.records(positions), strict=True):
            turn.at, tried = position, tried + 1
            found, reason = self._decode(record)
            readings += found
            record_of += [position] * len(found)
            for reading in found:
                turn.room -= _OBJECT_BYTES * (len(reading.values) + 1) + len(reading.key)
            if reason is not None:
                rejected.append((position, reason))
            if turn.is_over:
                break
        turn.at = None
        return (Readings.of(topic, readings), np.array(record_of, np.int32)), rejected, tried


def _stages(source: Source, decode: Callable[[Record], Decoded]) -> list[_Stage]:
    """Importing them loads Numba."""
    if source.format == "sparkplug":
        from driftwire.schemas.formats.sparkplug.batches import Batches

        return [Batches(source).fill]
    from driftwire.schemas.formats import templates
    from driftwire.schemas.formats.templates import arrays

    if not templates.suits(source):
        return []
    whole = templates.Templates(source, decode).fill
    return [arrays.Arrays(source, decode).fill, whole] if arrays.suits(source) else [whole]


def _joined(parts: list[_Part]) -> _Part:
    if len(parts) == 1:
        return parts[0]
    return Readings.join([readings for readings, _ in parts]), np.concatenate([of for _, of in parts])


def batch_decoder(
    source: Source, compiled: bool = True, most_bytes: int = limits.RECORD_BYTES
) -> Callable[[str, Records], DecodedBatch]:
    return BatchDecoder(source, compiled, most_bytes).all
