"""Readings, singly and as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import numpy.typing as npt

# Neither byte occurs in UTF-8, so no topic, key or field name can contain one.
PART = b"\xff"
END = b"\xfe"


class Reading(NamedTuple):
    """One reading. It has at least one value, and all its values are finite."""

    key: str
    time: int  # nanoseconds since the epoch; fits an int64
    values: dict[str, float]
    label: str | None = None


def series_name(topic: str, key: str, fields: Iterable[str]) -> bytes:
    """Name a series: the readings of one stream that have the same fields in the same order."""
    return PART.join([topic.encode(), key.encode(), *[field.encode() for field in fields]])


def split_series(series: bytes) -> tuple[str, str, tuple[str, ...]]:
    """The topic, key and fields in a series' name."""
    topic, key, *fields = (part.decode() for part in series.split(PART))
    return topic, key, tuple(fields)


@dataclass(frozen=True)
class Readings:
    """A batch of readings in order, as columns. All values are finite."""

    series: list[bytes]
    series_of: npt.NDArray[np.int32]  # per reading, an index into `series`
    times: npt.NDArray[np.int64]
    values: npt.NDArray[np.float64]  # each reading's values, end to end
    labels: list[str | None] | None = None  # None where no reading has one

    def __len__(self) -> int:
        return len(self.times)

    @classmethod
    def of(cls, topic: str, readings: Sequence[Reading]) -> Self:
        """Lay single readings out as columns."""
        numbers: dict[tuple[str, ...], int] = {}
        series_of = [numbers.setdefault((r.key, *r.values), len(numbers)) for r in readings]
        labels = [r.label for r in readings]
        return cls(
            [series_name(topic, name[0], name[1:]) for name in numbers],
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
            [name for b in batches for name in b.series],
            np.concatenate([b.series_of + first for b, first in zip(batches, firsts, strict=False)]),
            np.concatenate([b.times for b in batches]),
            np.concatenate([b.values for b in batches]),
            [label for b in batches for label in b.labels or [None] * len(b)] if labelled else None,
        )

    def widths(self) -> npt.NDArray[np.int64]:
        """How many values each reading has."""
        if len(self.values) == len(self):
            return np.ones(len(self), np.int64)
        return np.array([name.count(PART) - 1 for name in self.series], np.int64)[self.series_of]

    def take(self, positions: npt.NDArray[np.intp]) -> Self:
        """The readings at these positions, with only the series that they use."""
        return self.split([positions])[0]

    def split(self, groups: Iterable[npt.NDArray[np.intp]]) -> list[Self]:
        """`take` for each group of positions."""
        widths = self.widths()
        starts = np.cumsum(widths) - widths
        parts = []
        for positions in groups:
            series_of = self.series_of[positions]
            used = np.zeros(len(self.series), np.bool_)
            used[series_of] = True
            taken = widths[positions]
            shift = np.repeat(starts[positions] - (np.cumsum(taken) - taken), taken)
            parts.append(
                type(self)(
                    [self.series[number] for number in np.flatnonzero(used).tolist()],
                    (np.cumsum(used, dtype=np.int32) - 1)[series_of],
                    self.times[positions],
                    self.values[shift + np.arange(len(shift))],
                    [self.labels[position] for position in positions.tolist()] if self.labels else None,
                )
            )
        return parts

    def rows(self) -> Iterable[tuple[str, Reading]]:
        """Each reading with its topic."""
        series = [split_series(name) for name in self.series]
        values = iter(self.values.tolist())
        labels = self.labels or [None] * len(self)
        for number, time, label in zip(self.series_of.tolist(), self.times.tolist(), labels, strict=True):
            topic, key, fields = series[number]
            yield topic, Reading(key, time, dict(zip(fields, values, strict=False)), label)
