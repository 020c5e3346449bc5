"""Decodes whole fetches, given as columns over one buffer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.schemas import limits
from driftwire.schemas.formats import decoder
from driftwire.schemas.formats.budget import Turn, size_of
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import Source

_OBJECT_BYTES = 64  # that a value or a reading takes while it is a Python object

_Part = tuple[Readings, npt.NDArray[np.int32]]


class DecodedBatch(NamedTuple):
    readings: Readings
    record_of: npt.NDArray[np.int32]  # per reading, its record's position; ascending
    rejected: list[tuple[int, str]]  # a record's position, and the reason
    tombstones: int


class BatchDecoder:
    """Decodes a topic's records, with the same results as `decoder` gives one by one.

    Most formats go through kernels, unless `compiled` is false: a little data is quicker without. The scanner
    takes plain JSON, templates take what they can of the rest, and Python decodes what is left.
    """

    def __init__(self, source: Source, compiled: bool = True, most_bytes: int = limits.RECORD_BYTES) -> None:
        self._decode, self._scanner, self._templates = decoder(source, most_bytes), None, None
        if source.format == "sparkplug":
            from driftwire.schemas.formats.sparkplug.batches import Batches

            self._templates = Batches(source) if compiled else None
        elif compiled:
            from driftwire.schemas.formats import scanner, templates

            self._scanner = scanner.Scanner(source) if scanner.suits(source) else None
            self._templates = templates.Templates(source, self._decode) if templates.suits(source) else None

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
        if self._scanner:
            readings, record_of, unsure, count = self._scanner.scan(topic, records)
            parts, left = [(readings, record_of)], np.array(unsure, np.int64)
        else:
            left, count = np.flatnonzero(records.value_size >= 0), len(records)
        if (
            len(left)
            and self._templates
            and (filled := self._templates.fill(topic, records, left, turn.room))
        ):
            parts += [(part.readings, part.record_of) for part in filled]
            tried = sum(part.tried for part in filled)
            count = left.item(tried) if tried < len(left) else count
            left = np.concatenate([part.left for part in filled])
        rejected: list[tuple[int, str]] = []
        room, most = turn.room, count
        if len(left) or not parts:
            part, rejected, tried = self._one_by_one(topic, records, left, turn)
            parts.append(part)
            count = left.item(tried) if tried < len(left) else count
        readings, record_of = _joined(parts)
        if len(parts) > 1 and (self._scanner or len(left) or count < most):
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


def _joined(parts: list[_Part]) -> _Part:
    if len(parts) == 1:
        return parts[0]
    return Readings.join([readings for readings, _ in parts]), np.concatenate([of for _, of in parts])


def batch_decoder(
    source: Source, compiled: bool = True, most_bytes: int = limits.RECORD_BYTES
) -> Callable[[str, Records], DecodedBatch]:
    return BatchDecoder(source, compiled, most_bytes).all
