"""Events that wait to be committed. Detection goes on meanwhile, so a slow commit does not hold it up."""

import asyncio
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

from driftwire.agents.delivery import changelog
from driftwire.agents.delivery.context import ChangelogRecord, Context
from driftwire.agents.delivery.transactions import Outgoing, TransactionalProducer

MOST_EVENTS = 5000  # with this many waiting, detection waits too


class _Round(NamedTuple):
    """The events of the entries from `start` up to `end`."""

    start: int
    end: int
    events: list[Outgoing]


class Outbox:
    """Makes one transaction at a time. After one has failed, or was cancelled, it makes no more."""

    def __init__(self, context: Context, producer: TransactionalProducer, emitted: changelog.Emitted) -> None:
        self._context, self._producer = context, producer
        self.emitted = emitted  # as last committed
        self._waiting: list[_Round] = []  # until their commit has succeeded
        self._posted = asyncio.Event()
        self._commit_lock = asyncio.Lock()
        self._failed = False

    def settled(self, position: int) -> int:
        """The offset, up to `position`, below which no event is waiting."""
        return self._waiting[0].start if self._waiting else position

    async def post(self, start: int, end: int, events: list[Outgoing]) -> None:
        """Queue the events of these entries, and return at once unless very many are waiting."""
        self._waiting.append(_Round(start, end, events))
        self._posted.set()
        if sum(len(waiting.events) for waiting in self._waiting) >= MOST_EVENTS:
            await self.publish()

    async def run(self) -> None:
        """Publish whatever is posted, until a commit fails."""
        while True:
            await self._posted.wait()
            self._posted.clear()
            await self.publish()

    async def publish(self, writes: Sequence[changelog.Write] = (), late: Sequence[Outgoing] = ()) -> None:
        """Commit as one: `late`, all waiting events, the offset through which they go, and these writes."""
        async with self._commit_lock:
            rounds = self._waiting.copy()
            if rounds or writes:
                events = [*late, *(event for waiting in rounds for event in waiting.events)]
                emitted = replace(self.emitted, offset=rounds[-1].end) if rounds else self.emitted
                async with self._context.large_transactions if len(events) >= MOST_EVENTS else nullcontext():
                    await self._commit(events, [*writes, emitted.write()])
                self.emitted = emitted
                del self._waiting[: len(rounds)]

    async def write(self, pages: Sequence[changelog.Write]) -> list[ChangelogRecord]:
        """Commit pages alone: a long transaction with events in it would hold up their topic's readers."""
        async with self._commit_lock:
            changes = await self._commit([], pages)
        await self._producer.stored()  # or pages would pile up in memory
        return changes

    async def _commit(
        self, events: list[Outgoing], writes: Sequence[changelog.Write]
    ) -> list[ChangelogRecord]:
        if self._failed:
            raise ConnectionAbortedError("an earlier commit failed")
        self._failed = True
        changes = await self._producer.commit(events, writes)
        self._failed = False
        return changes
