"""Reads from Kafka only while somebody is looking."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Hashable
from contextlib import aclosing, suppress
from typing import Any, Generic, NamedTuple, TypeVar

from driftwire.agents.kafka.connection import TRANSIENT, Connection
from driftwire.pipeline.clients.following import Follower
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError
from driftwire.schemas.events import Event

IDLE = 20  # seconds without a request, after which all is dropped
LOAD_TIMEOUT_SECONDS = 2.5  # for which a request waits for the first records
PAUSE_SECONDS = 0.5  # between reads; it bounds what a flood of events costs
LONG_SECONDS = 1  # of work, after which a read is a long one
OUTDATED_SECONDS = 4  # without an answer from Kafka. A client's own timeout is ten times that.

NO_ANSWER = "Kafka does not answer, so what you see may be out of date."


class Cluster(NamedTuple):
    """Nothing is read until `started`: that needs a kernel, and would stall the loop while those compile."""

    config: Config
    connection: Connection
    started: Callable[[], object]


class OnDemand(ABC):
    what: str  # in the plural, to begin a sentence

    def __init__(self, cluster: Cluster) -> None:
        self._config, self._connection, self._started = cluster
        self._task: asyncio.Task[None] | None = None
        self._loaded = asyncio.Event()
        self._asked = self._answered = 0.0
        self._problem: str | None = None

    @abstractmethod
    def _reads(self) -> AsyncGenerator[None]:
        """Yields whenever it has caught up."""

    @property
    def is_running(self) -> bool:
        return self._task is not None and not self._task.done()

    @property
    def is_loaded(self) -> bool:
        return self._loaded.is_set()

    @property
    def problems(self) -> list[str]:
        if self._problem:
            return [self._problem]
        return [NO_ANSWER] * (self.is_running and time.monotonic() - self._answered > OUTDATED_SECONDS)

    async def load(self, seconds: float = LOAD_TIMEOUT_SECONDS) -> bool:
        """Start or keep reading. Returns whether it has caught up."""
        if self._started():
            self._asked = time.monotonic()
            if not self.is_running:
                self._task, self._answered = asyncio.create_task(self._follow()), self._asked
            with suppress(TimeoutError):
                await asyncio.wait_for(self._loaded.wait(), seconds)
        return self.is_loaded

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)

    async def _to_end(self, follower: Follower) -> AsyncIterator[list[Any]]:
        """All that is committed. A long read rests for as long as it works, to leave time to the agents."""
        began = busy = time.thread_time()
        async for values in follower.batches():
            if not follower.is_failing:
                self._answered = time.monotonic()
            yield values
            await asyncio.sleep(min(time.thread_time() - busy, PAUSE_SECONDS) * (busy - began > LONG_SECONDS))
            busy = time.thread_time()
            if time.monotonic() - self._asked >= IDLE:
                return

    async def _follow(self) -> None:
        try:
            async with aclosing(self._reads()) as reads:
                async for _ in reads:
                    if time.monotonic() - self._asked >= IDLE:
                        self._loaded.clear()
                        break
                    self._problem, self._answered = None, time.monotonic()
                    self._loaded.set()
                    await asyncio.sleep(PAUSE_SECONDS)
        except RunError as error:
            self._problem = f"{self.what} cannot be read: {error}."
        except TRANSIENT:
            self._problem = NO_ANSWER
        finally:
            self._loaded.clear()


class EventReader(OnDemand):
    """Keeps something of the events that it reads, and drops that when it stops."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__(cluster)
        self._clear()

    @abstractmethod
    def _clear(self) -> None: ...

    @abstractmethod
    def _take(self, events: list[Event]) -> None: ...

    async def _follow(self) -> None:
        try:
            await super()._follow()
        finally:
            self._clear()


Reader = TypeVar("Reader", bound=OnDemand)


class Readers(Generic[Reader]):
    """One for each question that was asked lately. Each has a connection, so there are only so many."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._readers: dict[Hashable, Reader] = {}

    async def of(self, question: Hashable, new: Callable[[], Reader]) -> Reader:
        reader = self._readers.pop(question, None)
        self._readers[question] = reader = reader if reader and reader.is_running else new()
        if len(self._readers) > self._most:
            await self._readers.pop(next(iter(self._readers))).close()
        return reader

    async def close(self) -> None:
        await asyncio.gather(*(reader.close() for reader in self._readers.values()))
