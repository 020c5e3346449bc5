"""Finds, for each reading of a sibling, what its nearest living siblings read at that time."""

from collections.abc import Callable
from hashlib import blake2b
from typing import Any

import numpy as np

from driftwire.agents.detect.join.forming import QUICK
from driftwire.agents.detect.join.table import (
    ALWAYS,
    LAST_VALUE,
    NEVER,
    Found,
    Integers,
    Records,
    Stream,
    Table,
    after,
    take_step,
)
from driftwire.agents.detect.streams import Streams
from driftwire.detectors.fleet.peers import LEAST_SIBLINGS, PEERS, Peers
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.schemas.config import Limits

DEAD_AFTER = (
    16.0  # intervals without a reading; long enough that a few lost ones do not change anyone's peers
)
FIRST_LIFE_NS = 3.6e12  # for a member that has sent just once
LONELY = 16  # readings in a row with too few siblings, after which that is reported

_MEMBER = [("time", "i8"), ("interval", "f8"), ("steps", "i8"), ("lonely", "i8")]
_MEMBER_UNSAVED = [("id", "i8"), ("unit", "i8"), ("place", "i8"), ("previous", "i8")]
_GROUP = np.dtype([(name, "i8") for name in ("first", "size", "living", "expiry")])


class Siblings:
    def __init__(
        self, limits: Limits, ignores: Callable[[str, str], bool], unit_of: Callable[[Stream], int]
    ) -> None:
        members, cells = Records(_MEMBER, _MEMBER_UNSAVED, ["time"]), Records(LAST_VALUE, [], ["time"])
        self.table, self._unit_of = Table(members, cells, limits, ignores), unit_of
        self.late = 0  # readings that came after a later one of a peer
        self._ring = np.zeros(0, np.int64)  # the members, in order of group and name
        self._groups = np.zeros(0, _GROUP)  # by unit

    def peers(self, found: Found, turns: Integers) -> tuple[Peers, list[Stream]]:
        """For readings in order of turn. Also returns the streams that have long had too few siblings."""
        self._lay_out()
        readings, members = found.readings, self.table.streams.used
        peers = Peers(
            np.zeros((len(readings), PEERS), np.int64),
            np.full((len(readings.values), PEERS), np.nan),
            np.zeros(len(readings), np.int64),
        )
        self._groups["expiry"] = NEVER  # so that the living are counted afresh
        batch = found.stream_of, readings.times, turns, readings.value_edges(), found.cell_of, readings.values
        table = members, self.table.cells.used, *self.table.index()
        self.late += _look_up(table, self._groups, self._ring, batch, *peers)
        few = np.unique(found.stream_of[peers.counts < LEAST_SIBLINGS])
        return peers, [self.table.names[n] for n in few[members["lonely"][few] >= LONELY].tolist()]

    def _lay_out(self) -> None:
        names, members = self.table.names, self.table.streams.used
        if (known := len(self._ring)) == len(names):
            return
        members["unit"][known:] = [self._unit_of(stream) for stream in names[known:]]
        members["id"][known:] = [_id_of(stream) for stream in names[known:]]
        by_name = np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
        self._ring = by_name[np.argsort(members["unit"][by_name], kind="stable")]
        members["place"][self._ring] = np.arange(len(names))
        sizes = np.bincount(members["unit"])
        self._groups = np.zeros(len(sizes), _GROUP)
        self._groups["first"], self._groups["size"] = np.cumsum(sizes) - sizes, sizes


def _id_of(stream: Stream) -> int:
    return int.from_bytes(blake2b(Streams.name_of(*stream), digest_size=8).digest()) >> 1 | 1


@inner
def _expiry(member: Any) -> int:
    return after(member.time, DEAD_AFTER * member.interval if member.steps else FIRST_LIFE_NS)


@inner
def _count_living(group: Any, members: Any, ring: Any, is_alive: Any, turn: int) -> None:
    group.living, group.expiry = 0, ALWAYS
    for place in range(group.first, group.first + group.size):
        member = members[ring[place]]
        is_alive[place] = member.time != NEVER and _expiry(member) >= turn
        if is_alive[place]:
            group.living, group.expiry = group.living + 1, min(group.expiry, _expiry(member))


@inner
def _value_of(table: Any, peer: int, name: int, reader: Any, time: int) -> float:
    """A peer's value of a field, if it stands at this time."""
    _, cells, edges, by_name, name_of = table
    low, high = edges[peer], edges[peer + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if name_of[by_name[middle]] < name else (low, middle)
    cell = cells[by_name[low]]
    if name_of[by_name[low]] != name or cell.time == NEVER or cell.time > time:
        return np.nan
    if cell.time < time:
        # One that keeps the reader's times has lost a reading, and its last is no reading of this moment.
        is_in_step = cell.time == reader.previous and cell.interval < QUICK * reader.interval
        if is_in_step or float(time) - cell.time > QUICK * cell.interval:
            return np.nan
    return float(cell.value)


@kernel
def _look_up(table: Any, groups: Any, ring: Any, batch: Any, ids: Any, found: Any, counts: Any) -> int:
    """All readings of one turn are entered before any is looked up. Returns how many were late."""
    members, cells, _, _, name_of = table
    member_of, times, turns, value_edges, cell_of, values = batch
    is_alive = np.zeros(len(ring), np.bool_)
    start = end = late = 0
    while start < len(times):
        while end < len(times) and turns[end] == turns[start]:
            member = members[member_of[end]]
            group = groups[member.unit]
            if turns[end] > group.expiry:
                _count_living(group, members, ring, is_alive, turns[end])
            member.previous = member.time
            take_step(member, times[end])
            group.living += not is_alive[member.place]
            is_alive[member.place], group.expiry = True, min(group.expiry, max(_expiry(member), turns[end]))
            for at in range(value_edges[end], value_edges[end + 1]):
                take_step(cells[cell_of[at]], times[end])
                cells[cell_of[at]].value = values[at]
            end += 1
        for reading in range(start, end):
            member = members[member_of[reading]]
            group, is_late = groups[member.unit], False
            counts[reading] = group.living - 1
            member.lonely = member.lonely + 1 if group.living <= LEAST_SIBLINGS else 0
            ahead = behind = member.place - group.first
            for column in range(min(group.living - 1, PEERS)):  # by turns, the next after it and before it
                while True:
                    if column % 2:
                        place = behind = behind - 1 if behind else group.size - 1
                    else:
                        place = ahead = ahead + 1 if ahead + 1 < group.size else 0
                    if is_alive[group.first + place]:
                        break
                peer = ring[group.first + place]
                ids[reading, column] = members[peer].id
                is_late |= members[peer].time > turns[reading]
                for at in range(value_edges[reading], value_edges[reading + 1]):
                    found[at, column] = _value_of(table, peer, name_of[cell_of[at]], member, times[reading])
            late += is_late
        start = end
    return late
