"""The quick path: a reading far from those before it is a spike if it comes back, and a step if it stays.

    distance = the reading − a fading mean of those before it
    sd       = 1.25 × the mean of |distance|, clipped

Real fields have heavy tails, so many sds are not enough. The limits rise with the share of readings that
begin an excursion, and one is news only while the field has had few like it (`habits.py`). The method is
ours; its constants were chosen on the labelled and the healthy sets of benchmarks/quality.
"""

import numpy as np

from driftwire.detectors.core.numerics import Record, sort
from driftwire.detectors.fleet.checks import habits
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.checks.evidence import RETURN, UNUSUAL, report, undoes
from driftwire.detectors.fleet.engine.interface import GAP, ROUTINE, SPIKE
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.signal.hours import is_catching_up
from driftwire.detectors.fleet.state.records import HOUR_NS, LEVEL, State, structure
from driftwire.detectors.jit.compiler import inner

FIRST_MOVES = 12  # their median is the first estimate of the noise
MEMORY, RATE_MEMORY = 512, 4096  # readings: for the sd, and for the share that begin an excursion
ROUGH = 32  # readings, until which the sd is too rough to say that the tails are heavy
FOLLOWING = 0.5  # the weight of the newest reading in the fading mean
FAR = 4.0  # sds, from which a reading begins an excursion

LASTING, SLOW = 4, 3 * HOUR_NS  # readings that make a step; one fewer where they take this long
WHITE = 0.45  # the autocorrelation below which `FAR` is enough for a step
STEP, LATE_STEP = 5.5, 9.0  # sds: all of a step's readings, or all but its first, which may be on the way
STEP_TAIL, SPIKE_TAIL = 150.0, 90.0  # how fast the limits rise with the share of excursions
STEP_HABIT, SPIKE_HABIT = 3.5, 15.0  # excursions alike, from which one is no news
STEP_MARGIN, SPIKE_MARGIN = 3.0, 1.1  # the factor by which one must exceed others of its sort to be unlike
AMONG_SPIKES = 1.2  # the same for a step against spikes

LEAST_SPIKE = 6.5  # sds
LONGEST_BURST = 12  # readings
SPACING = 60  # readings; spikes of one size that are closer count as one

_STATE = structure(
    mean="f8",
    error="f8",  # the mean of |distance|
    learned="i8",  # readings in it
    moves="i8",
    began_at="i8",  # a count
    burst=structure(length="i8", before="f8", peak="f8"),  # a step that was not reported, and may yet end
    # The excursion that is under way.
    nearest="f8",  # its least distance, with its sign
    later="f8",  # the same without its first reading
    farthest="f8",
    total="f8",
    rate_before="f8",
    counted_at="i8",  # the last spike that was weighed, and its size
    counted="f8",
    last_step="f8",  # its size
    spike=structure(index="i8", onset_index="i8", onset_time="i8", before="f8", peak="f8", size="f8"),
    first_moves=("f4", (FIRST_MOVES,)),
    past=habits.HABITS,
)


@inner
def _start(field: Record, own: Record, context: Record) -> None:
    past, value = own.past, latest(field).value
    own.learned += 1
    move, own.mean = abs(value - own.mean), value
    if own.learned == 1:
        own.began_at = past.faded_at = field.position.count - 1
    if move == 0 or own.learned == 1:
        return
    if own.moves == 0:
        past.unit = move
    own.first_moves[own.moves] = min(max(move / past.unit, 1e-30), 1e30)
    own.moves += 1
    if own.moves == FIRST_MOVES:
        sort(own.first_moves)
        past.unit, past.faded_time = past.unit * own.first_moves[FIRST_MOVES // 2], context.now
        own.error, own.learned = past.unit * FIRST_MOVES / (own.learned - 1), FIRST_MOVES


@inner
def _widening(own: Record, tail: float, context: Record) -> float:
    """The factor on the limits, for a field with heavy tails. The excursion under way does not count."""
    return float(context.strictness * (1 + tail * own.rate_before))


@inner
def _weigh_spike(
    field: Record, own: Record, before: float, peak: float, length: int, sd: float, context: Record
) -> None:
    """Tell of an excursion that has just ended, unless the field often has such."""
    past, end, size = own.past, field.position.count - 1, abs(peak - before)
    habits.fade(past, end, context.now)
    if own.counted_at and end - own.counted_at < SPACING and size <= 1.5 * own.counted:
        return
    own.counted_at, own.counted, margin = end, size, SPIKE_MARGIN * context.strictness
    alike = habits.alike(past, past.spikes, size, sd, margin)
    alike += habits.alike(past, past.steps, size, sd, margin)
    if length < LASTING:
        habits.count(past, past.spikes, size, 1)
    may_tell = context.may_report and not (is_catching_up(field) and own.learned < MEMORY)
    if may_tell and alike < SPIKE_HABIT and size > LEAST_SPIKE * sd * _widening(own, SPIKE_TAIL, context):
        spike, onset = own.spike, reading(field, end - length)
        spike.index, spike.onset_index, spike.onset_time = context.index, onset.index, onset.time
        spike.before, spike.peak, spike.size = before, peak, size / sd
        field.hour.had_spike = 1
        context.signals |= SPIKE


@inner
def _end_spike(field: Record, own: Record, sd: float, context: Record) -> None:
    excursion, end = field.excursion, field.position.count - 1
    if excursion.length > 2 and context.revision > 1:  # cleaning removes the shorter ones by itself
        excursion.spike_from, excursion.spike_to, excursion.level = end - excursion.length, end, own.mean
    _weigh_spike(field, own, own.mean, own.mean + own.farthest, excursion.length, sd, context)


@inner
def _follow_burst(field: Record, own: Record, value: float, sd: float, context: Record) -> None:
    """A step that was not confirmed is a spike after all if it is soon over."""
    burst = own.burst
    burst.length += 1
    if (value - burst.peak) * (burst.peak - burst.before) > 0:
        burst.peak = value
    elif abs(value - burst.before) < abs(burst.peak - burst.before) / 3:
        _weigh_spike(field, own, burst.before, burst.peak, burst.length - 1, sd, context)
        burst.length = 0
    if burst.length > LONGEST_BURST:
        burst.length = 0


@inner
def _end_step(field: Record, own: Record, sd: float, context: Record) -> None:
    past, model, length, count = own.past, field.model, field.excursion.length, field.position.count
    level = own.mean + own.total / (length - 1)
    size, wide = abs(level - own.mean), sd * _widening(own, STEP_TAIL, context)
    # The fading mean is as noisy as a reading or two. Where the field is steady, its baseline says better.
    is_steady = max(model.variance, (model.mean - own.mean) ** 2 / 9) < sd * sd
    before = model.mean if is_steady and field.position.tested > field.position.start else own.mean
    least = FAR if model.covariance < WHITE * model.variance else STEP
    is_far = abs(own.nearest) > least * wide or abs(own.later) > LATE_STEP * wide
    is_return = undoes(field, LEVEL, before, level, context.now)
    habits.fade(past, count, context.now)
    alike = habits.alike(past, past.steps, size, sd, STEP_MARGIN * context.strictness)
    alike += habits.alike(past, past.spikes, size, sd, AMONG_SPIKES * context.strictness)
    if is_far and (is_return or (alike < STEP_HABIT and (is_steady or not is_catching_up(field)))):
        standing, onset = RETURN if is_return else UNUSUAL, reading(field, count - length)
        report(field, context, LEVEL, standing, before, level, size / sd, onset, 0)
    elif not own.burst.length:
        own.burst.length, own.burst.before, own.burst.peak = length, own.mean, own.mean + own.farthest
    if not is_return:
        own.last_step = size
        habits.count(past, past.steps, size, 1)
    own.mean = latest(field).value


@inner
def _go_on(field: Record, own: Record, distance: float, sd: float, context: Record) -> None:
    """Add a reading to the excursion, which may make it a step."""
    excursion = field.excursion
    excursion.length += 1
    own.nearest = distance if abs(distance) < abs(own.nearest) else own.nearest
    own.later = distance if abs(distance) < abs(own.later) else own.later
    own.farthest = distance if abs(distance) > abs(own.farthest) else own.farthest
    own.total += distance
    took = float(context.now) - reading(field, field.position.count - excursion.length).time
    if excursion.length == LASTING or (excursion.length == LASTING - 1 and took >= SLOW):
        _end_step(field, own, sd, context)
        excursion.length = 0


def _test(field: Record, own: Record, context: Record) -> None:
    if own.moves < FIRST_MOVES:
        _start(field, own, context)
        return
    excursion, value = field.excursion, latest(field).value
    # A field that mostly stands still is as noisy as its moves, however seldom they come.
    sd, distance = max(1.25 * own.error, field.noise.move, field.noise.resolution / 2), value - own.mean
    if own.burst.length:
        _follow_burst(field, own, value, sd, context)
    if excursion.length:
        unsure = sd * (1 + 4 / own.learned)
        # It is over once the field is nearer to where it was than to where it went.
        if distance * own.farthest > 0 and abs(distance) >= max(FAR * sd, abs(own.nearest) / 3):
            _go_on(field, own, distance, unsure, context)
            return
        _end_spike(field, own, unsure, context)
        excursion.length = 0
    if abs(distance) > FAR * sd:
        excursion.length, own.nearest, own.farthest, own.later, own.total = 1, distance, distance, np.inf, 0.0
        own.rate_before = excursion.rate
    else:
        own.mean += FOLLOWING * distance
    own.learned = min(own.learned + 1, MEMORY)
    seen = min(field.position.count - own.began_at, RATE_MEMORY)
    excursion.rate += ((excursion.length > 0 and seen > ROUGH) - excursion.rate) / seen
    own.error += (min(abs(distance), FAR * sd) - own.error) / own.learned


def _restart(field: Record, own: Record, context: Record) -> None:
    if context.cause == ROUTINE and field.evidence.feature == context.feature and own.last_step:
        # What the calendar or the modes account for must not hide other steps.
        habits.count(own.past, own.past.steps, own.last_step, -1)
    own.burst.length = 0
    if context.cause == GAP:
        own.mean, field.excursion.length = latest(field).value, 0


CHECK = Check(State("jump", _STATE, on_new_rate="reset"), on_reading=_test, on_restart=_restart)
