"""Runs both agents, outside the group, until the internal partitions can be merged.

A crash can leave a source's records in some internal partitions and not yet in others. Merged partitions have
one deduplication mark for it, so first every partition must get its readings up to the furthest mark.
"""

import asyncio
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from aiokafka import TopicPartition

from driftwire.agents import notices
from driftwire.agents.delivery.base_agent import BaseAgent
from driftwire.agents.delivery.context import Context
from driftwire.agents.delivery.writer import LogWriter
from driftwire.agents.detect.agent import DetectAgent
from driftwire.agents.detect.step import Detect
from driftwire.agents.ingest.agent import IngestAgent
from driftwire.agents.kafka.cluster import LATEST, Cluster
from driftwire.agents.kafka.connection import Connection
from driftwire.agents.kafka.group_offsets import GroupOffsets, Offsets
from driftwire.agents.routing import Router, Routing
from driftwire.agents.runtime.app import App
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError
from driftwire.schemas.log import Origin

STALLED_SECONDS = 60  # for which a partition may be unreadable

Progress = Callable[[str], Awaitable[None]]


@asynccontextmanager
async def settled(
    config: Config, connection: Connection, routing: Routing, progress: Progress
) -> AsyncIterator[list[Detect]]:
    """Each partition's state, with every entry applied and event published. `routing` is the state's."""
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="driftwire-resize-"))
        run = _Run(config, connection, routing, Path(folder), progress)
        for client in (run.cluster, run.detect.fetcher, run.ingest.fetcher):
            stack.push_async_callback(client.close)
            await client.start()
        stack.push_async_callback(run.writer.close)
        stack.push_async_callback(run.detect.assign, set())
        await run.detect.assign(set(range(config.kafka.partitions)))
        ends = await run.apply_log()
        while await run.level_sources():
            ends = await run.apply_log()
        partitions = [task.detect for task in run.detect.tasks]
        await run.detect.assign(set())
        yield partitions
        if await run.cluster.offsets(ends, LATEST) != ends:
            raise RunError(f"something wrote to {config.log_topic} meanwhile; stop it, and resize again")


class _Run:
    def __init__(
        self, config: Config, connection: Connection, routing: Routing, folder: Path, progress: Progress
    ) -> None:
        self._config, self._progress = config, progress
        self._failures: list[BaseException] = []
        self._reached: Offsets = {}
        self._reported = 0.0
        self.cluster = Cluster(connection)
        store = App(config, connection, folder, "http://localhost").store
        context = Context(
            config, connection, GroupOffsets(self.cluster.client, config.app), store, self._failures.append
        )
        context.router = Router(config.assets, routing)
        self.writer = LogWriter(context)
        self.detect = DetectAgent(context, self.cluster, self.writer)
        self.ingest = IngestAgent(context, self.writer, lambda: True, is_alone=True)

    async def apply_log(self) -> dict[TopicPartition, int]:
        """To its ends, which are returned."""
        owners = self.detect.owners.values()
        while True:
            ends = await self.cluster.offsets([owner.partition for owner in owners], LATEST)
            left = [ends.get(o.partition, 1 << 62) - o.task.settled if o.task else None for o in owners]
            if all(entries == 0 for entries in left):
                return ends
            state = "restoring the state" if None in left else f"{sum(filter(None, left)):,} entries to apply"
            await self._round(self.detect, state)

    async def level_sources(self) -> bool:
        """Ingest each source partition up to its furthest mark. False if there was nothing to do."""
        marks: dict[Origin, int] = {}
        for task in self.detect.tasks:
            for origin, mark in task.detect.deduplicator.marks.items():
                marks[origin] = max(marks.get(origin, -1), mark.offset, mark.rejected)
        topics = await self.cluster.describe(None)
        sources = {name: topics[name] for name in self._config.sources_of(list(topics))}
        self.ingest.notice(sources)
        behind = {TopicPartition(t, n) for t, _, n in marks if t in sources and n < sources[t].partitions}

        def is_behind(partition: TopicPartition) -> bool:
            at = self._reached.get(partition)
            return (
                not at
                or marks.get(Origin(partition.topic, at.metadata, partition.partition), -1) >= at.offset
            )

        self.ingest.assign(behind - self._reached.keys())
        await self.ingest.positions()
        self._reached |= self.ingest.offsets()
        ingested = False
        while behind := set(filter(is_behind, behind)):
            self.ingest.assign(behind)
            await self._round(self.ingest, f"{len(behind):,} source partitions to catch up on")
            self._reached |= self.ingest.offsets()
            ingested = True
        return ingested

    async def _round(self, agent: BaseAgent, state: str) -> None:
        await agent.consume(await asyncio.wait_for(agent.fetch(), STALLED_SECONDS))
        if self._failures:
            raise self._failures[0]
        for notice in notices.current("partition"):
            if time.time() - notice.since > STALLED_SECONDS:
                raise RunError(f"{notice.topic}: {notice.text}. Mend that, and resize again.")
        if time.monotonic() - self._reported > 1:
            self._reported = time.monotonic()
            await self._progress(state)
