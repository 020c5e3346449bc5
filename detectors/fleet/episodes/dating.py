"""Looks back over what a field holds, to say when it changed and by how much. Runs only for findings.

Each kernel takes the address of a field, and working memory for `MOST_SUMMARIES` block summaries.
"""

import math

from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.fleet.signal.blocks import summary
from driftwire.detectors.fleet.signal.cleaning import cleaned, reading, usual_move
from driftwire.detectors.fleet.state.records import (
    FIELD,
    LEVEL,
    RECENT,
    SHAPE,
    SUMMARIES,
    SUMMARY_SIZE,
    structure,
)
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.memory import array, record

SUMMARY = structure(time="i8", index="i8", mean="f8", variance="f8", shape="f8", size="f8")
MOST_SUMMARIES = SUMMARIES + RECENT
PRIOR = 4  # readings' worth of the overall variance in each side's, so that a few equal values prove nothing


@inner
def _gather(field: Record, past: Array, singly: bool) -> int:
    """Lay the baseline out in `past`, newest first; if `singly`, each recent reading as a summary of one."""
    start, end = field.position.start, field.position.count
    whole = (field.position.tested - start) // SUMMARY_SIZE
    oldest = max(0, whole - SUMMARIES + 1)
    count = 0
    if singly:
        whole = max(0, (end - start - RECENT + 2 + SUMMARY_SIZE - 1) // SUMMARY_SIZE)
        move = max(field.noise.move, usual_move(field, max(start, end - 17), end))
        for number in range(end - 1, start + whole * SUMMARY_SIZE - 1, -1):
            one, raw = past[count], reading(field, number)
            one.time, one.index, one.size = raw.time, raw.index, 1
            one.mean, one.variance, one.shape = cleaned(field, number, move), 0.0, 0.0
            count += 1
    for number in range(whole - 1, oldest - 1, -1):
        one = past[count]
        one.time, one.index, one.mean, one.variance, one.shape = summary(field, number)
        one.size = SUMMARY_SIZE
        count += 1
    return count


@inner
def _sums(past: Array, first: int, end: int, limit: float, origin: float) -> tuple[float, float, float, int]:
    """Count, sum and sum of squares about `origin`, from summary `first` until `limit` readings or `end`."""
    n = total = squares = 0.0
    while first < end and n < limit:
        one = past[first]
        deviation = one.mean - origin
        n, total = n + one.size, total + one.size * deviation
        squares += one.size * (one.variance + deviation * deviation)
        first += 1
    return n, total, squares, first


@kernel
def locate(field: int, room: int, kind: int, reach: int) -> tuple[int, int]:
    """The index and time of the likeliest change in the field's last `reach` readings."""
    past = array(room, MOST_SUMMARIES, SUMMARY)
    count = _gather(record(field, FIELD), past, kind != SHAPE)
    if kind == SHAPE:
        for number in range(count):
            past[number].mean, past[number].variance = past[number].shape, 0.0
    origin = past[0].mean
    n, total, squares, count = _sums(past, 0, count, 2.0 * reach, origin)
    overall = squares / n - (total / n) ** 2
    best, found = -math.inf, 0
    m = after = after_squares = 0.0
    for number in range(count - 1):
        size, own_total, own_squares, _ = _sums(past, number, number + 1, 1.0, origin)
        m, after, after_squares = m + size, after + own_total, after_squares + own_squares
        if m > reach:
            break
        late = after_squares - after * after / m
        early = squares - after_squares - (total - after) ** 2 / (n - m)
        if kind in (LEVEL, SHAPE):
            fit = -(late + early)
        else:
            fit = -m * math.log((late + PRIOR * overall) / (m + PRIOR))
            fit -= (n - m) * math.log((early + PRIOR * overall) / (n - m + PRIOR))
        if fit > best:
            best, found = fit, number
    return past[found].index, past[found].time


@kernel
def compare(field: int, room: int, change: int) -> tuple[float, float, float, float]:
    """The field's mean and sd before the reading with index `change`, and its mean and sd from there on."""
    past = array(room, MOST_SUMMARIES, SUMMARY)
    count = _gather(record(field, FIELD), past, True)
    split = 1
    while split < count - 1 and past[split].index >= change:
        split += 1
    late, early = past[0].mean, past[split].mean
    m, after, after_squares, _ = _sums(past, 0, split, math.inf, late)
    # A flag that is seldom set needs all its past to show its rate.
    earlier = max(4 * m, RECENT) if record(field, FIELD).noise.not_binary else math.inf
    n, before, before_squares, _ = _sums(past, split, count, earlier, early)
    return (
        early + before / n,
        math.sqrt(max(before_squares / n - (before / n) ** 2, 0.0)),
        late + after / m,
        math.sqrt(max(after_squares / m - (after / m) ** 2, 0.0)),
    )


@kernel
def mark(field: int, room: int, back: int) -> tuple[int, int]:
    """The index and time of the reading `back` from the field's end, or of the nearest one that is held."""
    past = array(room, MOST_SUMMARIES, SUMMARY)
    count = _gather(record(field, FIELD), past, True)
    found = past[_sums(past, 0, max(count - 1, 1), float(max(back, 1)), 0.0)[3] - 1]
    return found.index, found.time
