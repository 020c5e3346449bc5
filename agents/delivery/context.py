"""What delivery needs from the worker around it."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from driftwire.agents import metrics
from driftwire.agents.kafka.connection import DENIED, Connection, denied
from driftwire.agents.kafka.group_offsets import GroupOffsets
from driftwire.agents.routing import Router
from driftwire.schemas.config import Config

T = TypeVar("T")

log = logging.getLogger(__name__)


class ChangelogRecord(NamedTuple):
    """A committed record of the changelog."""

    offset: int
    key: bytes
    value: bytes | None


class Damaged(Exception):
    """Stored state cannot be read or written."""


class StoreFailed(Damaged):
    """The fault is in RocksDB or its disk, and not in what the changelog holds."""


class Store(Protocol):
    """One partition of the state table. Every method may raise `StoreFailed`."""

    def offset(self) -> int | None:
        """The changelog offset of the last record applied."""

    def get(self, key: bytes) -> bytes | None: ...
    def keys(self) -> list[bytes]: ...
    def apply(self, changes: list[ChangelogRecord]) -> None: ...
    def close(self) -> None: ...
    def wipe(self) -> None: ...


@dataclass
class Context:
    config: Config
    connection: Connection
    group: GroupOffsets
    store: Callable[[int], Store]
    fail: Callable[[BaseException], None]  # stops the worker
    data_dir: Path | None = None
    large_transactions: asyncio.Lock = field(default_factory=asyncio.Lock)  # they go one at a time
    _thread: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "detect"))
    _disk: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(1, "disk"))
    _warned: dict[str, float] = field(default_factory=dict)

    @cached_property
    def router(self) -> Router:
        return Router.of(self.config.rules)

    def compute(self, work: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """Run work on the one thread that touches detector state, so that the loop stays free."""
        return asyncio.get_running_loop().run_in_executor(self._thread, work, *args)

    def on_disk(self, work: Callable[..., T], *args: Any) -> asyncio.Future[T]:
        """Run work on the one thread that touches RocksDB, in order. A slow disk then delays no event."""
        return asyncio.get_running_loop().run_in_executor(self._disk, work, *args)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task whose failure stops the worker."""

        def finished(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(finished)
        return task

    def will_retry(self, stage: str, what: str, error: BaseException) -> None:
        """Report a failure that may pass. Raises where it will not."""
        if isinstance(error, DENIED):
            raise denied(error) from None
        metrics.RETRIES.labels(stage).inc()
        if time.monotonic() - self._warned.get(what, -60) > 30:
            self._warned[what] = time.monotonic()
            log.warning("%s, and will try again: %s", what, str(error) or type(error).__name__)
