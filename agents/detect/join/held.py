"""Readings that wait for the others of their asset or group."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from driftwire.agents.detect.join.table import Integers
from driftwire.schemas.packed_readings import pack_readings, unpack_readings
from driftwire.schemas.readings import Readings


class Chunk:
    """Readings of one scope that arrived together. Those of members already have their assets' names."""

    def __init__(self, readings: Readings, units: Integers, are_members: bool, arrived: int) -> None:
        self.readings, self.units, self.are_members, self.arrived = readings, units, are_members, arrived
        self.earliest = int(readings.times.min())

    def take(self, mask: np.typing.NDArray[np.bool_]) -> "Chunk":
        """At least one reading."""
        if mask.all():
            return self
        return Chunk(
            self.readings.take(np.flatnonzero(mask)), self.units[mask], self.are_members, self.arrived
        )


def split(chunks: list[Chunk], horizons: Integers) -> tuple[list[Chunk], list[Chunk]]:
    """The readings up to their units' horizons, and the others."""
    going, staying, furthest = [], [], horizons.max()
    for chunk in chunks:
        if chunk.earliest > furthest:
            staying.append(chunk)
            continue
        goes = chunk.readings.times <= horizons[chunk.units]
        going += [chunk.take(goes)] if goes.any() else []
        staying += [] if goes.all() else [chunk.take(~goes)]
    return going, staying


def in_order(chunks: Iterable[Chunk]) -> Readings:
    """Those of one time stay in order of arrival."""
    whole = Readings.join([chunk.readings for chunk in chunks] or [Readings.of("", [])])
    is_sorted = (whole.times[1:] >= whole.times[:-1]).all()
    return whole if is_sorted else whole.take(np.argsort(whole.times, kind="stable"))


@dataclass
class SavedChunk:
    head: dict[str, Any]  # as `pack_readings` gives it
    size: int  # of its columns, which are followed by its places unless it is of members
    are_members: bool
    arrived: int


def pack_chunks(chunks: Iterable[Chunk]) -> tuple[list[SavedChunk], bytes]:
    saved, data = [], []
    for chunk in chunks:
        head, columns = pack_readings(chunk.readings)
        saved.append(SavedChunk(head, sum(c.nbytes for c in columns), chunk.are_members, chunk.arrived))
        data += columns if chunk.are_members else [*columns, chunk.readings.known_places().astype("<i8").data]
    return saved, b"".join(data)


def unpack_chunks(saved: list[SavedChunk], data: bytes, put: Callable[[Readings, bool, int], None]) -> None:
    rest = memoryview(data)
    for chunk in saved:
        readings, rest = unpack_readings(chunk.head, rest[: chunk.size]), rest[chunk.size :]
        if not chunk.are_members:
            places = np.frombuffer(rest, "<i8", 2 * len(readings)).reshape(-1, 2).astype(np.int64)
            readings, rest = replace(readings, places=places), rest[places.nbytes :]
        put(readings, chunk.are_members, chunk.arrived)
