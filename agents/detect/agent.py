"""The detect agent's work: this worker's internal partitions."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from aiokafka import TopicPartition

from driftwire.agents import metrics
from driftwire.agents.delivery.base_agent import BaseAgent
from driftwire.agents.delivery.context import Context
from driftwire.agents.delivery.owner import Owner
from driftwire.agents.delivery.published import Published
from driftwire.agents.delivery.task import PartitionTask
from driftwire.agents.delivery.writer import LogWriter
from driftwire.agents.kafka.cluster import Cluster
from driftwire.agents.kafka.fetcher import Fetched
from driftwire.agents.kafka.group_offsets import Committed, Offsets
from driftwire.schemas.events import SEVERITIES

# While this much was applied since the last commit, or a join is crowded, ingest is waiting to hear of it.
BUSY_BYTES, QUIET_COMMIT_SECONDS = 64 << 10, 1.0
# Checkpoints keep a replay of all this worker's partitions near this many CPU-seconds, or near the time that
# their state takes to save if that is longer.
REPLAY_SECONDS, FIELDS_SAVED_PER_SECOND = 8.0, 10_000
HURRY_AT, HOLD_AT = 1.2, 1.5  # times as much work: checkpoints no longer rest; and detection waits for them
MOST_HOLD_SECONDS = 3  # in one round, so that events and probes go on


class DetectAgent(BaseAgent):
    stage = "detect"

    def __init__(self, context: Context, lookup: Cluster, writer: LogWriter) -> None:
        super().__init__(context, 1 << 20)
        self._lookup, self._writer = lookup, writer
        self._published = Published(context, lookup)
        self.owners: dict[int, Owner] = {}
        self._applied, self._reported = 0, 0.0
        metrics.STREAMS.set_function(lambda: sum(len(task.detect.watch.streams) for task in self.tasks))
        for severity in SEVERITIES[1:]:
            metrics.OPEN_ALERTS.labels(severity).set_function(partial(self._open_alerts, severity))
        metrics.REPLAY.set_function(lambda: sum(task.work for task in self.tasks))
        metrics.LAG.labels(self.stage).set_function(self.lag)
        metrics.PARTITIONS.labels(self.stage).set_function(lambda: len(self.owners))

    @property
    def tasks(self) -> list[PartitionTask]:
        return [owner.task for owner in self.owners.values() if owner.task]

    @property
    def recovered(self) -> bool:
        return len(self.tasks) == len(self.owners)

    def lag(self) -> int:
        return sum(max(task.end - task.position, 0) for task in self.tasks)

    def _open_alerts(self, severity: str) -> int:
        troubles = [t for task in self.tasks for t in task.detect.watch.streams.troubles.copy().values()]
        return sum(t.alert["severity"] == severity for t in troubles if t.alert and not t.alert["muted"])

    async def assign(self, numbers: set[int]) -> None:
        """Partitions that stay keep their state. A worker that held one meanwhile has fenced us."""
        await asyncio.gather(*[self.owners.pop(number).close() for number in set(self.owners) - numbers])
        for number in sorted(numbers - set(self.owners)):
            self.owners[number] = Owner(self.context, self._lookup, self._writer, self._published, number)

    async def positions(self) -> dict[TopicPartition, int]:
        return {o.partition: o.task.position for o in self.owners.values() if o.task and not o.task.is_paused}

    def epochs(self) -> dict[TopicPartition, int]:
        return {owner.partition: owner.task.epoch for owner in self.owners.values() if owner.task}

    def pace(self) -> tuple[float, float]:
        is_steady = self.recovered and not any(task.reconciliation for task in self.tasks)
        return 0.02, 1.0 if is_steady else 0.1

    def offsets(self) -> Offsets:
        """These are for lag tools. Recovery goes by the manifest."""
        return {o.partition: Committed(o.task.settled, o.note) for o in self.owners.values() if o.task}

    async def process(self, fetches: list[Fetched]) -> None:
        await self._wait_for_checkpoints()
        owned = [(self.owners.get(fetched.partition.partition), fetched) for fetched in fetches]
        await asyncio.gather(*[owner.consume(fetched) for owner, fetched in owned if owner])
        for owner, fetched in owned:
            if owner and owner.task and owner.task.position > fetched.position:
                self.fetcher.put_back(fetched, owner.task.position)
                self._applied += len(fetched.data)
        if self.lag():
            self.hurry()

    async def commit_if_due(self) -> None:
        is_busy = self._applied >= BUSY_BYTES or any(task.limits for task in self.tasks)
        if is_busy or time.monotonic() - self._reported >= QUIET_COMMIT_SECONDS:
            if all(task.settled == task.position for task in self.tasks):
                self._applied = 0
            self._reported = time.monotonic()
            await super().commit_if_due()

    async def tick_due(self, why_unread: Callable[[str], str | None]) -> None:
        for owner in list(self.owners.values()):
            await owner.tick_if_due(why_unread)

    async def checkpoint_due(self) -> None:
        """One partition at a time, which bounds the memory that snapshots take."""
        for owner in list(self.owners.values()):
            if owner.task and await owner.task.checkpoint_is_due():
                await owner.checkpoint()
        for owner in sorted(self.owners.values(), key=lambda owner: -owner.task.work if owner.task else 0):
            if (
                owner.task
                and self._replay_share() >= 1
                and await owner.task.checkpoint_is_due(is_wanted=True)
            ):
                await owner.checkpoint()

    def _replay_share(self) -> float:
        """The work since the last checkpoints, as a share of what is allowed."""
        tasks = [task for task in self.tasks if not task.reconciliation]
        fields = sum(task.detect.watch.streams.field_count for task in tasks)
        return sum(task.work for task in tasks) / max(REPLAY_SECONDS, fields / FIELDS_SAVED_PER_SECOND)

    async def _wait_for_checkpoints(self) -> None:
        """Under a backlog they would otherwise never get the processor."""
        share, deadline = self._replay_share(), time.monotonic() + MOST_HOLD_SECONDS
        for task in self.tasks:
            task.hurried = share >= HURRY_AT
        while self._replay_share() >= HOLD_AT and time.monotonic() < deadline:
            await asyncio.sleep(0.05)

    async def checkpoint_all(self, most_bytes: float) -> None:
        """Publish waiting events, and checkpoint for the next owners if that takes at most `most_bytes`."""
        await asyncio.gather(*[owner.publish() for owner in self.owners.values()])
        tasks = self.tasks
        if sum([await task.unsaved() for task in tasks]) <= most_bytes:
            two = asyncio.Semaphore(2)

            async def save(owner: Owner) -> None:
                async with two:
                    await owner.checkpoint()

            for task in tasks:
                task.hurried = True
            await asyncio.gather(*map(save, list(self.owners.values())))
            for task in tasks:
                task.hurried = False
