"""The ingest step: source records go in, and entries for each internal partition come out."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from driftwire.agents import notices, stalls
from driftwire.agents.ingest.pacing import Pacer
from driftwire.agents.ingest.partitioner import Diversions, gather, partition_of, split_by_partition
from driftwire.agents.ingest.sampling import Sampler
from driftwire.agents.routing import Router
from driftwire.detectors.jit.compiler import kernel
from driftwire.schemas import log
from driftwire.schemas.assets import patterns_of
from driftwire.schemas.formats.batches import BatchDecoder, DecodedBatch
from driftwire.schemas.formats.budget import Turn
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.limits import KEY_BYTES
from driftwire.schemas.log import Batch, Origin, Rejection, Rejections, rejection_of
from driftwire.schemas.names import Names
from driftwire.schemas.profile import Profile
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source
from driftwire.schemas.times import LATEST

TAIL = 3  # records, whose times give a watermark
HEAD_BYTES = 50_000  # of an entry, left for its origins and labels; one that needs more is cut again


class Decoded(NamedTuple):
    origins: list[Origin]
    origin_of: npt.NDArray[np.int32]  # by record
    records: Records
    batch: DecodedBatch
    done: int  # so many of the records are whole in the batch. It may have the start of one more.


class Ingest:
    """Decodes, checks and packs. The same records always give the same readings at the same positions."""

    def __init__(
        self, partitions: int, profiles: Mapping[str, Profile] | None = None, router: Router | None = None
    ) -> None:
        self.partitions = partitions
        self.counts: Counter[str] = Counter()  # for metrics
        self._decoder: Callable[[Source], BatchDecoder] = cache(BatchDecoder)
        self.spread: Collection[str] = ()  # the topics of several partitions whose sources may be unordered
        self._unordered: set[str] = set()  # those that have shown it
        self.pacer = Pacer()
        self._sampler = Sampler(profiles or {})
        self._diversions = (
            Diversions(router, partitions) if router and (router.assets or router.routing) else None
        )
        self._patterns = patterns_of(router.assets) if router else ""
        self.tails: dict[
            Origin, list[int]
        ] = {}  # of the last `pack`: the last records' times, if they are joined

    def decode(
        self, counts: list[tuple[Origin, int]], source: Source, records: Records, turn: Turn | None = None
    ) -> Decoded:
        """`records` are those of several partitions, end to end, and `counts` says how many each has.

        With a `turn`, the result may have only the first of them. Raises `Unavailable` while the source's
        schema registry cannot answer.
        """
        origins, sizes = [origin for origin, _ in counts], [size for _, size in counts]
        origin_of, decoder = np.repeat(np.arange(len(origins), dtype=np.int32), sizes), self._decoder(source)
        topic = origins[0].topic if len({origin.topic for origin in origins}) == 1 else ""
        with stalls.watched("ingest", partial(_at_hand, origins, origin_of, records, turn)):
            batch, done = (
                decoder.some(topic, records, turn) if turn else (decoder.all(topic, records), len(records))
            )
            if not topic:
                readings = _in_topics(batch.readings, origins, origin_of[batch.record_of])
                batch = batch._replace(readings=readings)
        if turn and (cut := self.pacer.cut(batch)) < len(batch.readings):
            turn.room, done = 0, batch.record_of.item(cut)
            rejected = [(position, reason) for position, reason in batch.rejected if position < done]
            tombstones = int(np.count_nonzero(records.value_size[:done] < 0))
            batch = DecodedBatch(
                batch.readings.take(np.arange(cut)), batch.record_of[:cut], rejected, tombstones
            )
        spans = []
        for (origin, count), end in zip(counts, accumulate(sizes), strict=True):
            is_in_doubt = origin.topic in self.spread and source.may_be_unordered
            if is_in_doubt and (source.unordered or (records.key_size[end - count : end] <= 0).any()):
                self._unordered.add(origin.topic)
            spans.append((origin.topic, range(end - count, min(end, done))))
        self._sampler.take(spans, source, records, batch)
        return Decoded(origins, origin_of, records, batch, done)

    def partition_for(self, origin: Origin) -> int:
        """That of an origin's dead letters."""
        return partition_of(f"{origin.topic}:{origin.partition}".encode(), self.partitions)

    def pack(
        self, decoded: list[Decoded], epochs: Mapping[Origin, int] | None = None
    ) -> dict[int, list[bytes]]:
        """The entries for each partition, in the order in which they must be sent."""
        entries: dict[int, list[bytes]] = defaultdict(list)
        origins: list[Origin] = []
        columns, readings, self.tails = [], [], {}
        for own, origin_of, records, batch, done in decoded:
            self.counts.update(records=done, tombstones=batch.tombstones)
            rejected = defaultdict(list)
            for position, reason in batch.rejected:
                rejected[own[origin_of[position]]].append((position, reason))
            for origin, reasons in rejected.items():
                entries[self.partition_for(origin)] += _reject(origin, records, reasons)
            if batch.readings:
                of = batch.record_of
                columns.append((origin_of[of] + np.int32(len(origins)), records.offsets[of], _ordinals(of)))
                origins += own
                readings.append(batch.readings)
        if origins:
            origin_of, offsets, ordinals = map(np.concatenate, zip(*columns, strict=True))
            whole = Batch(origins, origin_of, offsets, ordinals, Readings.join(readings), epochs=epochs or {})
            room, diversions = log.MAX_BYTES - HEAD_BYTES, self._diversions
            if diversions and (joined := [n for n, o in enumerate(origins) if diversions.applies(o.topic)]):
                whole, room = replace(whole, patterns=self._patterns), room - len(self._patterns)
            else:
                diversions, joined = None, []
            if joined := joined + [n for n, origin in enumerate(origins) if origin.topic in self.spread]:
                whole = replace(whole, unordered=tuple(self._unordered.intersection(self.spread)))
                self.tails = _tails(whole, joined)
            for partition, part in split_by_partition(whole, self.partitions, room, diversions):
                entries[partition] += _pack_batch(part)
        return entries


def _at_hand(
    origins: list[Origin], origin_of: npt.NDArray[np.int32], records: Records, turn: Turn | None
) -> str:
    """The record that Python is decoding, or else the largest."""
    if not len(records):
        return origins[0].topic
    at = turn.at if turn else None
    at = int(records.value_size.argmax()) if at is None else at
    origin = origins[origin_of[at]]
    return stalls.place(origin.topic, origin.partition, records.offsets.item(at))


def _tails(batch: Batch, numbers: list[int]) -> dict[Origin, list[int]]:
    """For those of these origins that have readings: the time of the first in each of their last records."""
    firsts = np.flatnonzero(batch.ordinals == 0)
    edges = np.searchsorted(batch.origin_of[firsts], np.arange(len(batch.origins) + 1)).tolist()
    times = batch.readings.times[firsts]
    return {
        batch.origins[n]: times[max(edges[n], edges[n + 1] - TAIL) : edges[n + 1]].tolist()
        for n in numbers
        if edges[n] < edges[n + 1]
    }


@kernel
def _ordinals(record_of: npt.NDArray[np.int32]) -> npt.NDArray[np.int32]:
    """Each reading's number within its record."""
    ordinals = np.zeros(len(record_of), np.int32)
    for at in range(1, len(record_of)):
        if record_of[at] == record_of[at - 1]:
            ordinals[at] = ordinals[at - 1] + 1
    return ordinals


def _in_topics(readings: Readings, origins: list[Origin], origin_of: npt.NDArray[np.int32]) -> Readings:
    """Readings that were decoded with no topic, each with its origin's put before its series' name."""
    numbers: dict[str, int] = {}
    topic_of = np.array([numbers.setdefault(origin.topic, len(numbers)) for origin in origins])[origin_of]
    names, topics = readings.series, [topic.encode() for topic in numbers]
    pairs, series_of = np.unique(topic_of * len(names) + readings.series_of, return_inverse=True)
    data = np.concatenate([names.data, np.frombuffer(b"".join(topics), np.uint8)])
    edges = np.concatenate([names.edges, len(names.data) + np.cumsum([*map(len, topics)])])
    topic, name = np.divmod(pairs, max(len(names), 1))
    data, edges = gather(data, edges, np.column_stack([len(names) + topic, name]).ravel())
    return replace(readings, series=Names(data, edges[::2].copy()), series_of=series_of.astype(np.int32))


def _reject(origin: Origin, records: Records, reasons: list[tuple[int, str]]) -> list[bytes]:
    hint = f"; see `driftwire inspect --topic {origin.topic}`"
    rejected = [_rejection(records, at, why if "limit on" in why else why + hint) for at, why in reasons]
    text = f"records are being rejected: {rejected[-1].reason}"
    notices.post("rejected", origin.topic, text, lasts=notices.REJECTED_SECONDS)
    return _pack_rejections(origin, rejected)


def time_of(timestamp: int) -> int:
    """A dead letter's time, from any record timestamp."""
    return min(max(timestamp, 0) * 10**6, LATEST)


def _rejection(records: Records, position: int, reason: str) -> Rejection:
    key, value, timestamp, _ = records.record(position)
    text = (key or b"")[:KEY_BYTES].decode(errors="replace")
    return rejection_of(records.offsets.item(position), time_of(timestamp), text, reason, value)


def _pack_batch(batch: Batch) -> list[bytes]:
    packed = log.pack(batch)
    if len(packed) <= log.MAX_BYTES or len(batch.readings) == 1:
        return [packed]
    pieces = min(len(packed) // log.MAX_BYTES + 1, len(batch.readings))
    parts = np.array_split(np.arange(len(batch.readings)), pieces)
    return [entry for part in parts for entry in _pack_batch(batch.take(part))]


def _pack_rejections(origin: Origin, records: list[Rejection]) -> list[bytes]:
    packed = log.pack(Rejections(origin, records))
    if len(packed) <= log.MAX_BYTES or len(records) == 1:
        return [packed]
    half = len(records) // 2
    return _pack_rejections(origin, records[:half]) + _pack_rejections(origin, records[half:])
