"""Readings, singly and as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt
import orjson

from driftwire.schemas.names import Names, series_name, split_series
from driftwire.schemas.times import format_time

# Running totals that their format declares as such. Under every profile they are watched as rates.
RATE_FIELDS = ("value_as_rate", "count_as_rate", "sum_as_rate")


class Reading(NamedTuple):
    """One reading. It has at least one value, and all its values are finite."""

    key: str
    time: int  # nanoseconds since the epoch; fits an int64
    values: dict[str, float]
    label: str | None = None

    def as_json(self) -> bytes:
        members = {"key": self.key, "time": format_time(self.time), "values": self.values}
        return orjson.dumps(members if self.label is None else {**members, "label": self.label})


@dataclass(frozen=True)
class Readings:
    """A batch of readings in order, as columns. All values are finite."""

    series: Names
    series_of: npt.NDArray[np.int32]  # per reading, an index into `series`
    times: npt.NDArray[np.int64]
    values: npt.NDArray[np.float64]  # each reading's values, end to end
    labels: list[str | None] | None = None  # None where no reading has one
    # The partition and offset of each one's record, or -1 twice, for readings that have left their `Batch`.
    places: npt.NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def of(cls, topic: str, readings: Sequence[Reading]) -> Self:
        """Lay single readings out as columns."""
        numbers: dict[tuple[str, ...], int] = {}
        series_of = [numbers.setdefault((r.key, *r.values), len(numbers)) for r in readings]
        labels = [r.label for r in readings]
        return cls(
            Names.of(series_name(topic, name[0], name[1:]) for name in numbers),
            np.array(series_of, np.int32),
            np.array([r.time for r in readings], np.int64),
            np.array([value for r in readings for value in r.values.values()], np.float64),
            labels if labels.count(None) < len(labels) else None,
        )

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        """One batch after another. A series may then be listed more than once."""
        if len(batches) == 1:
            return batches[0]
        firsts = np.cumsum([0, *(len(b.series) for b in batches)], dtype=np.int32)
        labelled = any(b.labels for b in batches)
        return cls(
            Names.join([b.series for b in batches]),
            np.concatenate([b.series_of + first for b, first in zip(batches, firsts, strict=False)]),
            np.concatenate([b.times for b in batches]),
            np.concatenate([b.values for b in batches]),
            [label for b in batches for label in b.labels or [None] * len(b)] if labelled else None,
            np.concatenate([b.known_places() for b in batches])
            if any(b.places is not None for b in batches)
            else None,
        )

    def known_places(self) -> npt.NDArray[np.int64]:
        return np.full((len(self), 2), -1) if self.places is None else self.places

    def value_edges(self) -> npt.NDArray[np.int64]:
        """Where each reading's values begin, and last where they all end."""
        if len(self.values) == len(self):
            return np.arange(len(self) + 1)
        return np.concatenate([[0], np.cumsum(self.series.widths()[self.series_of])])

    def values_at(self, positions: npt.NDArray[np.intp]) -> npt.NDArray[np.float64]:
        return self.values[self.value_places(positions)]

    def value_places(self, positions: npt.NDArray[np.intp]) -> npt.NDArray[np.intp]:
        """Where the values of these readings are."""
        if len(self.values) == len(self):
            return positions
        edges = self.value_edges()
        widths = edges[positions + 1] - edges[positions]
        shift = np.repeat(edges[positions] - (np.cumsum(widths) - widths), widths)
        places: npt.NDArray[np.intp] = shift + np.arange(len(shift))
        return places

    def labels_at(self, positions: npt.NDArray[np.intp]) -> list[str | None] | None:
        return [self.labels[position] for position in positions.tolist()] if self.labels else None

    def take(self, positions: npt.NDArray[np.intp]) -> Self:
        """The readings at these positions, with only the series that they use."""
        series_of = self.series_of[positions]
        used = np.zeros(len(self.series), np.bool_)
        used[series_of] = True
        return type(self)(
            self.series if used.all() else Names.of(self.series.pick(np.flatnonzero(used))),
            (np.cumsum(used, dtype=np.int32) - 1)[series_of],
            self.times[positions],
            self.values_at(positions),
            self.labels_at(positions),
            None if self.places is None else self.places[positions],
        )

    def rows(self) -> Iterable[tuple[str, Reading]]:
        """Each reading with its topic."""
        series = [split_series(name) for name in self.series]
        values = iter(self.values.tolist())
        labels = self.labels or [None] * len(self)
        for number, time, label in zip(self.series_of.tolist(), self.times.tolist(), labels, strict=True):
            topic, key, fields = series[number]
            yield topic, Reading(key, time, dict(zip(fields, values, strict=False)), label)
