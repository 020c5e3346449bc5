"""Fetches partitions whole, from offsets that the caller owns.

It keeps no positions: a fetch that is dropped, at a rebalance or after a failed send, is just made again.
"""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Container, Iterable, Mapping
from typing import NamedTuple

from aiokafka import TopicPartition, errors

from driftwire.agents.kafka.cluster import EARLIEST, LATEST, Cluster, Leader
from driftwire.agents.kafka.connection import DENIED, TRANSIENT, Connection
from driftwire.agents.kafka.protocol import fetch
from driftwire.agents.kafka.protocol.offsets import OFFSET_FOR_LEADER_EPOCH, by_partition, by_topic
from driftwire.agents.kafka.protocol.record_batches import holds, read_batches

__all__ = ["EARLIEST", "FETCH_BYTES", "LATEST", "NO_EPOCH", "Fetched", "Fetcher"]

FETCH_BYTES = 8 << 20
LEADERS_AGE_SECONDS = 30  # a leader that is cut off from its cluster gives no error, so we ask again
NO_EPOCH = -1
_NOTHING = memoryview(b"")


class Fetched(NamedTuple):
    """What a broker answered for one partition."""

    partition: TopicPartition
    position: int  # the offset asked for
    broker: int
    epoch: int  # the leader's
    end: int | None = None  # the last stable offset; None if `position` is not in the log
    high_watermark: int = -1  # past `end` while a transaction is open
    aborted: list[tuple[int, int]] = []  # noqa: RUF012
    data: memoryview = _NOTHING
    truncated_to: int | None = None  # where the log parts from the one that was read, if before `position`
    topic_id: str | None = None  # of the topic that the answer is from, where the broker vouches for that


class _Asked(NamedTuple):
    offset: int
    epoch: int  # the current leader's
    read_under: int  # the epoch in which the log was last known to lead up to `offset`
    topic_id: str


def _has_room(unread: Iterable[Fetched]) -> bool:
    """What is unread keeps its whole response in memory."""
    return sum({id(f.data.obj): len(memoryview(f.data.obj)) for f in unread}.values()) < 2 * FETCH_BYTES


class Fetcher(Cluster):
    """At most one waiting request per broker. A partition that fails rests, and is left out meanwhile."""

    def __init__(self, connection: Connection, partition_bytes: int, foreign: bool = False) -> None:
        super().__init__(connection, foreign)
        self._partition_bytes, self._rack = partition_bytes, connection.rack or ""
        self._waiting: dict[int, asyncio.Task[list[Fetched]]] = {}
        self._leaders: dict[TopicPartition, Leader] = {}
        self._leaders_until = 0.0
        self._followers: dict[TopicPartition, int] = {}  # in our rack, to which leaders have sent us
        self._unread: dict[TopicPartition, Fetched] = {}
        self.paused: Container[TopicPartition] = ()  # these are not fetched, and what is unread of them waits
        self.behind: Container[TopicPartition] = ()  # these are asked for last, as they would fill the answer
        self.sizes: Mapping[TopicPartition, int] = {}  # in place of `partition_bytes`

    async def close(self) -> None:
        for task in self._waiting.values():
            task.cancel()
        await asyncio.gather(*self._waiting.values(), return_exceptions=True)
        await super().close()

    async def fetch(
        self,
        positions: Mapping[TopicPartition, int],
        wait: float,
        epochs: Mapping[TopicPartition, int] | None = None,
    ) -> list[Fetched]:
        """The first answers to arrive. One may be to an earlier call, so check its `position`.

        `epochs` holds the `epoch` of the last answer that was taken for each partition. With it, a new leader
        is first asked whether its log was truncated (KIP-320).
        """
        resting = self.troubles.resting()
        unread = {
            p: f for p, f in self._unread.items() if positions.get(p) == f.position and p not in resting
        }
        paused = {p: unread.pop(p) for p in list(unread) if p in self.paused}
        if _has_room(unread.values()):
            others = {
                p: offset
                for p, offset in positions.items()
                if p not in resting and p not in unread and p not in self.paused
            }
            await self._request(others, 0 if unread else wait, epochs or {})
        self._unread = paused if _has_room(paused.values()) else {}
        if self._waiting:
            timeout = 0 if unread else max(wait, 1)  # a broker that hangs must not keep the others idle
            await asyncio.wait(self._waiting.values(), timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        elif not unread:
            await asyncio.sleep(0.1)
        done = [self._waiting.pop(broker) for broker, task in list(self._waiting.items()) if task.done()]
        arrived = [fetched for task in done for fetched in task.result() if fetched.partition not in unread]
        return [*unread.values(), *arrived]

    def put_back(self, fetched: Fetched, position: int) -> None:
        """The caller has got only this far, so the next `fetch` gives the rest from memory."""
        if position < (fetched.end or 0) and holds(fetched.data, position):
            self._unread[fetched.partition] = fetched._replace(position=position)

    def forget(self, partitions: Iterable[TopicPartition]) -> None:
        """These may now be partitions of another topic of the same name."""
        for partition in partitions:
            for known in (self._unread, self._leaders, self._followers):
                known.pop(partition, None)

    async def scan(self, partition: TopicPartition, start: int = 0) -> AsyncIterator[tuple[bytes, bytes]]:
        """The keys and values that are committed in a partition, up to its present end."""
        first, end = await self.span(partition)
        position = max(first, start)
        while position < end:
            for fetched in await self.fetch({partition: position}, 0.1):
                if fetched.end is None:
                    raise errors.OffsetOutOfRangeError(partition)
                if fetched.position == position:
                    records, position = read_batches(fetched.data, position, fetched.aborted, FETCH_BYTES)
                    for key, value, *_ in map(records.record, range(len(records))):
                        yield key or b"", value

    async def _request(
        self, positions: dict[TopicPartition, int], wait: float, epochs: Mapping[TopicPartition, int]
    ) -> None:
        if time.monotonic() > self._leaders_until:
            self._leaders, self._followers = {}, {}
            self._leaders_until = time.monotonic() + LEADERS_AGE_SECONDS
        if (unknown := positions.keys() - self._leaders.keys()) or not self.reachable:
            self._leaders |= await self.leaders(unknown)
        asked: dict[int, list[tuple[TopicPartition, _Asked]]] = defaultdict(list)
        for partition, offset in positions.items():
            if leader := self._leaders.get(partition):
                read_under = epochs.get(partition, NO_EPOCH)
                # Never an older epoch than was seen: a deposed leader would take it, and seem truncated.
                own = _Asked(offset, max(leader.epoch, read_under), read_under, leader.topic_id)
                asked[self._followers.get(partition, leader.broker)].append((partition, own))
        for broker, partitions in asked.items():
            if broker not in self._waiting:
                random.shuffle(partitions)  # brokers fill the size limit in order
                partitions.sort(key=lambda pair: pair[0] in self.behind)
                self._waiting[broker] = asyncio.create_task(self._ask_broker(broker, dict(partitions), wait))

    async def _ask_broker(
        self, broker: int, asked: dict[TopicPartition, _Asked], wait: float
    ) -> list[Fetched]:
        try:
            return await self._find_truncated(broker, asked) or await self._fetch(broker, asked, wait)
        except DENIED:
            raise
        except TRANSIENT as error:
            self.forget(asked)
            self.unanswered(broker, asked, error)
            return []

    async def _find_truncated(self, broker: int, asked: dict[TopicPartition, _Asked]) -> list[Fetched]:
        """Of those with a new leader. Any that it cannot answer for are taken out of `asked`."""
        rows = [
            (p, (own.epoch, own.read_under))
            for p, own in asked.items()
            if NO_EPOCH < own.read_under < own.epoch
        ]
        if not rows:
            return []
        request = OFFSET_FOR_LEADER_EPOCH.request(-1, by_topic(rows))
        _, topics = OFFSET_FOR_LEADER_EPOCH.read(await self.client.send(broker, request))
        truncated = []
        for partition, (code, _, _, end) in by_partition(topics, number_at=1):
            offset, epoch, *_ = asked[partition]
            if code:
                del asked[partition]
                self._refused(partition, code)
            elif 0 <= end < offset:
                truncated.append(Fetched(partition, offset, broker, epoch, truncated_to=end))
        return truncated

    async def _fetch(self, broker: int, asked: dict[TopicPartition, _Asked], wait: float) -> list[Fetched]:
        topics = by_topic(
            (p, (own.epoch, own.offset, self.sizes.get(p, self._partition_bytes))) for p, own in asked.items()
        )
        request = fetch.Request(
            topics, {p.topic: own.topic_id for p, own in asked.items()}, wait, FETCH_BYTES, self._rack
        )
        # On a connection of its own, so that no other request waits behind it.
        response = await self.client.send(broker, request, group="fetch")
        fetched, (answers, is_by_id) = [], request.answers(response)
        known: dict[tuple[str, int], TopicPartition] = dict(zip(asked, asked, strict=True))
        for name, code, high, stable, aborted, replica, data in answers:
            offset, epoch, _, topic_id = asked[partition := known[name]]
            if code == errors.OffsetOutOfRangeError.errno and partition not in self._followers:
                fetched.append(Fetched(partition, offset, broker, epoch))
            elif code:
                self._refused(partition, code)
            elif replica >= 0:
                self._followers[partition] = replica
                fetched.append(Fetched(partition, offset, broker, epoch, stable, high))
            else:
                self.troubles.fetched(partition, offset)
                sure = topic_id if is_by_id else None
                fetched.append(
                    Fetched(partition, offset, broker, epoch, stable, high, aborted, data, None, sure)
                )
        return fetched

    def _refused(self, partition: TopicPartition, code: int) -> None:
        self.forget([partition])
        self.refused(partition, code)
