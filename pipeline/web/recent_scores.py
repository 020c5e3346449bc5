"""The fleet's latest scores, from their topic."""

from collections import deque
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from typing import Any

from driftwire.agents.kafka.connection import Connection
from driftwire.pipeline.clients.following import following
from driftwire.pipeline.clients.validation import checked_event
from driftwire.pipeline.web.on_demand import OnDemand
from driftwire.pipeline.web.scores import Scores
from driftwire.schemas.config import Config
from driftwire.schemas.events import Event

KEPT = 20_000  # events, shared among the topic's partitions


class RecentScores(OnDemand):
    what = "Scores"

    def __init__(self, config: Config, connection: Connection, started: Callable[[], object]) -> None:
        super().__init__(started)
        self._connection, self._topic = connection, config.all_outputs["scores"]
        self._last = max(KEPT // config.kafka.partitions, 50)
        self._events: deque[Event] = deque(maxlen=KEPT)

    async def of(self, topic: str, key: str) -> list[dict[str, Any]]:
        await self.load()
        scores = Scores()
        for event in self._events:
            if (event["topic"], event["key"]) == (topic, key):
                with suppress(ValueError):  # not written by driftwire
                    if (checked := checked_event(event))["type"] == "score":
                        scores.add(checked)
        return scores.of(topic, key)

    async def _reads(self) -> AsyncGenerator[None]:
        try:
            async with following(self._connection, [self._topic]) as follower:
                await follower.keep_to_last(self._last, rewind=True)
                while True:
                    self._events.extend(await follower.next())
                    yield
                    await follower.keep_to_last(self._last)
        finally:
            self._events.clear()
