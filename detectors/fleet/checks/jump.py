"""The quick path: a reading far from those before it is a spike if it comes back, and a step if it stays.

    distance = the reading − a fading mean of those before it
    sd       = 1.25 × the mean of |distance|, clipped; or more, while the latest moves are all larger

Real fields have heavy tails, so many sds are not enough. The limits rise with the share of readings that
begin an excursion, and one is news only while the field has had few like it. The method is ours; its
constants were chosen on the labelled and the healthy sets of benchmarks/quality.
"""

import numpy as np

from driftwire.detectors.core.numerics import Record, sort
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report, report_spike
from driftwire.detectors.fleet.engine.forecast import expect, is_expected_step
from driftwire.detectors.fleet.engine.interface import GAP, MOVE, PLAN, ROUTINE
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.ledger.returns import undoes
from driftwire.detectors.fleet.series import series
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.signal.hours import is_catching_up
from driftwire.detectors.fleet.state.records import HOUR_NS, LEVEL, State, structure
from driftwire.detectors.fleet.statistics.extremes import KEPT, add_peak
from driftwire.detectors.fleet.statistics.precedents import SPIKES, STEPS, alike, remember
from driftwire.detectors.fleet.statistics.usual import is_steady
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import record

FIRST_MOVES = 12  # their median is the first estimate of the noise
MEMORY, RATE_MEMORY, SHORT_MEMORY = (
    512,
    4096,
    8,
)  # readings: for the sd, the share of excursions, the latest moves
ROUGH = 32  # readings, until which the sd is too rough to say that the tails are heavy
FOLLOWING = 0.5  # the weight of the newest reading in the fading mean
SD_PER_LEAST = 1.0  # a little under the sd of white noise, over the mean of the least of three moves
FAR = 4.0  # sds, from which a reading begins an excursion
LASTING, SLOW = 4, 3 * HOUR_NS  # readings that make a step; one fewer where they take this long
STEP, LATE_STEP = 5.5, 9.0  # sds: all of a step's readings, or all but its first. In a steady field, `FAR`.
LEAST_SPIKE = 6.5  # sds
STEP_TAIL, SPIKE_TAIL, LONE_TAIL = (
    400.0,
    110.0,
    250.0,
)  # how fast the limits rise with the share of excursions
STEP_PRECEDENTS, SPIKE_PRECEDENTS = 3.5, 15.0  # excursions alike, from which one is no news
STEP_MARGIN, MARGIN = (
    3.0,
    1.15,
)  # the factor by which a step must exceed steps to be unlike them; and any other
NOISIER = 32.0  # after an expected switch, the noise is at first taken to be its size over this
MOST_LONE = 2.8  # the most that the square of `LONE_TAIL`'s term adds to a lone reading's limit
ABRUPT = 4.0  # times the moves that were expected within `LASTING` readings
LONGEST_BURST = 12  # readings
LEAST_PAST, RECORD = (
    512,
    0.1,
)  # a record needs so many readings, and exceeds the last by this share of its size
SPACING = 60  # readings; spikes of one size that are closer count as one

STEP_SERIES = series("step", "jump", "level", is_value=True)

_STATE = structure(
    mean="f8",
    error="f8",  # the mean of |distance|
    learned="i8",  # readings in it
    moves="i8",
    began_at="i8",  # a count
    lately=structure(moves=("f8", (2,)), least="f8"),  # the last two, and the mean of the least of three
    burst=structure(length="i8", before="f8", peak="f8"),  # a step that was not reported, and may yet end
    # The excursion that is under way.
    sd="f8",
    nearest="f8",  # its least distance, with its sign
    later="f8",  # the same without its first reading
    farthest="f8",
    total="f8",
    rate_before="f8",
    counted_at="i8",  # the last spike that was weighed, and its size
    counted="f8",
    is_record="i8",
    sides=(
        structure(furthest="f8", count="i8", peaks=("f8", (KEPT,))),
        (2,),
    ),  # down and up, as positive numbers
    first_moves=("f8", (FIRST_MOVES,)),
)


@inner
def _start(field: Record, own: Record) -> None:
    value = latest(field).value
    own.learned += 1
    move, own.mean = abs(value - own.mean), value
    if own.learned == 1:
        own.began_at = field.position.count - 1
    elif move:
        own.first_moves[own.moves] = move
        own.moves += 1
    if own.moves == FIRST_MOVES:
        sort(own.first_moves)
        own.error = own.first_moves[FIRST_MOVES // 2] * FIRST_MOVES / (own.learned - 1)
        own.learned, own.sides[0].furthest, own.sides[1].furthest = FIRST_MOVES, -value, value


@inner
def _is_record(field: Record, own: Record, context: Record) -> bool:
    """Whether the excursion that has just ended went well beyond all that the field has ever done."""
    sign = 1 if own.farthest > 0 else -1
    side, peak = own.sides[(sign + 1) // 2], sign * (own.mean + own.farthest)
    margin = add_peak(side.peaks, side.count, peak) / context.stretch
    beyond, side.count, side.furthest = peak - side.furthest, side.count + 1, max(side.furthest, peak)
    is_old = field.position.count - own.began_at > LEAST_PAST
    return bool(
        is_old
        and margin > 1
        and beyond > RECORD * abs(own.farthest)
        and abs(own.farthest) > LEAST_SPIKE * own.sd
    )


@inner
def _weigh_spike(
    field: Record, own: Record, before: float, peak: float, length: int, context: Record
) -> None:
    """Tell of an excursion that has just ended, unless the field often has such."""
    end, size = field.position.count - 1, abs(peak - before)
    if own.counted_at and end - own.counted_at < SPACING and size <= 1.5 * own.counted and not own.is_record:
        return
    stretch = record(context.plan, PLAN).spike_stretch
    own.counted_at, own.counted, margin = end, size, MARGIN * stretch
    known = alike(field, SPIKES, size, margin, context.now) + alike(field, STEPS, size, margin, context.now)
    if length < LASTING:
        remember(field, SPIKES, size)
    widening = (
        1 + SPIKE_TAIL * own.rate_before + min((LONE_TAIL * own.rate_before) ** 2, MOST_LONE) * (length == 1)
    )
    ratio = size / (LEAST_SPIKE * own.sd * widening * stretch)
    if (own.is_record or (ratio > 1 and known < SPIKE_PRECEDENTS)) and not (
        is_catching_up(field) and own.learned < MEMORY
    ):
        report_spike(field, before, peak, own.sd, max(ratio, 1.0), reading(field, end - length), context)


@inner
def _end_spike(field: Record, own: Record, context: Record) -> None:
    excursion, end = field.excursion, field.position.count - 1
    if excursion.length > 2:  # cleaning removes the shorter ones by itself
        excursion.spike_from, excursion.spike_to, excursion.level = end - excursion.length, end, own.mean
    if abs(own.farthest) > LEAST_SPIKE * own.sd:
        excursion.spikes += 1
        excursion.spike_distance += (own.farthest - excursion.spike_distance) / min(
            excursion.spikes, SHORT_MEMORY
        )
    own.is_record = _is_record(field, own, context)
    _weigh_spike(field, own, own.mean, own.mean + own.farthest, excursion.length, context)


@inner
def _follow_burst(field: Record, own: Record, value: float, context: Record) -> None:
    """A step that was not confirmed is a spike after all if it is soon over."""
    burst = own.burst
    burst.length += 1
    if (value - burst.peak) * (burst.peak - burst.before) > 0:
        burst.peak = value
    elif abs(value - burst.before) < abs(burst.peak - burst.before) / 3:
        _weigh_spike(field, own, burst.before, burst.peak, burst.length - 1, context)
        burst.length = 0
    if burst.length > LONGEST_BURST:
        burst.length = 0


@inner
def _is_as_abrupt(field: Record, size: float, context: Record) -> bool:
    """Whether its moves at about this hour, less their noise, add up to such a step within a few readings."""
    hour, least, largest = field.hour.number, np.inf, 0.0
    for then in range(hour - 1, hour + 2):
        move = expect(field, then, hour - 1, MOVE, context)
        largest = max(largest, move.high if move.samples else np.inf)
        least = min(least, move.low if move.samples else 0.0)
    return bool(size < ABRUPT * LASTING * (largest - least) * context.stretch)


@inner
def _end_step(field: Record, own: Record, context: Record) -> None:
    model, usual, length, sd = field.model, field.usual.level, field.excursion.length, own.sd
    level = own.mean + own.total / (length - 1)
    size, wide = abs(level - own.mean), sd * context.stretch * (1 + STEP_TAIL * own.rate_before)
    # The fading mean is as noisy as a reading or two. Where the field is steady, its baseline says better.
    is_calm = max(model.variance, (model.mean - own.mean) ** 2 / 9) < sd * sd
    before = model.mean if is_calm and field.position.tested > field.position.start else own.mean
    ratio = max(abs(own.nearest) / (FAR if is_steady(usual) else STEP), abs(own.later) / LATE_STEP) / wide
    is_news, own.is_record = undoes(field, LEVEL, before, level), _is_record(field, own, context)
    if not is_news:
        if is_expected_step(field, size, context) and _is_as_abrupt(field, size, context):
            context.is_expected = 1
            return
        known = alike(field, STEPS, size, STEP_MARGIN * context.stretch, context.now)
        known += alike(field, SPIKES, size, MARGIN * context.stretch, context.now)
        is_multiscales = is_steady(usual) and field.position.count >= field.position.steady_from
        if ratio > 1 or not is_multiscales:  # which counts the steps that it finds
            remember(field, STEPS, size)
        is_news = known < STEP_PRECEDENTS and (is_calm or not is_catching_up(field))
    if ratio > 1 and is_news:
        onset = reading(field, field.position.count - length)
        report(field, STEP_SERIES, log_arl_beyond(ratio, context), LEVEL, before, level, sd, onset)
    elif not own.burst.length:
        own.burst.length, own.burst.before, own.burst.peak = length, own.mean, own.mean + own.farthest
    own.mean = latest(field).value


@inner
def _go_on(field: Record, own: Record, distance: float, context: Record) -> None:
    """Add a reading to the excursion, which may make it a step."""
    excursion = field.excursion
    excursion.length += 1
    own.nearest = distance if abs(distance) < abs(own.nearest) else own.nearest
    own.later = distance if abs(distance) < abs(own.later) else own.later
    own.farthest = distance if abs(distance) > abs(own.farthest) else own.farthest
    own.total += distance
    took = float(context.now) - reading(field, field.position.count - excursion.length).time
    if excursion.length == LASTING or (excursion.length == LASTING - 1 and took >= SLOW):
        _end_step(field, own, context)
        excursion.length = 0


def _test(field: Record, own: Record, context: Record) -> None:
    if own.moves < FIRST_MOVES:
        _start(field, own)
        return
    excursion, lately, value = field.excursion, own.lately, latest(field).value
    # A field that mostly stands still is as noisy as its moves, however seldom they come.
    sd = max(1.25 * own.error, SD_PER_LEAST * lately.least, field.noise.move, field.noise.resolution / 2)
    distance, move = value - own.mean, abs(value - reading(field, field.position.count - 2).value)
    lately.least += (
        min(move, lately.moves[0], lately.moves[1], FAR * FAR * sd) - lately.least
    ) / SHORT_MEMORY
    lately.moves[0], lately.moves[1] = move, lately.moves[0]
    if own.burst.length:
        _follow_burst(field, own, value, context)
    if excursion.length:
        # It is over once the field is nearer to where it was than to where it went.
        if distance * own.farthest > 0 and abs(distance) >= max(
            FAR * own.sd / (1 + 4 / own.learned), abs(own.nearest) / 3
        ):
            _go_on(field, own, distance, context)
            return
        _end_spike(field, own, context)
        excursion.length = 0
    if abs(distance) > FAR * sd:
        excursion.length, own.nearest, own.farthest, own.later, own.total = 1, distance, distance, np.inf, 0.0
        own.sd, own.rate_before = sd * (1 + 4 / own.learned), excursion.rate
    else:
        own.mean += FOLLOWING * distance
        own.sides[0].furthest, own.sides[1].furthest = (
            max(own.sides[0].furthest, -value),
            max(own.sides[1].furthest, value),
        )
    own.learned = min(own.learned + 1, MEMORY)
    seen = min(field.position.count - own.began_at, RATE_MEMORY)
    excursion.rate += ((excursion.length > 0 and seen > ROUGH) - excursion.rate) / seen
    own.error += (min(abs(distance), FAR * sd) - own.error) / own.learned


def _restart(field: Record, own: Record, context: Record) -> None:
    own.burst.length = 0
    if context.cause in (ROUTINE, GAP):
        if context.is_expected and field.excursion.length:
            field.excursion.rate = own.rate_before
        # The new mode may be noisier.
        own.lately.least = max(
            own.lately.least, abs(latest(field).value - own.mean) / NOISIER * context.is_expected
        )
        own.mean, field.excursion.length = latest(field).value, 0


CHECK = Part(State("steps", _STATE, on_new_rate="reset"), on_reading=_test, on_restart=_restart)
