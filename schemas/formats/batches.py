"""Decodes whole fetches, given as columns over one buffer."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.schemas import limits
from driftwire.schemas.formats import Decoded, Record, decoder
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source


class DecodedBatch(NamedTuple):
    readings: Readings
    record_of: npt.NDArray[np.int32]  # per reading, its record's position; ascending
    rejected: list[tuple[int, str]]  # a record's position, and the reason
    tombstones: int


def _one_by_one(
    decode: Callable[[Record], Decoded],
    topic: str,
    records: Records,
    positions: npt.NDArray[np.int64],
    tombstones: int,
) -> DecodedBatch:
    readings, record_of, rejected = [], [], []
    decoded = map(decode, records.records(positions))
    for position, (found, reason) in zip(positions.tolist(), decoded, strict=True):
        readings += found
        record_of += [position] * len(found)
        if reason is not None:
            rejected.append((position, reason))
    return DecodedBatch(Readings.of(topic, readings), np.array(record_of, np.int32), rejected, tombstones)


def batch_decoder(
    source: Source, compiled: bool = True, most_bytes: int = limits.RECORD_BYTES
) -> Callable[[str, Records], DecodedBatch]:
    """A function that decodes a topic's records, with the same results as `decoder` gives one by one.

    Most formats go through kernels, unless `compiled` is false: a little data is quicker without. The scanner
    takes plain JSON, templates take what they can of the rest, and Python decodes what is left.
    """
    decode, scanner, templates = decoder(source, most_bytes), None, None
    if compiled:
        from driftwire.schemas.formats import scanner as scanning
        from driftwire.schemas.formats import templates as templating

        scanner = scanning.Scanner(source) if scanning.suits(source) else None
        templates = templating.Templates(source, decode) if templating.suits(source) else None

    def decode_all(topic: str, records: Records) -> DecodedBatch:
        parts: list[tuple[Readings, npt.NDArray[np.int32]]] = []
        if scanner:
            readings, record_of, unsure, tombstones = scanner.scan(topic, records)
            if not unsure:
                return DecodedBatch(readings, record_of, [], tombstones)
            parts, left = [(readings, record_of)], np.array(unsure, np.int64)
        else:
            left = np.flatnonzero(records.value_size >= 0)
            tombstones = len(records) - len(left)
        if templates and (filled := templates.fill(topic, records, left)):
            parts += [(part.readings, part.record_of) for part in filled]
            left = filled[0].left if len(filled) == 1 else np.concatenate([part.left for part in filled])
        rejected: list[tuple[int, str]] = []
        if len(left) or not parts:
            readings, record_of, rejected, _ = _one_by_one(decode, topic, records, left, tombstones)
            parts.append((readings, record_of))
        readings, record_of = (
            Readings.join([part for part, _ in parts]),
            np.concatenate([of for _, of in parts]),
        )
        if len(parts) > 1 and (scanner or len(left)):
            order = np.argsort(record_of, kind="stable")
            readings, record_of = readings.take(order), record_of[order]
        return DecodedBatch(readings, record_of, rejected, tombstones)

    return decode_all
