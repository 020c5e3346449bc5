"""What both agents do alike: fetch from their own positions, and report how that is going."""

import asyncio
import time
from abc import ABC, abstractmethod
from typing import ClassVar

from aiokafka import TopicPartition

from driftwire.agents.delivery.context import Context
from driftwire.agents.kafka.connection import TRANSIENT
from driftwire.agents.kafka.fetcher import Fetched, Fetcher
from driftwire.agents.kafka.group_offsets import Offsets

COMMITS_PER_SECOND = 250  # partitions' offsets committed; each costs CPU here and in the broker
# Kafka expires the offsets of topics that the group does not subscribe to, which is all sources. So those
# that have not moved are committed again: at this rate, and within these bounds.
RENEWALS_PER_SECOND, SOONEST_RENEWAL_SECONDS, LATEST_RENEWAL_SECONDS = 10, 20, 1800


class BaseAgent(ABC):
    stage: ClassVar[str]

    def __init__(self, context: Context, partition_bytes: int, foreign: bool = False) -> None:
        self.context = context
        self.fetcher = Fetcher(context.connection, partition_bytes, foreign)
        self.failing = False
        self.progressed = 0.0  # when a round last ended well, or the worker began
        self.stopped = False
        self._due = 0.0
        self._committed: Offsets = {}
        self._commit_due = self._renewal_due = 0.0

    @abstractmethod
    async def positions(self) -> dict[TopicPartition, int]:
        """Where to fetch from."""

    @abstractmethod
    def epochs(self) -> dict[TopicPartition, int]:
        """The leader epoch under which each partition was last read."""

    @abstractmethod
    def pace(self) -> tuple[float, float]:
        """Seconds between rounds when there is no backlog, and for which a broker may hold a fetch."""

    @abstractmethod
    def offsets(self) -> Offsets:
        """What to commit to the group."""

    @abstractmethod
    async def process(self, fetches: list[Fetched]) -> None: ...

    async def fetch(self) -> list[Fetched]:
        """The next whole fetch. It may be empty."""
        while True:
            try:
                await asyncio.sleep(self._due - time.monotonic())
                linger, wait = self.pace()
                self._due = time.monotonic() + linger
                positions = {} if self.stopped else await self.positions()
                if not positions:
                    await asyncio.sleep(0.1)
                    return []
                return await self.fetcher.fetch(positions, wait, self.epochs())
            except TRANSIENT as error:
                await self._failed("could not fetch from Kafka", error)

    async def consume(self, fetches: list[Fetched]) -> None:
        try:
            if not self.stopped:
                await self.process(fetches)
                self.failing, self.progressed = False, time.monotonic()
        except TRANSIENT as error:
            await self._failed(f"could not {self.stage} a fetch", error)

    def hurry(self) -> None:
        """There is a backlog, so the next fetch should not wait."""
        self._due = 0.0

    async def commit_if_due(self) -> None:
        if time.monotonic() >= self._commit_due:
            await self.commit()

    async def commit(self) -> None:
        offsets, now = self.offsets(), time.monotonic()
        if now >= self._renewal_due:
            pause = max(len(offsets) / RENEWALS_PER_SECOND, SOONEST_RENEWAL_SECONDS)
            self._committed, self._renewal_due = {}, now + min(pause, LATEST_RENEWAL_SECONDS)
        changed = {partition: at for partition, at in offsets.items() if self._committed.get(partition) != at}
        if not changed or await self.context.group.commit(changed):
            self._committed = offsets
            self._commit_due = time.monotonic() + min(len(changed) / COMMITS_PER_SECOND, 10)

    async def _failed(self, what: str, error: BaseException) -> None:
        self.failing = True
        self.context.will_retry(self.stage, what, error)
        await asyncio.sleep(0.5)
