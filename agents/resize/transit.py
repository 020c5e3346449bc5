"""The resize topic, which holds the new partitions' pages while the topics that they go to are replaced.

All is written under one transactional id, so a later resize fences an earlier one.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import islice
from typing import Literal

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from pydantic import BaseModel, ConfigDict, ValidationError

from driftwire.agents.delivery import changelog, pages
from driftwire.agents.detect import snapshot
from driftwire.agents.detect.step import Detect
from driftwire.agents.kafka.connection import Connection, abandon
from driftwire.agents.kafka.coordinators import TRANSACTION_TIMEOUT_SECONDS
from driftwire.agents.kafka.fetcher import FETCH_BYTES, Fetcher
from driftwire.agents.kafka.topics import Settings, create, existing, settings_of
from driftwire.agents.routing import Routing, routing_of
from driftwire.schemas.config import Config
from driftwire.schemas.errors import NewerFormat, RunError

PAGES_PER_COMMIT = 16
_PLAN, _CONFIRMED = b"plan", b"confirmed"  # the other keys are `partition/page`


class Plan(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: Literal[1] = 1
    start: int  # the offset in the resize topic before which nothing belongs to this plan
    streams: int = 0
    segments: list[changelog.Segment] = []  # by new partition
    topics: dict[str, tuple[int, Settings]] = {}  # those to replace: their replicas, and their own settings
    routing: Routing = ()  # not written if it is empty


class Transit:
    def __init__(
        self, admin: AIOKafkaAdminClient, config: Config, producer: AIOKafkaProducer, fetcher: Fetcher
    ) -> None:
        self._admin, self._config, self._producer, self._fetcher = admin, config, producer, fetcher
        self._partition = TopicPartition(config.resize_topic, 0)
        self._draft: Plan | None = None

    async def committed_plan(self) -> Plan | None:
        await self.confirm()  # which also waits for the new topic's leader
        plans = [value async for key, value in self._fetcher.scan(self._partition) if key == _PLAN]
        try:
            return Plan.model_validate_json(plans[-1]) if plans else None
        except ValidationError:
            raise NewerFormat("the plan of an unfinished resize") from None

    async def confirm(self) -> int:
        """Raises if another resize has begun. Returns an offset before all that is written next."""
        return await self._commit([(self._partition, _CONFIRMED, b"")])

    async def add(self, detect: Detect) -> None:
        """The state of the next new partition."""
        self._draft = draft = self._draft or Plan(start=await self.confirm())
        number, size, count = len(draft.segments), snapshot.size(detect, True), 0
        cut = enumerate(pages.cut(snapshot.take(detect, True)))
        while some := list(islice(cut, PAGES_PER_COMMIT)):
            await self._commit([(self._partition, b"%d/%d" % (number, n), page) for n, page in some])
            count += len(some)
        draft.segments.append(changelog.Segment(0, count, size, 0))
        draft.streams += len(detect.watch.streams)

    async def commit_plan(self) -> Plan:
        assert self._draft
        names = [self._config.log_topic, self._config.changelog_topic]
        settings = await settings_of(self._admin, names, own=True)
        for topic in await self._admin.describe_topics(names):
            replicas = len(topic["partitions"][0]["replicas"])
            self._draft.topics[topic["topic"]] = replicas, settings[topic["topic"]]
        self._draft.routing = routing_of(self._config.rules)
        plan = self._draft.model_dump_json(exclude=None if self._draft.routing else {"routing"})
        await self._commit([(self._partition, _PLAN, plan.encode())])
        return self._draft

    async def deliver(self, plan: Plan) -> None:
        """Replace the internal topic and the changelog, and copy the state in."""
        count, topic = len(plan.segments), self._config.changelog_topic
        await self.confirm()
        log_id = await self._replace_topics(plan)
        while len(await self._producer.partitions_for(topic)) != count:
            await self._producer.client.force_metadata_update()
        due: list[tuple[TopicPartition, bytes, bytes | None]] = []
        async for key, value in self._fetcher.scan(self._partition, plan.start):
            if key == _PLAN:
                break
            if key != _CONFIRMED:
                number, page = map(int, key.split(b"/"))
                due.append((TopicPartition(topic, number), changelog.page_key(page), value))
            if len(due) == PAGES_PER_COMMIT:
                await self._commit(due)
                due = []
        for number, segment in enumerate(plan.segments):
            for entry in changelog.Manifest(log_id, count, 0, (segment,), plan.routing), changelog.Emitted():
                due.append((TopicPartition(topic, number), *entry.write()))
        await self._commit(due)
        await self._verify(plan)

    async def end(self) -> None:
        await self.confirm()
        await self._delete([self._config.resize_topic])
        async with asyncio.timeout(TRANSACTION_TIMEOUT_SECONDS):
            while await existing(self._admin, [self._config.resize_topic]):
                await asyncio.sleep(0.1)

    async def _verify(self, plan: Plan) -> None:
        """Read the copy back, as the resize topic holds the only other."""
        for number, segment in enumerate(plan.segments):
            partition = TopicPartition(self._config.changelog_topic, number)
            keys = {key async for key, _ in self._fetcher.scan(partition)}
            if keys != {*segment.page_keys(), changelog.MANIFEST, changelog.EMITTED}:
                raise RunError(f"{partition.topic}:{number} does not hold what was written; resize again")

    async def _replace_topics(self, plan: Plan) -> str:
        """Returns the id of the new internal topic."""
        names, count = list(plan.topics), len(plan.segments)
        old = {topic.id for topic in (await existing(self._admin, names)).values()}
        await self._delete(names)
        new = [NewTopic(n, count, replicas, topic_configs=own) for n, (replicas, own) in plan.topics.items()]
        async with asyncio.timeout(TRANSACTION_TIMEOUT_SECONDS):
            while True:
                for name, code, message in (await self._admin.create_topics(new)).topic_errors:
                    if code and code != errors.TopicAlreadyExistsError.errno:  # or is still being deleted
                        raise RunError(
                            f"cannot create the topic {name}: {message}; mend that, and resize again"
                        )
                found = await existing(self._admin, names)
                if [topic.partitions for topic in found.values() if topic.id not in old] == [count, count]:
                    return found[self._config.log_topic].id
                await asyncio.sleep(0.2)

    async def _delete(self, names: list[str]) -> None:
        for name, code in (await self._admin.delete_topics(names)).topic_error_codes:
            if code and code != errors.UnknownTopicOrPartitionError.errno:
                raise RunError(
                    f"cannot delete the topic {name} ({errors.for_code(code).message}); resize again as a "
                    "user who may, on brokers with delete.topic.enable=true"
                )

    async def _commit(self, records: Iterable[tuple[TopicPartition, bytes, bytes | None]]) -> int:
        """Returns the offset of the first."""
        producer = self._producer
        async with asyncio.timeout(TRANSACTION_TIMEOUT_SECONDS):
            await producer.begin_transaction()
            sent = [await producer.send(to.topic, value, key, to.partition) for to, key, value in records]
            first, *_ = await asyncio.gather(*sent)
            await producer.commit_transaction()
        return int(first.offset)


@asynccontextmanager
async def in_transit(
    admin: AIOKafkaAdminClient, connection: Connection, config: Config
) -> AsyncIterator[Transit]:
    kept = {"cleanup.policy": "compact", "max.message.bytes": "1048588"}  # so that no retention applies
    await create(admin, config, {config.resize_topic: kept}, single=[config.resize_topic])
    async with asyncio.timeout(TRANSACTION_TIMEOUT_SECONDS):
        producer = await connection.producer(transactional_id=f"{config.app}-resize", retry_backoff_ms=25)
    try:
        async with Fetcher(connection, FETCH_BYTES) as fetcher:
            yield Transit(admin, config, producer, fetcher)
    finally:
        await abandon(producer)
