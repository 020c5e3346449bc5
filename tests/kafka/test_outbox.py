"""Detection runs ahead of its events' commits, and nothing that is stored runs ahead with it."""

import asyncio
import json
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from driftwire.agents.delivery import changelog, outbox
from driftwire.agents.delivery.context import Context
from driftwire.agents.delivery.task import PartitionTask
from driftwire.agents.delivery.transactions import TransactionalProducer
from driftwire.agents.delivery.writer import LogWriter
from driftwire.agents.detect.step import Detect
from driftwire.agents.kafka.connection import TRANSIENT, Connection
from driftwire.agents.kafka.fetcher import Fetcher
from driftwire.agents.kafka.topics import ensure_topics
from tests.agents.log import ingested


@asynccontextmanager
async def owning(app):
    """A task whose outbox nobody runs, and a way to give it entries that raise one dead letter each."""
    context = Context(app.config, Connection(app.config.kafka), None, None, None)
    await ensure_topics(context.connection, app.config)
    store = SimpleNamespace(apply=lambda changes: None, keys=list)
    producer, writer = await TransactionalProducer.fence(context, 0, store), LogWriter(context)
    stored = changelog.Restored(
        Detect(app.config.rules), changelog.Manifest("log", 4, 0, ()), changelog.Emitted()
    )
    task, fetcher = PartitionTask(context, producer, store, stored), Fetcher(context.connection, 1 << 20)
    await fetcher.start()

    async def give():
        await writer.append({0: ingested([b"{broken"], task.position)})
        (fetched,) = await fetcher.fetch({TopicPartition(app.config.log_topic, 0): task.position}, 10)
        await task.consume(fetched)

    try:
        yield SimpleNamespace(
            task=task, give=give, fence=lambda: TransactionalProducer.fence(context, 0, store)
        )
    finally:
        await asyncio.gather(producer.close(), writer.close(), fetcher.close())


def committed(app):
    """How many events there are, and the offsets in the table."""
    records = [r for r in app.records(app.config.changelog_topic) if not r.key().startswith(changelog.PAGE)]
    return len(app.events()), [(r.key(), json.loads(r.value())["offset"]) for r in records]


def test_events_that_wait_share_a_transaction_and_hold_the_reported_offset_back(app):
    async def scenario():
        async with owning(app) as own:
            for _ in range(3):
                await own.give()
            assert (own.task.position, own.task.settled) == (3, 0)
            publishing = asyncio.create_task(own.task.outbox.publish())
            await asyncio.sleep(0)
            await own.give()  # too late for that transaction
            await publishing
            assert (own.task.position, own.task.settled) == (4, 3)

    asyncio.run(scenario())
    assert committed(app) == (3, [(changelog.EMITTED, 3)])


def test_a_manifest_takes_the_waiting_events_with_it(app):
    async def scenario():
        async with owning(app) as own:
            await own.give()
            await own.give()
            await own.task.checkpoint()

    asyncio.run(scenario())
    assert committed(app) == (2, [(changelog.MANIFEST, 2), (changelog.EMITTED, 2)])


def test_detection_waits_once_too_many_events_do(app, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_EVENTS", 2)

    async def scenario():
        async with owning(app) as own:
            for _ in range(3):
                await own.give()

    asyncio.run(scenario())
    assert committed(app) == (2, [(changelog.EMITTED, 2)])


def test_after_a_failed_commit_nothing_counts_as_settled_and_no_checkpoint_is_written(app):
    async def scenario():
        async with owning(app) as own:
            await own.give()
            await (await own.fence()).close()
            with pytest.raises(TRANSIENT):
                await own.task.outbox.run()
            with pytest.raises(ConnectionAbortedError, match="an earlier commit failed"):
                await own.task.checkpoint()
            assert own.task.settled == 0

    asyncio.run(scenario())
    assert committed(app) == (0, [])
