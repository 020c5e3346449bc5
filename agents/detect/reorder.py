"""Holds readings for a grace period, and then releases each stream's in order of time."""

from dataclasses import dataclass, field

import numpy as np
import numpy.typing as npt

from driftwire.schemas.names import PART
from driftwire.schemas.readings import Readings

MOST_VALUES = 2_000_000  # held per partition; past this the oldest go early
RELEASE_INTERVAL_MS = 250  # between releases, each of which looks at all that is held


@dataclass
class Reorder:
    held: list[Readings] = field(default_factory=list)
    due: list[npt.NDArray[np.int64]] = field(default_factory=list)
    released: int = 0

    def hold(self, readings: Readings, due: npt.NDArray[np.int64]) -> None:
        self.held.append(readings)
        self.due.append(due)

    def release(self, now: int) -> Readings | None:
        """The readings that are due, and those of the same streams that are no later than them."""
        crowded = sum(len(readings.values) for readings in self.held) > MOST_VALUES
        if not self.held or (now - self.released < RELEASE_INTERVAL_MS and not crowded):
            return None
        self.released = now
        due = np.concatenate(self.due)
        ready = due <= now
        if crowded:
            ready[: len(ready) // 2 + 1] = True
        if not ready.any():
            return None
        held = Readings.join(self.held)
        numbers: dict[tuple[bytes, ...], int] = {}
        streams = [numbers.setdefault(tuple(name.split(PART, 2)[:2]), len(numbers)) for name in held.series]
        stream_of = np.array(streams)[held.series_of]
        latest = np.full(len(numbers), np.iinfo(np.int64).min)
        np.maximum.at(latest, stream_of[ready], held.times[ready])
        goes = held.times <= latest[stream_of]
        going, staying = np.flatnonzero(goes), np.flatnonzero(~goes)
        self.held, self.due = ([held.take(staying)], [due[staying]]) if len(staying) else ([], [])
        return held.take(going[np.argsort(held.times[going], kind="stable")])
