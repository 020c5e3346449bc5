"""An owner that has been fenced."""

import asyncio
from types import SimpleNamespace

import pytest

from agents.delivery import table
from agents.delivery.context import Context
from agents.delivery.outlet import Outlet
from agents.kafka.connection import TRANSIENT, Connection
from agents.kafka.topics import ensure_topics


def test_it_commits_nothing_and_every_try_fails_in_a_way_that_recovery_handles(app):
    applied = []

    async def scenario():
        context = Context(app.config, Connection(app.config.kafka), None, None, None)
        await ensure_topics(context.connection, app.config)
        store = SimpleNamespace(apply=applied.extend)
        zombie, heir = await Outlet.fence(context, 0, store), await Outlet.fence(context, 0, store)
        for _ in range(3):
            with pytest.raises(TRANSIENT):
                await zombie.commit([], [table.emitted(1)])
        await heir.commit([], [table.emitted(2)])
        await asyncio.gather(zombie.close(), heir.close())

    asyncio.run(scenario())
    expected = [table.emitted(2)[1]]
    assert [record.value() for record in app.records(app.config.changelog_topic)] == expected
    assert [change.value for change in applied] == expected
