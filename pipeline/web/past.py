"""Searches all that the event topics still keep, and then follows them. No flood can push an event out."""

import glob
import heapq
from collections.abc import AsyncGenerator, Iterable, Iterator
from contextlib import suppress
from typing import Any

from driftwire.agents.kafka.connection import DENIED, denied
from driftwire.pipeline.clients.following import following
from driftwire.pipeline.clients.history import changes_of, find_excerpt
from driftwire.pipeline.clients.selection import Selection
from driftwire.pipeline.clients.validation import checked_event
from driftwire.pipeline.pages.episodes import UNLISTED, Episode, Episodes
from driftwire.pipeline.web.on_demand import Cluster, EventReader, OnDemand
from driftwire.pipeline.web.paging import first_of
from driftwire.schemas.events import OUTPUT_OF, Event
from driftwire.schemas.excerpts import Excerpt

MOST_EPISODES = 10_000  # of one stream that are confirmed, and as many others
MOST_EVENTS, PAGE = 5000, 100
_LISTED = ("id", "type", "topic", "key", "time", "summary", "severity", "episode", "recovers")
_OF_ALERTS = ("state", "reason", "muted", "acknowledged")


class _Search(EventReader):
    def __init__(self, cluster: Cluster, selection: Selection) -> None:
        super().__init__(cluster)
        self.selection = selection

    async def _reads(self) -> AsyncGenerator[None]:
        async with following(self._connection, self.selection.outputs, True, self.selection) as follower:
            while True:
                async for events in self._to_end(follower):
                    self._take(events)
                yield


class StreamEpisodes(_Search):
    what = "Episodes"

    def __init__(self, cluster: Cluster, topic: str, key: str) -> None:
        types, self._stream = frozenset(OUTPUT_OF).difference(UNLISTED), (topic, key)
        super().__init__(cluster, Selection(cluster.config, glob.escape(key), glob.escape(topic), types))

    def newest(self, most: int, wanted: Iterable[str | None]) -> tuple[list[Episode], int]:
        """So many that were confirmed, so many others, and these ids. Also how many are left out."""
        episodes, ids = sorted(self._episodes, key=lambda episode: in_time(episode.time)), set(wanted)
        for is_confirmed in (True, False):
            ids.update([e.id for e in episodes if (e.state == "confirmed") == is_confirmed][-most:])
        shown = [episode for episode in reversed(episodes) if episode.id in ids]
        return shown, len(episodes) - len(shown) + self._episodes.dropped

    def _clear(self) -> None:
        self._episodes = Episodes(MOST_EPISODES)

    def _take(self, events: list[Event]) -> None:
        for event in usable(events):
            if (event["topic"], event["key"]) == self._stream:
                self._episodes.add(event)


class FoundEvents(_Search):
    """Counts them all, and keeps the newest."""

    what = "Events"

    def page(self, number: int) -> dict[str, Any]:
        first = first_of(number, len(self._newest), PAGE)
        events = [event for *_, event in heapq.nlargest(first + PAGE, self._newest)[first:]]
        return {"events": events, "first": first, "kept": len(self._newest), "count": self._count}

    def _clear(self) -> None:
        self._newest: list[tuple[str, int, dict[str, Any]]] = []  # a heap
        self._count = 0

    def _take(self, events: list[Event]) -> None:
        for event in events:
            self._count += 1
            when, is_full = in_time(event["time"]), len(self._newest) == MOST_EVENTS
            if not (is_full and when < self._newest[0][0]):
                members = {name: event.get(name) for name in (*_LISTED, *_OF_ALERTS) if name in event}
                (heapq.heapreplace if is_full else heapq.heappush)(self._newest, (when, self._count, members))


class ChangeReadings(OnDemand):
    """The excerpt that was published with an episode's confirmation, if Kafka keeps both."""

    what = "Readings"

    def __init__(self, cluster: Cluster, topic: str, key: str, episode: str) -> None:
        super().__init__(cluster)
        self._stream, self._episode = (topic, key), episode
        self.excerpt: Excerpt | None = None

    async def _reads(self) -> AsyncGenerator[None]:
        where = self._connection, self._config, *self._stream
        try:
            for event, published in await changes_of(*where):
                if event["episode"] == self._episode:
                    self.excerpt = await find_excerpt(*where, event["id"], published)
        except DENIED as error:
            raise denied(error) from None
        while True:
            yield


def usable(events: Iterable[Event]) -> Iterator[Event]:
    """Without those of a type that we do not know, or that driftwire did not write."""
    for event in events:
        with suppress(ValueError):
            yield checked_event(event)


def in_time(when: str) -> str:
    """Events' times sort as text, but for the `Z`, which would put 10:00:00 after 10:00:00.5."""
    return when.removesuffix("Z")
