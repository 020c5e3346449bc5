"""Follows the event topics as a read-committed consumer that joins no group."""

import asyncio
import logging
import time
from bisect import bisect_right
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager
from typing import Any

import orjson
from aiokafka import TopicPartition

from driftwire.agents.kafka.connection import DENIED, TRANSIENT, Connection, denied
from driftwire.agents.kafka.fetcher import EARLIEST, FETCH_BYTES, LATEST, Fetcher
from driftwire.agents.kafka.group_offsets import Committed, GroupOffsets
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.pipeline.clients.selection import Selection
from driftwire.schemas.events import Event
from driftwire.schemas.formats.columns import Records

log = logging.getLogger(__name__)

_MEMBERS: dict[str, Any] = {
    **dict.fromkeys(("id", "type", "topic", "key", "time", "summary"), str),
    "index": int | None,
}


class Follower:
    """Topics and partitions that appear later are read from their start."""

    def __init__(self, fetcher: Fetcher, topics: Iterable[str], only: Selection | None = None) -> None:
        self._fetcher, self._topics, self._only = fetcher, sorted(set(topics)), only
        self._positions: dict[TopicPartition, int] = {}
        self._partitions: set[TopicPartition] = set()  # one that has no leader has no position yet
        self._searched = 0.0
        self.is_failing = False
        self._group: GroupOffsets | None = None
        self._committed: dict[TopicPartition, int] = {}

    @property
    def topics(self) -> set[str]:
        """Those that exist."""
        return {partition.topic for partition in self._partitions}

    async def find_partitions(self, start: int) -> None:
        self._searched = time.monotonic()
        topics = await self._fetcher.describe(self._topics)
        self._partitions = partitions = {
            TopicPartition(name, n) for name, topic in topics.items() for n in range(topic.partitions)
        }
        known = {p: offset for p, offset in self._positions.items() if p in partitions}
        self._positions = known | await self._fetcher.offsets(partitions - known.keys(), start, stable=True)

    async def resume(self, group: str) -> None:
        """Go on from this consumer group's offsets, where it has any, and have `commit` store ours there."""
        self._group = GroupOffsets(self._fetcher.client, group)
        self._committed = {p: at.offset for p, at in (await self._group.committed(self._partitions)).items()}
        self._positions |= self._committed
        await self.commit()

    async def commit(self) -> None:
        """One that fails is made up for by the next."""
        if self._group and self._positions != self._committed:
            positions = self._positions.copy()
            if await self._group.commit({p: Committed(offset) for p, offset in positions.items()}):
                self._committed = positions

    async def keep_to_last(self, count: int, rewind: bool = False) -> None:
        """Skip all but the last `count` offsets of each partition. With `rewind`, go back for them too."""
        firsts = await self._fetcher.offsets(self._positions, EARLIEST) if rewind else dict(self._positions)
        for partition, end in (await self._fetcher.offsets(firsts, LATEST, stable=True)).items():
            self._positions[partition] = max(firsts[partition], end - count)

    async def next(self) -> list[Event]:
        """The next events, or none after half a second."""
        return in_order(list(filter(_is_event, await self.values(0.5))))

    async def values(self, wait: float) -> list[Any]:
        """The next records' JSON values, in each partition's order. An outage of Kafka is waited out."""
        try:
            values = await self._read(wait)
        except DENIED as error:
            raise denied(error) from None
        except TRANSIENT:
            if not self.is_failing:
                log.warning("cannot reach Kafka; trying again")
            self.is_failing = True
            await asyncio.sleep(wait)
            return []
        self.is_failing = False
        return values

    async def rest(self) -> list[Event]:
        """Every event that is committed by now and was not yet given."""
        return in_order(list(filter(_is_event, await self.committed(stable=False))))

    async def committed(self, stable: bool = True) -> list[Any]:
        """The values up to the topics' ends. With `stable`, it does not wait for an open transaction."""
        return [value async for values in self.batches(stable) for value in values]

    async def batches(self, stable: bool = True) -> AsyncIterator[list[Any]]:
        """`committed`, a fetch at a time."""
        while True:
            await self.find_partitions(EARLIEST)
            ends = await self._fetcher.offsets(self._positions, LATEST, stable=stable)
            if ends.keys() == self._partitions:
                break
            await asyncio.sleep(0.1)
        while any(self._positions.get(partition, end) < end for partition, end in ends.items()):
            yield await self.values(0.1)

    async def _read(self, wait: float) -> list[Any]:
        if time.monotonic() - self._searched > 2:
            await self.find_partitions(EARLIEST)
        if not self._positions:
            await asyncio.sleep(wait)
            return []
        values: list[Any] = []
        for fetched in await self._fetcher.fetch(self._positions, wait):
            if fetched.position != self._positions.get(fetched.partition):
                continue
            if fetched.end is None:
                del self._positions[fetched.partition]
                continue
            records, self._positions[fetched.partition] = read_batches(
                fetched.data, fetched.position, fetched.aborted, FETCH_BYTES
            )
            numbers = containing(records, self._only.in_key if self._only else b"")
            parsed = (_parsed(records.record(n).value) for n in numbers)
            values += (v for v in parsed if not self._only or (_is_event(v) and v in self._only))
        return values


def containing(records: Records, text: bytes) -> Iterator[int]:
    """The records that may have this in their key. A search is far quicker than parsing them all."""
    if not text:
        yield from range(len(records))
        return
    data, ends, at = records.data.tobytes(), (records.value_start + records.value_size).tolist(), 0
    while (at := data.find(text, at)) >= 0 and (number := bisect_right(ends, at)) < len(ends):
        yield number
        at = ends[number]


def in_order(events: list[Event]) -> list[Event]:
    """By stream, and then as they happened. Each output has its own topic, so they arrive in no order."""
    steps = {"warning": 0, "confirmed": 1}
    return sorted(events, key=lambda e: (e["topic"], e["key"], e["index"] or 0, steps.get(e["type"], 2)))


def by_time(events: list[Event]) -> list[Event]:
    def time_of(event: Event) -> tuple[str, str]:
        seconds, _, fraction = event["time"].removesuffix("Z").partition(".")
        return seconds, fraction.rstrip("0")

    return sorted(in_order(events), key=time_of)


def _parsed(value: bytes) -> Any:
    try:
        return orjson.loads(value)
    except ValueError:
        return None


def _is_event(value: Any) -> bool:
    return isinstance(value, dict) and all(
        isinstance(value.get(n, ...), kind) for n, kind in _MEMBERS.items()
    )


@asynccontextmanager
async def following(
    connection: Connection, topics: Iterable[str], from_start: bool = False, only: Selection | None = None
) -> AsyncIterator[Follower]:
    await connection.verify()
    try:
        async with Fetcher(connection, 1 << 20) as fetcher:
            follower = Follower(fetcher, topics, only)
            await follower.find_partitions(EARLIEST if from_start else LATEST)
            yield follower
    except DENIED as error:
        raise denied(error) from None
