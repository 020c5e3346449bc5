"""A fading mean of residuals, with a limit that follows its own past peaks.

Real fields are too unlike each other, and too far from Gaussian, for one fixed limit. What carries over from
field to field is how far a statistic goes beyond the most that it reached before.

    limit = max(least, factor × past peak), and higher while there is little past
"""

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.state.records import MARK, structure
from driftwire.detectors.jit.compiler import inner

FADING = 0.002  # of a past peak, a day
UNTRIED, FIRST = 9.0, 5.0  # a limit is 1 + (UNTRIED / its days, or FIRST)² times as high
ONSET = 0.25  # of the least limit: a change began when the mean was last below this
RAISED = 1.25  # the most that a change which was undone raises the limit by

# The memory in samples, the most that one counts for, the least limit and the factor, downwards and upwards;
# and whether each side has its own peaks.
RULE = structure(memory="f8", most="f8", least=("f8", (2,)), factor=("f8", (2,)), is_sided="i8")
# The last two days wait before they count, so that a change cannot raise its own limit.
_PEAKS = structure(today="f4", yesterday="f4", before="f4", past="f4", healthy="f4")
TRACK = structure(
    mean="f4",
    weight="f4",
    day="i4",
    days="i4",
    sides=(_PEAKS, (2,)),
    onset=MARK,  # and since then, the weighted means of what was expected and what was seen
    expected="f8",
    seen="f8",
)


@inner
def add(
    own: Record,
    rule: Record,
    residual: float,
    expected: float,
    seen: float,
    day: int,
    first: Record,
    stretch: float,
) -> float:
    """Take a sample that began at `first`. Returns the fading mean as a multiple of its limit."""
    if own.day != day:
        own.day, own.days = day, own.days + 1
        for peaks in own.sides:
            peaks.past = max(peaks.before, peaks.past * (1 - FADING))
            peaks.today, peaks.yesterday, peaks.before = 0.0, peaks.today, peaks.yesterday
    residual, last = clip(residual, rule.most * max(stretch, 1.0)), own.mean
    own.mean += (residual - own.mean) / rule.memory
    side, size = int(own.mean > 0), abs(own.mean)
    least, peaks = rule.least[side], own.sides[side * rule.is_sided]
    peaks.today = max(peaks.today, size)
    if abs(last) < ONSET * least or last * own.mean <= 0:
        own.onset.index, own.onset.time, own.weight = first.index, first.time, 0.0
    weight = max(residual if side else -residual, 0.0)
    own.weight = own.weight * (1 - 1 / rule.memory) + weight
    if weight > 0:
        own.expected += (expected - own.expected) * weight / own.weight
        own.seen += (seen - own.seen) * weight / own.weight
    youth = 1 + (UNTRIED / (max(own.days + 2, FIRST))) ** 2
    return (
        float(size / (max(least, rule.factor[side] * peaks.past) * youth * stretch))
        if weight > 0 and own.days > 1
        else 0.0
    )


@inner
def temper(own: Record, least: float) -> None:
    """After an alarm: start the mean afresh, and let the peaks that led to it raise the limit a little."""
    own.mean = 0.0
    for peaks in own.sides:
        most = RAISED * max(peaks.past, least)
        peaks.today, peaks.yesterday = min(peaks.today, most), min(peaks.yesterday, most)
        peaks.before = min(peaks.before, most)


@inner
def mark_healthy(own: Record) -> None:
    for peaks in own.sides:
        peaks.healthy = peaks.past


@inner
def forget_fault(own: Record, rule: Record) -> None:
    """Take a change that was undone out of the peaks, or it would hide the next one like it."""
    own.mean = 0.0
    for side in range(2):
        peaks = own.sides[side]
        reached = max(peaks.today, peaks.yesterday, peaks.before, peaks.past)
        peaks.past = min(reached, RAISED * max(peaks.healthy, rule.least[side] / rule.factor[side]))
        peaks.today = peaks.yesterday = peaks.before = 0.0
