"""Deals the streams of all internal partitions out to another number of them, or by another routing."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial

import numpy as np

from driftwire.agents.detect import snapshot
from driftwire.agents.detect.clocks import Clocks
from driftwire.agents.detect.deduplication import Mark
from driftwire.agents.detect.join import Join
from driftwire.agents.detect.join.watermarks import Watermarks
from driftwire.agents.detect.reorder import Reorder
from driftwire.agents.detect.step import Detect
from driftwire.agents.routing import Router
from driftwire.schemas.errors import UsageError
from driftwire.schemas.log import Origin
from driftwire.schemas.names import split_series

Home = Callable[[str, str], int]  # a stream's new partition, by its topic and key


def repartition(old: list[Detect], count: int) -> Iterator[Detect]:
    """The new partitions in turn. The old must have the same rules and commands, and are used up.

    Each must also have had its readings up to the furthest of their deduplication marks.
    """
    clocks = _common_clocks([detect.watch.clocks for detect in old])
    marks: dict[Origin, Mark] = {}
    router = Router.of(old[0].watch.rules)
    home: Home = cache(partial(router.partition, count=count))
    targets, joins = [], []
    for detect in old:
        _set_clocks(detect, clocks)
        for origin, mark in detect.deduplicator.marks.items():
            marks[origin] = _furthest(mark, marks.get(origin, mark))
        detect.deduplicator.marks = {}
        joins.append(detect.join.save())
        detect.join, detect.watermarks = Join(detect.watch), Watermarks()  # workers will report afresh
        streams = detect.watch.streams
        targets.append(np.full(len(streams.slots), -1))
        targets[-1][list(streams.by_name.values())] = [
            home(*streams.identity(slot)) for slot in streams.by_name.values()
        ]
    for number in range(count):
        for detect, target in zip(old, targets, strict=True):
            detect.watch.streams.slots["dirty"] = target == number  # which a partial snapshot takes
        new = snapshot.restore(snapshot.take(detect, full=False) for detect in old)
        new.deduplicator.marks = deepcopy(marks)
        new.reorder = _held_for(old, number, home)
        new.join = Join(new.watch, joins, partial(_is_in, number, home))
        new.aliases.streams = {
            name: aliases
            for detect in old
            for name, aliases in detect.aliases.streams.items()
            if router.destination(*name.partition(" ")[::2], count) == number
        }
        new.watch.refusals = max(detect.watch.refusals for detect in old)
        _check_limits(new, count)
        yield new


def _common_clocks(all_clocks: list[Clocks]) -> Clocks:
    """`now` is the earliest, so that nothing which falls due is passed over."""
    common = Clocks(min(clocks.now for clocks in all_clocks), max(clocks.age for clocks in all_clocks))
    for clocks in all_clocks:
        for topic, clock in clocks.topics.items():
            if clock.watched >= common.topics.get(topic, clock).watched:
                common.topics[topic] = clock
    return common


def _set_clocks(detect: Detect, clocks: Clocks) -> None:
    """Each partition counts its own time. Everything stays as idle, and as silent, as it was."""
    own, streams = detect.watch.clocks, detect.watch.streams

    def watched(clocks: Clocks) -> np.typing.NDArray[np.int64]:
        times = [clocks.topics[topic].watched if topic in clocks.topics else 0 for topic in streams.topics]
        return np.array(times, np.int64)

    live = streams.slots["live"]
    streams.slots["seen"][live] += clocks.age - own.age
    streams.slots["heard"][live] += (watched(clocks) - watched(own))[streams.slots["topic"][live]]
    for mark in detect.deduplicator.marks.values():
        mark.seen += clocks.age - own.age
    for aliases in detect.aliases.streams.values():
        aliases.seen += clocks.age - own.age
        for held in aliases.held:
            held.due += clocks.age - own.age
    detect.watch.clocks = clocks


def _furthest(one: Mark, other: Mark) -> Mark:
    latest = max(one, other, key=lambda mark: (mark.offset, mark.ordinal))
    return replace(latest, rejected=max(one.rejected, other.rejected), seen=max(one.seen, other.seen))


def _is_in(number: int, home: Home, topic: str, key: str) -> bool:
    return home(topic, key) == number


def _held_for(old: list[Detect], number: int, home: Home) -> Reorder:
    """The readings within their grace period that belong to a new partition."""
    reorder = Reorder()
    for detect in old:
        for readings, due in zip(detect.reorder.held, detect.reorder.due, strict=True):
            targets = [home(*split_series(name)[:2]) for name in readings.series]
            if len(own := np.flatnonzero(np.array(targets)[readings.series_of] == number)):
                reorder.hold(readings.take(own), due[own])
    return reorder


def _check_limits(detect: Detect, count: int) -> None:
    streams, limits = detect.watch.streams, detect.watch.rules.limits
    for what, held, most in (
        ("streams", len(streams), limits.streams_per_partition),
        ("fields", streams.field_count, limits.fields_per_partition),
    ):
        if held > most:
            raise UsageError(
                f"one of {count} partitions would hold {held:,} {what}, over limits.{what}_per_partition "
                f"({most:,}); raise that, or choose more partitions"
            )
