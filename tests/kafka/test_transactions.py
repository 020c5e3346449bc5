"""An owner that has been fenced, or whose disk is slow or fails."""

import asyncio
import threading
from types import SimpleNamespace

import pytest

from driftwire.agents.delivery import changelog
from driftwire.agents.delivery.context import Context, Damaged
from driftwire.agents.delivery.transactions import TransactionalProducer
from driftwire.agents.kafka.connection import TRANSIENT, Connection
from driftwire.agents.kafka.topics import ensure_topics


def test_a_fenced_one_commits_nothing_and_every_try_fails_in_a_way_that_recovery_handles(app):
    applied = []

    async def scenario():
        context = Context(app.config, Connection(app.config.kafka), None, None, None)
        await ensure_topics(context.connection, app.config)
        store = SimpleNamespace(apply=applied.extend)
        zombie, heir = (
            await TransactionalProducer.fence(context, 0, store),
            await TransactionalProducer.fence(context, 0, store),
        )
        for _ in range(3):
            with pytest.raises(TRANSIENT):
                await zombie.commit([], [changelog.Emitted(1).write()])
        await heir.commit([], [changelog.Emitted(2).write()])
        await heir.stored()
        await asyncio.gather(zombie.close(), heir.close())

    asyncio.run(scenario())
    expected = [changelog.Emitted(2).write()[1]]
    assert [record.value() for record in app.records(app.config.changelog_topic)] == expected
    assert [change.value for change in applied] == expected


def test_commits_do_not_wait_for_the_disk_and_nothing_is_stored_after_a_failed_write(app):
    tried, unstuck = [], threading.Event()

    def apply(changes):
        assert unstuck.wait(60)
        tried.extend(change.value for change in changes)
        if len(tried) == 2:
            raise Damaged("the disk is full")

    async def scenario():
        context = Context(app.config, Connection(app.config.kafka), None, None, None)
        await ensure_topics(context.connection, app.config)
        producer = await TransactionalProducer.fence(context, 0, SimpleNamespace(apply=apply))
        for offset in range(3):
            await producer.commit([], [changelog.Emitted(offset).write()])
        assert not tried
        unstuck.set()
        with pytest.raises(Damaged, match="the disk is full"):
            await producer.stored()
        with pytest.raises(Damaged, match="the disk is full"):
            await producer.commit([], [changelog.Emitted(3).write()])
        await producer.close()

    asyncio.run(scenario())
    values = [changelog.Emitted(offset).write()[1] for offset in range(3)]
    assert [record.value() for record in app.records(app.config.changelog_topic)] == values
    assert tried == values[:2]
