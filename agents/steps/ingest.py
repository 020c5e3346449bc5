"""The ingest step: source records go in, and entries for each internal partition come out."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import repeat

import numpy as np

from agents.steps import announce
from schemas import log
from schemas.formats.batches import DecodedBatch, Records, batch_decoder
from schemas.limits import KEY_BYTES
from schemas.log import Batch, Origin, Rejection, Rejections
from schemas.readings import PART, Readings
from schemas.source import Source

Decoded = tuple[Origin, Records, DecodedBatch]

MOST_CACHED = 1_000_000  # series; a flood of one-off keys empties the cache rather than grow it


def partition_of(stream: bytes, partitions: int) -> int:
    """Where a stream lives. Stored state depends on this function, so it never changes."""
    return zlib.crc32(stream) % partitions


class Ingest:
    """Decodes, checks and packs. The same records always give the same readings at the same positions."""

    def __init__(self, partitions: int) -> None:
        self.partitions = partitions
        self.counts: Counter[str] = Counter()  # for metrics
        self._decoder: Callable[[Source], Callable[[str, Records], DecodedBatch]] = cache(batch_decoder)
        self._homes: dict[bytes, int] = {}

    def decode(self, origin: Origin, source: Source, records: Records) -> Decoded:
        """Raises `Unavailable` while the source's schema registry cannot answer."""
        return origin, records, self._decoder(source)(origin.topic, records)

    def pack(self, decoded: list[Decoded]) -> dict[int, list[bytes]]:
        """The entries for each partition, in the order in which they must be sent."""
        entries: dict[int, list[bytes]] = defaultdict(list)
        origins, offsets, ordinals, readings = [], [], [], []
        for origin, records, batch in decoded:
            self.counts.update(records=len(records), tombstones=batch.tombstones)
            if batch.rejected:
                home = partition_of(f"{origin.topic}:{origin.partition}".encode(), self.partitions)
                rejected = [_rejection(records, position, reason) for position, reason in batch.rejected]
                entries[home] += _pack_rejections(origin, rejected)
            if batch.readings:
                origins.append(origin)
                readings.append(batch.readings)
                offsets.append(records.offsets[batch.record_of])
                positions = np.arange(len(batch.record_of), dtype=np.int32)
                firsts = np.where(np.diff(batch.record_of, prepend=-1) != 0, positions, 0)
                ordinals.append(positions - np.maximum.accumulate(firsts))
        if origins:
            origin_of = np.repeat(np.arange(len(origins), dtype=np.int32), [len(part) for part in readings])
            whole = Batch(
                origins, origin_of, np.concatenate(offsets), np.concatenate(ordinals), Readings.join(readings)
            )
            for home, part in self._spread(whole):
                entries[home] += _pack_batch(part)
        return entries

    def _spread(self, batch: Batch) -> Iterator[tuple[int, Batch]]:
        series = batch.readings.series
        homes = np.fromiter(map(self._homes.get, series, repeat(-1)), np.int16, len(series))
        if len(self._homes) > MOST_CACHED:
            self._homes.clear()
        for number in np.flatnonzero(homes < 0).tolist():
            stream = PART.join(series[number].split(PART, 2)[:2])
            homes[number] = self._homes[series[number]] = partition_of(stream, self.partitions)
        home_of = homes[batch.readings.series_of]
        counts = np.bincount(home_of)
        used = np.flatnonzero(counts)
        groups = np.split(np.argsort(home_of, kind="stable"), np.cumsum(counts[used])[:-1])
        return zip(used.tolist(), batch.split(groups), strict=True)


def _rejection(records: Records, position: int, reason: str) -> Rejection:
    key, value, timestamp = records.record(position)
    time = min(max(timestamp, 0) * 10**6, 2**63 - 1)
    text = (key or b"")[:KEY_BYTES].decode(errors="replace")
    return announce.rejection(records.offsets.item(position), time, text, reason, value)


def _pack_batch(batch: Batch) -> list[bytes]:
    packed = log.pack(batch)
    if len(packed) <= log.MAX_BYTES or len(batch.readings) == 1:
        return [packed]
    pieces = min(len(packed) // log.MAX_BYTES + 1, len(batch.readings))
    parts = batch.split(np.array_split(np.arange(len(batch.readings)), pieces))
    return [entry for part in parts for entry in _pack_batch(part)]


def _pack_rejections(origin: Origin, records: list[Rejection]) -> list[bytes]:
    packed = log.pack(Rejections(origin, records))
    if len(packed) <= log.MAX_BYTES or len(records) == 1:
        return [packed]
    half = len(records) // 2
    return _pack_rejections(origin, records[:half]) + _pack_rejections(origin, records[half:])
