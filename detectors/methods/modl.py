"""Change detection as supervised discretisation (MODL)."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, UNABLE
from driftwire.detectors.core.numerics import (
    ORIGIN,
    Array,
    Record,
    keep,
    relative,
    relative_block,
    restart,
    sort,
)
from driftwire.detectors.core.onset import changed_readings
from driftwire.detectors.core.parameters import Range
from driftwire.detectors.core.windows import CURSOR, SHAPE, Windowed, closes, report_window, skip_block
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import LANES, highest, load, maximum, store
from driftwire.detectors.jit.memory import address_of, array, array_in, release, scratch
from driftwire.detectors.methods.discretisation import POINT, saving, tables

_PARAMS = np.dtype(
    [("shape", SHAPE), ("training", "i8"), ("threshold", "f8"), ("sliding", "i8"), ("origins", "i8")]
)
_STATE = np.dtype([("count", "i8"), ("cursor", CURSOR)])
_TABLES, _STAMPS, _ORIGIN = _PARAMS.itemsize, _STATE.itemsize, ORIGIN.itemsize
_ONSET_BINS = 10
_EDGES = 2 * LANES
_PLAIN = 9.0  # a χ² of one degree. A cut is worth its cost from about 14 on, and two cuts from about 28.


@inner
def _rank(reference: Array, values: Array, ranks: Array) -> None:
    """Add to `ranks` how many of the sorted `reference` are below each value.

    The binary searches advance in step, so that none waits for memory and no branch is mispredicted.
    """
    span = len(reference) + 1
    while span > 1:
        half = span // 2
        probes = reference[half - 1 :]
        for i in range(len(values)):
            ranks[i] += half * (probes[ranks[i]] < values[i])
        span -= half


@inner
def _trace(reference: Array, window: Array, ranks: Array, path: Array) -> int:
    """Merge the window into the reference as a path, and return its number of points.

    No cut separates equal values, and none is worth making inside a run of one class.
    """
    n = len(reference)
    arrivals = scratch((n + 1, 2), np.int32)  # just below each reference value, and equal to it
    for i in range(len(window)):
        arrivals[ranks[i], np.int64(ranks[i] < n and reference[ranks[i]] == window[i])] += 1
    points, passed, tied = 1, 0, 0
    for i in range(n + 1):
        if 0 < i < n and reference[i] == reference[i - 1]:
            continue
        below, equal = arrivals[i, 0], arrivals[i, 1]
        # Each point is written, and then kept or not, which is quicker than a branch on random data.
        path[points].reference, path[points].window = i, passed
        points += (i > 0) & ((below + equal + tied > 0) | (i == n))
        path[points].reference, path[points].window = i, passed + below
        points += below > 0
        passed, tied = passed + below + equal, equal
    release(arrivals)
    return points


@inner
def _changed(reference: Array, window: Array, ranks: Array) -> int:
    """How many readings at the end of the window are changed, judged by the reference's quantiles."""
    n, rank = len(reference), 0
    bins, expected = scratch(len(window), np.uint8), scratch(_ONSET_BINS + 2, np.float64)
    for i in range(n):
        rank = rank if reference[i] == reference[rank] else i
        expected[1 + rank * _ONSET_BINS // n] += 1
    for i in range(len(window)):
        bins[i] = 0 if window[i] < reference[0] else 1 + ranks[i] * _ONSET_BINS // n
    changed = changed_readings(bins, 0, len(window), expected)
    release(bins)
    release(expected)
    return changed


@inner
def _looks_plain(reference: Array, window: Array) -> bool:
    """Whether the window has about its share below each of 16 quantiles, and between any two of them."""
    n, m, room = len(reference), len(window), scratch((3, _EDGES + LANES), np.float32)
    edges, pooled, gaps = room[0], room[1], room[2]
    for edge in range(_EDGES):
        rank = edge * (n - 1) // (_EDGES - 1)
        while rank + 1 < n and reference[rank + 1] == reference[rank]:
            rank += 1
        edges[edge], pooled[edge] = reference[rank], rank + 1
    for first in range(0, _EDGES, LANES):
        some = load(edges, first)
        below = some >= window[0]
        for i in range(1, m):
            below += some >= window[i]
        store(gaps, first, below * (1 / m) - load(pooled, first) * (1 / n))
        store(pooled, first, (below + load(pooled, first)) * (1 / (n + m)))
    excess = 0 * load(edges, 0)
    for edge in range(_EDGES + 1):  # the last is 0, which stands for no lower edge
        for first in range(0, _EDGES, LANES):
            gap, share = load(gaps, first) - gaps[edge], abs(load(pooled, first) - pooled[edge])
            excess = maximum(excess, gap * gap - share * (1 - share) * (_PLAIN * (1 / n + 1 / m)))
    release(room)
    return bool(highest(excess) <= 1e-6)


@inner
def _test(p: Record, cursor: Record, kept: Array, out: Record) -> bool:
    width = len(kept)
    shares = array(out.shares, width, np.float64)
    size = cursor.stop - cursor.start
    out.score, out.threshold, most = 0.0, p.threshold, p.threshold
    report_window(cursor, out)
    is_screened = out.screens and width == 1 and size == p.shape.slots and cursor.start and not p.threshold
    if is_screened and _looks_plain(kept[0, : p.training], kept[0, p.training :]):
        return False
    window, ranks, path = scratch(size, np.float32), scratch(size, np.uint32), scratch(2 * size + 4, POINT)
    for field in range(width):
        reference, ring = kept[field, : p.training], kept[field, p.training :]
        if p.sliding:
            for i in range(p.training):
                reference[i] = ring[(cursor.start - 1 - i) % len(ring)]
        if p.sliding or cursor.start == 0:
            sort(reference)
        slot = cursor.start % len(ring)
        for i in range(size):
            window[i], ranks[i] = ring[slot], 0
            slot = 0 if slot + 1 == len(ring) else slot + 1
        _rank(reference, window, ranks)
        saved, null = saving(address_of(p) + _TABLES, path[: _trace(reference, window, ranks, path)])
        if out.shares:
            shares[field] = saved / null / width
        out.score += saved / null / width
        out.threshold = p.threshold / null / width  # what a single contribution must exceed
        if saved > most:
            most, out.age = saved, cursor.total - 1 - cursor.stop + _changed(reference, window, ranks)
    release(window)
    release(ranks)
    release(path)
    return bool(most > p.threshold)


def _step(p: Record, s: Record, values: Array, time: int, out: Record) -> int:
    width = len(values)
    origins = array_in(s, p.origins, width, ORIGIN)
    length = p.training + p.shape.slots  # for each field: the reference, then the ring
    kept = array_in(s, p.origins + width * _ORIGIN, (width, length), np.float32)
    if s.count < p.training:
        for field in range(width):
            keep(kept[field], s.count, values[field], origins[field])
            if p.sliding and s.count + 1 == p.training:
                for i in range(p.training):
                    kept[field, length - p.training + i] = kept[field, i]
        s.count += 1
        return LEARNING
    for field in range(width):
        kept[field, p.training + s.cursor.slot] = relative(values[field], origins[field])
    stamps = array_in(s, _STAMPS, p.shape.slots, np.int64)
    if closes(p.shape, s.cursor, stamps, time) and _test(p, s.cursor, kept, out):
        restart(s, p.origins + width * (_ORIGIN + 4 * length))
        return ALARM
    return QUIET


def _leap(p: Record, s: Record, values: Array, _out: Record) -> int:
    slot = skip_block(p.shape, s.cursor) if s.count >= p.training else -1
    if slot < 0:
        return UNABLE
    kept = array_in(s, p.origins + _ORIGIN, p.training + p.shape.slots, np.float32)
    store(kept, p.training + slot, relative_block(values, array_in(s, p.origins, 1, ORIGIN)[0]))
    return QUIET


_tables = functools.lru_cache(maxsize=8)(tables)


@dataclass(frozen=True, kw_only=True)
class MODLMethod(Windowed):
    type = "modl"
    step, leap, PARAMS, STATE = _step, _leap, _PARAMS, _STATE
    multivariate = True

    training: Annotated[int, Range(10, 100_000)] = 300
    threshold: Annotated[float, Range(0)] = 0.0
    reference: Literal["fixed", "sliding"] = "fixed"

    @property
    def _spare(self) -> int:
        return self.training if self.reference == "sliding" else 0

    def params(self) -> npt.NDArray[Any]:
        shape, (origins,) = self._shape(self._spare), self.offsets("origins")
        header = np.array(
            [(shape, self.training, self.threshold, self.reference == "sliding", origins)], _PARAMS
        )
        return np.concatenate([header.view(np.uint8), _tables(self.training + int(shape["size"]))])

    def arrays(self, width: int) -> dict[str, Any]:
        kept = "f4", (width, self.training + int(self._shape(self._spare)["slots"]))
        return {"stamps": self._stamps(self._spare), "origins": (ORIGIN, (width,)), "kept": kept}


class MODL(Detector, MODLMethod):
    """Finds any change in a field's distribution: intervals of its values tell window from reference.

    It uses only ranks. A field's gain is the fraction by which its best intervals shorten the description of
    which reading is in which sample; the score is the mean gain, and a field's contribution is its term of
    that mean.

    Args:
        training: readings in the reference.
        window, hop, min_readings, max_readings: a count or a duration, tumbling unless `hop` is given.
        threshold: the nats that some field must save for an alarm. At 0 any gain is one.
        reference: "fixed" is the first readings; "sliding" is those just before the window.

    >>> readings = np.random.default_rng(0).normal(size=(1000, 2))
    >>> readings[630:, 1] *= 5
    >>> (change,) = MODL().update_many(readings).changes
    >>> change.index, change.change_index, [round(part, 2) for part in change.contributions]
    (699, 630, [0.0, 0.11])

    A. Bondu and M. Boullé, "A supervised approach for change detection in data streams".
    """
