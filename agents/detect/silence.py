"""Decides which streams are silent, and which only seem so because no worker reads their topic."""

from collections.abc import Iterable

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.join import Join, handover
from driftwire.agents.detect.reporting import Reporter
from driftwire.agents.detect.watch import Watch
from driftwire.schemas.events import Event
from driftwire.schemas.limits import DURATION_SECONDS

UNREAD_AFTER_MS = 10_000  # without a reading; in a rolling restart another worker may still read the topic
MOST_UNREAD = 2000  # topics in one tick


def report(watch: Watch, join: Join) -> list[Event]:
    """The events of streams that have fallen silent, and the alerts of those that have stayed so."""
    streams, clocks = watch.streams, watch.clocks.topics
    table = streams.slots
    # A tick's news may be one interval old, so that much does not count as silence.
    sure = [clocks[t].watched - clocks[t].interval if t in clocks else 0 for t in streams.topics]
    quiet = np.array(sure or [0], np.int64)[table["topic"]] - table["heard"]
    overdue, unalerted = np.zeros((2, len(table)), np.bool_)
    for group, members in streams.by_group(~table["silent"] & ~table["unread"]):
        if group.profile.silent_after:
            limit = group.profile.silent_after * 1000
            if group.profile.maintenance:
                for slot in np.flatnonzero(members & (quiet >= limit)).tolist():
                    silence = min(quiet.item(slot), DURATION_SECONDS * 1000) * 10**6
                    quiet[slot] = group.fleet.silence_counted(table["row"].item(slot), silence) // 10**6
            overdue |= members & (quiet >= limit)
    if join.is_used and overdue.any():
        waiting = join.waiting()
        for slot in np.flatnonzero(overdue).tolist():
            stream = streams.identity(slot)
            is_elsewhere = streams.name_of(*stream) in waiting or handover.replacement(watch, *stream)
            overdue[slot] = not is_elsewhere
    for group, members in streams.by_group(table["silent"] & ~table["silence_alerted"] & ~table["unread"]):
        unalerted |= members & bool(group.profile.silent_after)
    events = []
    for slot in streams.where(overdue | unalerted):
        reporter = Reporter(watch, slot)
        if overdue[slot] and not reporter.muted:  # a mute delays it
            events += reporter.silent()
        if table["silent"][slot]:
            events += reporter.still_silent(quiet.item(slot))
    return events


def unread_due(watch: Watch, unread: dict[str, str], age: int) -> dict[str, str]:
    """The part of `unread` that a tick at this age should carry: the topics with streams for `end_unread`."""
    if not unread:
        return {}
    names = list(watch.streams.topics)
    numbers = np.unique(watch.streams.slots["topic"][_quiet_in(watch, unread, age)])
    return {names[n]: unread[names[n]] for n in numbers[:MOST_UNREAD].tolist()}


def end_unread(watch: Watch, unread: dict[str, str]) -> list[Event]:
    """Stop watching the streams of these topics. `unread` says why no worker reads each."""
    streams = watch.streams
    slots = streams.where(_quiet_in(watch, unread, watch.clocks.age)) if unread else ()
    return [e for slot in slots for e in Reporter(watch, slot).unread(unread[streams.identity(slot)[0]])]


def _quiet_in(watch: Watch, topics: Iterable[str], age: int) -> npt.NDArray[np.bool_]:
    """The streams of these topics that are not yet unread, and that no other worker is feeding."""
    table = watch.streams.slots
    is_idle = age - table["seen"] >= UNREAD_AFTER_MS
    quiet: npt.NDArray[np.bool_] = watch.streams.in_topics(topics) & is_idle & ~table["unread"]
    return quiet
