"""Reads from Kafka only while somebody is looking."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress

from driftwire.agents.kafka.connection import TRANSIENT
from driftwire.schemas.errors import RunError

IDLE = 20  # seconds without a request, after which all is dropped
LOAD_TIMEOUT_SECONDS = 2.5  # for which a request waits for the first records
PAUSE_SECONDS = 0.5  # between reads; it bounds what a flood of events costs


class OnDemand(ABC):
    """Reads nothing until `started`: it needs a kernel, and would stall the loop while those compile."""

    what: str  # in the plural, to begin a sentence

    def __init__(self, started: Callable[[], object]) -> None:
        self._started = started
        self._task: asyncio.Task[None] | None = None
        self._loaded = asyncio.Event()
        self._asked = 0.0
        self._problem: str | None = None

    @abstractmethod
    def _reads(self) -> AsyncGenerator[None]:
        """Yields whenever it has caught up, and drops what it holds when it ends."""

    @property
    def problems(self) -> list[str]:
        if self._problem:
            return [f"{self.what} cannot be read: {self._problem}."]
        return [] if self._loaded.is_set() else [f"{self.what} are still being read."]

    async def load(self) -> bool:
        """Start or keep reading. Returns whether it has caught up."""
        if self._started():
            self._asked = time.monotonic()
            if self._task is None or self._task.done():
                self._task = asyncio.create_task(self._follow())
            with suppress(TimeoutError):
                await asyncio.wait_for(self._loaded.wait(), LOAD_TIMEOUT_SECONDS)
        return self._loaded.is_set()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=1)

    async def _follow(self) -> None:
        try:
            async with aclosing(self._reads()) as reads:
                async for _ in reads:
                    self._problem = None
                    self._loaded.set()
                    await asyncio.sleep(PAUSE_SECONDS)
                    if time.monotonic() - self._asked >= IDLE:
                        self._loaded.clear()
                        break
        except (RunError, *TRANSIENT) as error:
            self._problem = str(error) if isinstance(error, RunError) else "Kafka does not answer"
        finally:
            self._loaded.clear()
