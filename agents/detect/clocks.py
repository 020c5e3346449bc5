"""Time in milliseconds, by the broker's stamps on the entries, so that no worker's clock matters."""

from collections.abc import Container
from dataclasses import dataclass, field

from driftwire.schemas.log import Tick

LONGEST_STEP_MS = 3_600_000


@dataclass
class TopicClock:
    """Counts only the time during which all of a topic's partitions were read to their ends.

    A backlog or an outage stops it, so neither can look like silent sensors.
    """

    watched: int = 0  # the time counted so far
    mark: int = 0  # every partition had been read to its end by this time
    interval: int = 0  # between ticks
    through: dict[str, int] = field(default_factory=dict)  # by partition: when it was last read to its end

    def at(self, now: int) -> int:
        """What the clock would show if the topic were found read to its end at `now`."""
        return self.watched + min(now - self.mark, 2 * self.interval + 1000) if self.mark else self.watched

    def move_to(self, mark: int) -> None:
        if mark > self.mark:
            self.watched, self.mark = self.at(mark), mark


@dataclass
class Clocks:
    now: int = 0  # the latest stamp
    age: int = 0  # as `now`, but a gap in the log adds an hour at most: an outage must not expire the fleet
    swept: int = 0  # `age` at the last search for idle streams
    topics: dict[str, TopicClock] = field(default_factory=dict)

    def advance(self, stamp: int) -> None:
        if stamp > self.now:
            self.age += min(stamp - self.now, LONGEST_STEP_MS)
            self.now = stamp

    def tick(self, tick: Tick) -> None:
        for topic, (count, partitions) in tick.caught_up.items():
            clock = self.topics.setdefault(topic, TopicClock())
            clock.interval = round(tick.interval * 1000)
            clock.through.update(dict.fromkeys(map(str, partitions), self.now))
            if len(clock.through) < count:
                continue  # some partition has never been read to its end
            clock.move_to(min(clock.through.get(str(partition), 0) for partition in range(count)))

    def tick_asset(self, name: str, stamp: int, interval: float) -> None:
        """All the source partitions of an asset had been read to their ends at this time."""
        clock = self.topics.setdefault(name, TopicClock())
        clock.interval = round(interval * 1000)
        clock.move_to(stamp)

    def forget(self, before: int, watched: Container[str]) -> None:
        """Drop the clocks of topics that are not in `watched`, and were last read before this time."""
        self.topics = {
            topic: clock
            for topic, clock in self.topics.items()
            if topic in watched or max(clock.through.values(), default=0) >= before
        }
