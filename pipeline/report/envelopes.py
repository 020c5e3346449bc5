"""Keeps the outline of every field of every stream in bounded memory, however many readings pass.

Readings are grouped into buckets of 2^n by their index, and a bucket keeps its lowest and highest value, so
no spike is lost. Buckets only ever merge.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

Integers = npt.NDArray[np.int64]
Floats = npt.NDArray[np.float64]

BUDGET = 1 << 20  # buckets in all, unless that would leave a trace fewer than COARSEST
FINEST, COARSEST = 1 << 14, 1 << 7  # buckets to a trace
_INDEX_BITS = 38  # a key is a trace's number above an index


class Envelope(NamedTuple):
    """One trace. Bucket `b` holds the readings from index `b * width` on."""

    width: int
    buckets: Integers
    low: Floats
    high: Floats


def grown(array: npt.NDArray[np.int64], size: int) -> Integers:
    """`array` with zeros added to make it `size` long."""
    return np.pad(array, (0, size - len(array))) if size > len(array) else array


class Envelopes:
    """A trace is one column of one stream. All traces of a stream have buckets of one width."""

    def __init__(self, budget: int = BUDGET) -> None:
        self._budget = budget
        self._stream_of: list[int] = []
        self.counts: Integers = np.zeros(0, np.int64)  # values, by trace
        self._shifts: Integers = np.zeros(0, np.int64)  # by stream: log2 of the width
        self._parts: list[tuple[Integers, Floats, Floats]] = []
        self._unmerged = 0

    def new_trace(self, stream: int) -> int:
        self._stream_of.append(stream)
        return len(self._stream_of) - 1

    def add(self, traces: Integers, indices: Integers, values: Floats) -> None:
        self.counts = grown(self.counts, len(self._stream_of))
        np.add.at(self.counts, traces, 1)
        self._parts.append((traces << _INDEX_BITS | indices, values, values))
        self._unmerged += len(values)
        if self._unmerged > max(self._budget, len(self._parts[0][0])):
            self._merge()

    def __iter__(self) -> Iterator[Envelope]:
        """Each trace, in order of number."""
        if not self._parts:
            return
        self._merge()
        ((keys, low, high),) = self._parts
        traces, indices = keys >> _INDEX_BITS, keys & (1 << _INDEX_BITS) - 1
        shifts = self._shifts[self._stream_of]
        buckets = indices >> shifts[traces]
        edges = np.searchsorted(traces, np.arange(len(shifts) + 1)).tolist()
        for shift, first, end in zip(shifts.tolist(), edges, edges[1:], strict=False):
            yield Envelope(1 << shift, buckets[first:end], low[first:end], high[first:end])

    def _merge(self) -> None:
        keys, low, high = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        self._parts.clear()
        stream_of = np.array(self._stream_of)
        self._widen(stream_of)
        shifts = self._shifts[stream_of][keys >> _INDEX_BITS]
        keys = keys >> shifts << shifts
        order = np.argsort(keys)
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        low, high = np.minimum.reduceat(low[order], firsts), np.maximum.reduceat(high[order], firsts)
        self._parts, self._unmerged = [(keys[firsts], low, high)], 0

    def _widen(self, stream_of: Integers) -> None:
        """Give each stream the narrowest buckets that the budget allows. Short streams stay whole."""
        most = FINEST
        while most > COARSEST and np.minimum(self.counts, most).sum() > self._budget:
            most //= 2
        needed = np.ceil(np.log2(np.maximum(self.counts / most, 1))).astype(np.int64)
        self._shifts = grown(self._shifts, stream_of.max() + 1)
        np.maximum.at(self._shifts, stream_of, needed)
