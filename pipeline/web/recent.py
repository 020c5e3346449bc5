"""The fleet's recent episodes, from the event topics."""

import heapq
from collections.abc import AsyncGenerator, Callable, Iterable
from contextlib import suppress

from driftwire.agents.kafka.connection import Connection
from driftwire.pipeline.clients.following import following
from driftwire.pipeline.clients.validation import checked_event
from driftwire.pipeline.web.episodes import UNLISTED, Episode, Episodes
from driftwire.pipeline.web.on_demand import OnDemand
from driftwire.schemas.config import Config
from driftwire.schemas.events import OUTPUT_OF, Event

OFFSETS = 4000  # of each topic, shared among its partitions; transaction markers take some
KEPT = 2000
SHOWN = 40


class Recent(OnDemand):
    what = "Episodes"

    def __init__(self, config: Config, connection: Connection, started: Callable[[], object]) -> None:
        super().__init__(started)
        self._connection = connection
        self._topics = {config.output_topics[out] for kind, out in OUTPUT_OF.items() if kind not in UNLISTED}
        self._last = max(OFFSETS // config.kafka.partitions, 50)
        self._episodes = Episodes(KEPT)

    async def newest(self, matches: Callable[[str, str], bool]) -> list[Episode]:
        """Those of the streams that match by topic and key. Cleared warnings have a quota of their own."""
        await self.load()
        own = [episode for episode in self._episodes if matches(episode.topic, episode.key)]
        return [
            episode
            for cleared in (False, True)
            for episode in heapq.nlargest(
                SHOWN,
                (episode for episode in own if (episode.state == "cleared") == cleared),
                key=lambda episode: _order(episode.time),
            )
        ]

    async def _reads(self) -> AsyncGenerator[None]:
        try:
            async with following(self._connection, self._topics) as follower:
                await follower.keep_to_last(self._last, rewind=True)
                while True:
                    self._take(await follower.next())
                    yield
                    await follower.keep_to_last(self._last)
        finally:
            self._episodes = Episodes(KEPT)

    def _take(self, events: Iterable[Event]) -> None:
        usable = []
        for event in events:
            with suppress(ValueError):  # of a type that we do not know, or not written by driftwire
                if event["type"] not in UNLISTED:
                    usable.append(checked_event(event))
        for event in sorted(usable, key=lambda event: _order(event["time"])):
            self._episodes.add(event)


def _order(when: str) -> str:
    """Events' times sort as text, but for the `Z`, which would put 10:00:00 after 10:00:00.5."""
    return when.removesuffix("Z")
