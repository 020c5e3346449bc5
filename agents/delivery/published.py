"""Reads back what an internal partition has published. Call this only once its earlier owners are fenced."""

import asyncio
import logging
import re
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from typing import Any

from aiokafka import TopicPartition, errors
from pydantic import TypeAdapter

from driftwire.agents.delivery.context import Context
from driftwire.agents.detect.reconcile import COMPARED, Compared
from driftwire.agents.kafka.cluster import EARLIEST, LATEST, Cluster
from driftwire.agents.kafka.fetcher import FETCH_BYTES, Fetcher
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.schemas.events import OUTPUT_OF, Alert
from driftwire.schemas.formats import Record
from driftwire.schemas.times import parse_time

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 1  # for other partitions' transactions, which take some milliseconds if their worker lives
CLOCK_SKEW_MS = 3_600_000  # between a broker, which stamps entries, and a worker, which stamps events

Offsets = dict[TopicPartition, int]

_ALERT: TypeAdapter[Alert] = TypeAdapter(Alert)
_EVENT: TypeAdapter[Compared] = TypeAdapter(Compared)


class Published:
    """Partitions that recover together share one reading of the alerts topic."""

    def __init__(self, context: Context, lookup: Cluster) -> None:
        self._context, self._lookup, self._config = context, lookup, context.config
        self._lock = asyncio.Lock()
        self._readers = 0
        self._reached: Offsets = {}
        self._alerts: defaultdict[int, dict[bytes, bytes]] = defaultdict(dict)  # by partition and key

    async def alerts(self, number: int, must_wait: bool) -> list[Alert] | None:
        """The last of each of this partition's streams. None if an open transaction is in the way."""
        self._readers += 1
        try:
            topic = self._config.output_topics["alerts"]
            if (ends := await self._stable_ends([topic], must_wait)) is None:
                log.debug("partition %d does not wait for an open transaction in %s", number, topic)
                return None
            async with self._lock:
                starts = await self._offsets(ends, EARLIEST) | self._reached
                async for record in self._read(starts, ends):
                    if (source := self._source_of(record)) and record.key:
                        key = record.key.decode(errors="replace").removeprefix(f"{source}/")
                        self._alerts[self._partition_of(source, key)][record.key] = record.value
                self._reached = {partition: max(starts[partition], end) for partition, end in ends.items()}
                values = list(self._alerts[number].values())
        finally:
            self._readers -= 1
            if not self._readers:
                self._reached, self._alerts = {}, defaultdict(dict)
        return await self._context.compute(_parsed, _ALERT, values)

    async def events(self, number: int, since: int) -> list[Compared]:
        """This partition's episodes and spikes, from some time before the entry that was stamped `since`."""
        ends = await self._stable_ends({self._config.output_topics[OUTPUT_OF[t]] for t in COMPARED}, True)
        assert ends is not None
        firsts = await self._offsets(ends, max(since - CLOCK_SKEW_MS, 0))
        values = [
            record.value
            async for record in self._read({p: first for p, first in firsts.items() if first >= 0}, ends)
            if (topic := self._source_of(record))
            and self._partition_of(topic, (record.key or b"").decode(errors="replace")) == number
        ]
        return await self._context.compute(_parsed, _EVENT, values)

    def _source_of(self, record: Record) -> str | None:
        """The topic of the event's stream, if this app published it. Apps may share an output."""
        source, prefix = record.headers.get("ce_source", b""), f"/driftwire/{self._config.app}/".encode()
        return source.removeprefix(prefix).decode(errors="replace") if source.startswith(prefix) else None

    def _partition_of(self, topic: str, key: str) -> int:
        return self._context.router.partition(topic, key, self._config.kafka.partitions)

    async def _stable_ends(self, topics: Iterable[str], must_wait: bool) -> Offsets | None:
        """The present ends, once no transaction is open below them.

        Our own last commit may lie behind another partition's open transaction, which hides it from readers.
        """
        names = sorted(topics)
        described = await self._lookup.describe(names)
        if len(described) < len(names):
            raise errors.UnknownTopicOrPartitionError
        partitions = [TopicPartition(name, n) for name in names for n in range(described[name].partitions)]
        ends, deadline = await self._offsets(partitions, LATEST), time.monotonic() + PATIENCE_SECONDS
        while any(ends[p] > end for p, end in (await self._offsets(ends, LATEST, stable=True)).items()):
            if time.monotonic() > deadline:
                if not must_wait:
                    return None
                waiting = TimeoutError(f"a transaction is open in {', '.join(names)}")
                self._context.will_retry("detect", "could not read what was published", waiting)
            await asyncio.sleep(0.05 if time.monotonic() < deadline else 0.5)
        return ends

    async def _offsets(self, partitions: Iterable[TopicPartition], at: int, stable: bool = False) -> Offsets:
        wanted = list(partitions)
        found = await self._lookup.offsets(wanted, at, stable)
        if missing := set(wanted) - found.keys():
            raise errors.LeaderNotAvailableError(min(missing))
        return found

    async def _read(self, starts: Offsets, ends: Offsets) -> AsyncIterator[Record]:
        """The committed records from `starts` up to `ends`."""
        if not (positions := {p: start for p, start in starts.items() if start < ends[p]}):
            return
        async with Fetcher(self._context.connection, 1 << 20) as fetcher:
            while positions:
                for fetched in await fetcher.fetch(positions, 0.1):
                    if fetched.end is None:
                        raise errors.OffsetOutOfRangeError(fetched.partition)
                    if fetched.position == positions.get(partition := fetched.partition):
                        records, positions[partition] = read_batches(
                            fetched.data, fetched.position, fetched.aborted, FETCH_BYTES
                        )
                        for at in range(int(records.offsets.searchsorted(ends[partition]))):
                            yield records.record(at)
                        if positions[partition] >= ends[partition]:
                            del positions[partition]


def _parsed(form: TypeAdapter[Any], values: list[bytes]) -> list[Any]:
    """Those that are well formed, with the members that earlier releases left out."""
    events = []
    for value in values:
        try:
            event = form.validate_json(value)
            for member in ("time", "change_time", "since", "noticed"):
                parse_time(event.get(member) or event["time"])
        except ValueError:
            continue
        if re.fullmatch(r"([0-9a-f]{32})?", event.get("episode") or ""):
            for change in event.get("fields", ()):
                change.setdefault("against", "past")
            events.append(event)
    return events
