"""Gives aliased fields their names before they are watched, and dead-letters those that get none."""

from itertools import groupby

import numpy as np

from driftwire.agents import notices
from driftwire.agents.detect.events import rejected_event
from driftwire.agents.detect.join import Join
from driftwire.agents.detect.reorder import Reorder
from driftwire.agents.detect.watch import Watch
from driftwire.schemas.aliases import NO_NAME, Aliases, has_aliases
from driftwire.schemas.events import Event
from driftwire.schemas.log import Batch, Origin, rejection_of
from driftwire.schemas.names import PART
from driftwire.schemas.readings import Readings


def watch_aliased(
    batch: Batch, aliases: Aliases, watch: Watch, reorder: Reorder, join: Join
) -> tuple[list[Event], Batch]:
    """Take the readings of the topics that use aliases. Returns their events, and the rest of the batch."""
    if not has_aliases(batch.readings):
        return [], batch
    topics = {name.partition(PART)[0].decode() for name in batch.readings.series if PART + b"\0" in name}
    aliased = np.array([origin.topic in topics for origin in batch.origins])[batch.origin_of]
    events = []
    for topic, readings in _named(batch.placed().take(np.flatnonzero(aliased)), topics, aliases, watch):
        if (rest := join.hold(readings, batch.patterns)) is not None:
            readings = readings.take(rest)
        if not len(readings):
            continue
        if grace := watch.rules.grace_ms(topic):
            reorder.hold(readings, np.full(len(readings), watch.clocks.now + grace))
        else:
            events += watch.process(readings)
    return events + nameless(aliases, watch), batch.take(np.flatnonzero(~aliased))


def _named(
    readings: Readings, topics: set[str], aliases: Aliases, watch: Watch
) -> list[tuple[str, Readings]]:
    if len(topics) == 1 and (renamed := aliases.renamed(readings, watch.clocks.age)):
        return [(min(topics), renamed)]
    runs = groupby(aliases.resolve(readings, watch.clocks.age), lambda row: row[0])
    return [(topic, Readings.of(topic, [reading for _, reading in run])) for topic, run in runs]


def nameless(aliases: Aliases, watch: Watch) -> list[Event]:
    """Dead letters for the readings that can wait no longer."""
    letters = []
    for topic, reading in aliases.give_up(watch.clocks.age):
        watch.refusals += 1
        record = rejection_of(-1, reading.time, reading.key, NO_NAME, reading.as_json())
        letters.append(rejected_event(Origin(topic, "", -1), record, watch.refusals))
    for topic in {letter["topic"] for letter in letters}:
        notices.post(
            "rejected",
            topic,
            f"readings are being rejected: {NO_NAME}",
            "aliases",
            lasts=notices.REJECTED_SECONDS,
        )
    return letters
