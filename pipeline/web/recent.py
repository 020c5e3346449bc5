"""The fleet's latest episodes and scores, from the ends of their topics."""

import heapq
from collections import deque
from collections.abc import AsyncGenerator, Callable, Iterable
from dataclasses import replace
from typing import Any

from driftwire.pipeline.clients.following import following
from driftwire.pipeline.pages.episodes import UNLISTED, Episode, Episodes
from driftwire.pipeline.pages.scores import Scores
from driftwire.pipeline.web.on_demand import Cluster, EventReader
from driftwire.pipeline.web.past import in_time, usable
from driftwire.schemas.events import OUTPUT_OF, Event

OFFSETS = 4000  # of each topic, shared among its partitions; transaction markers take some
SCORES = 20_000  # the same, of that topic
KEPT = 2000
SHOWN = 40


class _Tail(EventReader):
    """It skips ahead in a flood."""

    def __init__(self, cluster: Cluster, topics: Iterable[str], offsets: int) -> None:
        super().__init__(cluster)
        self._topics, self._last = set(topics), max(offsets // self._config.kafka.partitions, 50)

    async def _reads(self) -> AsyncGenerator[None]:
        async with following(self._connection, self._topics) as follower:
            await follower.keep_to_last(self._last, rewind=True)
            while True:
                self._take(await follower.next())
                yield
                await follower.keep_to_last(self._last)


class Recent(_Tail):
    what = "Episodes"

    def __init__(self, cluster: Cluster) -> None:
        outputs = (output for kind, output in OUTPUT_OF.items() if kind not in UNLISTED)
        super().__init__(cluster, (cluster.config.output_topics[output] for output in outputs), OFFSETS)

    def newest(self, matches: Callable[[str, str], bool]) -> list[Episode]:
        """Those of the streams that match by topic and key. Cleared warnings have a quota of their own."""
        own: dict[str, Episode] = {}  # a command is listed once, however many streams it reached
        for episode in self._episodes:
            if matches(episode.topic, episode.key):
                name = episode.command or episode.id
                own[name] = replace(own[name], has_others=True) if name in own else episode
        return [
            episode
            for cleared in (False, True)
            for episode in heapq.nlargest(
                SHOWN,
                (episode for episode in own.values() if (episode.state == "cleared") == cleared),
                key=lambda episode: in_time(episode.time),
            )
        ]

    def _clear(self) -> None:
        self._episodes = Episodes(KEPT)

    def _take(self, events: list[Event]) -> None:
        for event in sorted(usable(events), key=lambda event: in_time(event["time"])):
            self._episodes.add(event)


class RecentScores(_Tail):
    what = "Scores"

    def __init__(self, cluster: Cluster) -> None:
        super().__init__(cluster, [cluster.config.all_outputs["scores"]], SCORES)

    def of(self, topic: str, key: str) -> list[dict[str, Any]]:
        scores = Scores()
        for event in usable(e for e in self._events if (e["topic"], e["key"]) == (topic, key)):
            if event["type"] == "score":
                scores.add(event)
        return scores.of(topic, key)

    def _clear(self) -> None:
        self._events: deque[Event] = deque(maxlen=SCORES)

    def _take(self, events: list[Event]) -> None:
        self._events.extend(events)
