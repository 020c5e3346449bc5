"""A worker: the Faust app, its two agents, and the periodic jobs around them."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from aiokafka import TopicPartition

from driftwire.agents import metrics
from driftwire.agents.delivery.context import Context
from driftwire.agents.delivery.owner import other_routing
from driftwire.agents.delivery.progress import Progress
from driftwire.agents.delivery.writer import LogWriter
from driftwire.agents.detect.agent import DetectAgent
from driftwire.agents.ingest.agent import IngestAgent
from driftwire.agents.ingest.unread import Unread
from driftwire.agents.kafka import quotas
from driftwire.agents.kafka.causes import refusals
from driftwire.agents.kafka.cluster import Cluster
from driftwire.agents.kafka.connection import TRANSIENT, Connection
from driftwire.agents.kafka.group_offsets import GroupOffsets
from driftwire.agents.kafka.hidden import HiddenTopics
from driftwire.agents.kafka.protocol.metadata import TopicInfo
from driftwire.agents.kafka.topics import refuse_during_resize
from driftwire.agents.routing import fingerprint
from driftwire.agents.runtime.app import App
from driftwire.agents.runtime.slots import slot_of
from driftwire.schemas.config import Config
from driftwire.schemas.errors import RunError

log = logging.getLogger(__name__)

UNHEALTHY_AFTER_SECONDS = 60  # without a finished round, after which /healthz fails
UNREADY_AFTER_SECONDS = 15  # and after which /readyz does
HANDOVER_BYTES = 32 << 20  # of state worth saving at a rebalance; beyond it a replay is quicker
HANDOVER_SECONDS, SHUTDOWN_SECONDS = 8, 20
PROGRESS_SECONDS = 0.1  # between commits of detect's offsets, while ingest paces itself by them


class Worker:
    def __init__(self, config: Config, connection: Connection, data_dir: Path, url: str) -> None:
        self.config, self.url = config, url
        self.app = App(config, connection, data_dir, url)
        self._lookup = Cluster(connection)
        offsets = GroupOffsets(self._lookup.client, config.app, self.app.consumer.member)
        self._context = Context(config, connection, offsets, self.app.store, self._fail, data_dir)
        self._writer = LogWriter(self._context)
        self.detect_agent = DetectAgent(self._context, self._lookup, self._writer)
        self.ingest_agent = IngestAgent(self._context, self._writer, self._may_ingest)
        self._agents = (self.ingest_agent, self.detect_agent)
        self._hidden = HiddenTopics(config, self.ingest_agent.fetcher)
        self._unread = Unread(config)
        self._sources: dict[str, TopicInfo] | None = None
        self._slot_of: dict[TopicPartition, int] = {}  # for every source partition
        self._own: dict[str, str] = {}  # the ids of the app's own topics
        self._gone: set[str] = set()
        self._joined = self._was_ready = self._has_our_routing = False
        self._stopping = asyncio.Event()
        self._error: BaseException | None = None
        self.app.add_agent(self.ingest_agent, [], self._fail)  # its topics come and go: see `_discover`
        self.app.add_agent(self.detect_agent, [config.log_topic], self._fail)
        self.app.on_partitions_revoked.connect(self._on_revoked)
        self.app.on_partitions_assigned.connect(self._on_assigned)

    def not_ready(self) -> str | None:
        """Why this worker is not consuming, if it is not."""
        checks = {
            "starting": self._sources is None,
            "stopping": self._stopping.is_set(),
            f"cannot reach {refusals() or 'Kafka'}": any(agent.failing for agent in self._agents),
            "joining the group": not self._joined,
            f"no progress for {UNREADY_AFTER_SECONDS} s": self._stalled(UNREADY_AFTER_SECONDS),
            "recovering state": not self.detect_agent.recovered,
            "finding its place in the sources": not self.ingest_agent.positioned,
        }
        return next((reason for reason, holds in checks.items() if holds), None)

    def not_healthy(self) -> str | None:
        """Why this worker should be restarted, if it should."""
        return (
            f"no progress for {UNHEALTHY_AFTER_SECONDS} s" if self._stalled(UNHEALTHY_AFTER_SECONDS) else None
        )

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Until `stop`, or a failure that trying again will not mend."""
        clients = [self._lookup, *(agent.fetcher for agent in self._agents)]
        for agent in self._agents:
            agent.progressed = time.monotonic()
        await asyncio.gather(*(client.start() for client in clients))
        await self._discover()
        with suppress(*TRANSIENT):
            await self._check_routing()
        starting = self._context.spawn(self.app.start())
        chores = [
            self._context.spawn(self._repeat(chore))
            for chore in (
                self._discover,
                self._report,
                self._commit_progress,
                self.detect_agent.checkpoint_due,
                partial(self.detect_agent.tick_due, self._unread.why),
            )
        ]
        await self._stopping.wait()
        log.info("stopping")
        if self._error is None and not any(agent.failing for agent in self._agents):
            await self._hand_over(float("inf"), SHUTDOWN_SECONDS)
        for task in (starting, *chores):
            task.cancel()
        with suppress(*TRANSIENT):
            async with asyncio.timeout(5):
                await self.app.consumer.leave()
                await self.detect_agent.assign(set())
        if self._error:
            raise self._error

    def _may_ingest(self) -> bool:
        """Detect would skip what is sent under another routing. A partition's owner has checked its own."""
        is_checked = self._has_our_routing or bool(self.detect_agent.owners)
        return self._joined and self.detect_agent.recovered and is_checked

    async def _check_routing(self) -> None:
        """By what the owners last committed. That needs no partition, so it disturbs no running worker."""
        config = self.config
        partitions = [TopicPartition(config.log_topic, number) for number in range(config.kafka.partitions)]
        for at in (await self._context.group.committed(partitions)).values():
            if (noted := Progress.read(at.metadata)).changelog_id == self._own.get(config.changelog_topic):
                if noted.routing != fingerprint(self._context.router.routing):
                    raise other_routing(config.kafka.partitions)
                self._has_our_routing = True

    def _stalled(self, seconds: float) -> bool:
        return any(
            agent.progressed and time.monotonic() - max(agent.progressed, quotas.held_until()) > seconds
            for agent in self._agents
        )

    def _fail(self, error: BaseException) -> None:
        self._error = self._error or error
        self.stop()

    async def _on_revoked(self, _app: Any, _revoked: Any, **_: Any) -> None:
        self._joined = False
        await self._hand_over(HANDOVER_BYTES, HANDOVER_SECONDS)

    async def _on_assigned(self, _app: Any, assigned: Any, **_: Any) -> None:
        if self._stopping.is_set():
            return
        sources, internal = self._source_share(), {partition.partition for partition in assigned}
        metrics.REBALANCES.inc()
        log.info("assigned %d source and %d internal partitions", len(sources), len(internal))
        await self.detect_agent.assign(internal)
        self.ingest_agent.assign(self._source_share())  # topics may have come meanwhile
        self._joined = True
        for agent in self._agents:
            agent.stopped = False

    async def _hand_over(self, most_bytes: float, seconds: float) -> None:
        """Commit and checkpoint, so that the next owner replays less. Exactness does not depend on this."""

        async def save() -> None:
            async with self.ingest_agent.lock:
                await self.ingest_agent.commit()
            await self.detect_agent.checkpoint_all(most_bytes)
            await self.detect_agent.commit()

        for agent in self._agents:
            agent.stopped = True
        # Not cancelled when time is up, as that would drop the state of the partitions that stay.
        self._saving = self._context.spawn(save())
        await asyncio.wait([self._saving], timeout=seconds)

    async def _repeat(self, chore: Callable[[], Awaitable[float | None]]) -> None:
        """A chore returns the seconds until its next turn, or None for 1 second."""
        pause = None
        while True:
            await asyncio.sleep(pause or 1)
            try:
                pause = await chore()
            except TRANSIENT as error:
                self._context.will_retry("ingest", "could not reach Kafka", error)

    async def _discover(self) -> float:
        """Resolve the globs. On a cluster with very many topics this is done less often."""
        started = time.thread_time()
        topics = await self._lookup.describe(None)
        sources = {topic: topics[topic] for topic in self.config.sources_of(list(topics))}
        cost = time.thread_time() - started
        refuse_during_resize(self.config, topics)
        self._check_own(topics)
        await self._hidden.check(sources)
        self._unread.notice(sources)
        if sources != self._sources:
            globs = ", ".join(glob for source in self.config.sources for glob in source.topics)
            log.info("source topics that match %s: %s", globs, len(sources) or "none yet that we may see")
            self.ingest_agent.notice(sources)
            partitions = [
                TopicPartition(t, n) for t, topic in sources.items() for n in range(topic.partitions)
            ]
            self._sources, self._slot_of = sources, {p: slot_of(*p) for p in partitions}
            self.app.assignor.loads = Counter(self._slot_of.values())
            if self._joined:
                self.ingest_agent.assign(self._source_share())
        if self._joined and self.app.assignor.would_even_out():
            await self.app.consumer.rebalance()
        return min(max(cost * 300, 2.0), 20.0)

    def _source_share(self) -> set[TopicPartition]:
        slots = self.app.assignor.slots
        return {partition for partition, slot in self._slot_of.items() if slot in slots}

    def _check_own(self, topics: dict[str, TopicInfo]) -> None:
        """Stop if a topic of ours is new, or missing twice in a row. Once may be stale metadata."""
        self._own = {name: topics[name].id for name in self.config.own_topics if name in topics} | self._own
        gone = {name for name, known in self._own.items() if name not in topics or topics[name].id != known}
        if sure := gone & (self._gone | topics.keys()):
            raise RunError(f"the topic {min(sure)} was deleted; start the worker again to have it made anew")
        self._gone = gone

    async def _commit_progress(self) -> float:
        if self._joined:
            await self.detect_agent.commit_if_due()
        return PROGRESS_SECONDS

    async def _report(self) -> None:
        await self.app.consumer.check()
        if self._joined:
            await self.ingest_agent.commit_if_due()
            if not (self._has_our_routing or self.detect_agent.owners):
                await self._check_routing()
        ready = self.not_ready() is None
        if ready and not self._was_ready:
            log.info("ready")
        self._was_ready = ready
