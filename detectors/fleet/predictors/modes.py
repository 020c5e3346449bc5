"""Learns the few levels between which a field switches, and how long it stays at each.

A *run* is the time between two switches. A level becomes a mode once the field has gone there three times
within about a week, or three times at even intervals, however long. So a monthly job is expected, and a pump
that dies for the third time in a month is not. The constants were chosen on the compressors and the
situations of benchmarks/quality.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.engine.interface import CHANGE, GAP, RETURN
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.series import IS_OF_RUNS
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.state.records import DAY_NS, MARK, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

MODES = 4
NOISE_MEMORY = 64  # readings
SWITCH = 16.0  # times the noise, which is about half an sd
NEAR = 0.3  # of the usual switch: two levels closer than this are one mode
RISING, FALLING = 0.25, 0.08  # the weights of a larger and of a smaller switch in the usual one
FADING, KNOWN = 7 * DAY_NS, 2.2  # of visits, and how many make a mode
EVEN = 1.25  # the ratio within which intervals are even
LOPSIDED = math.log(8)  # the ratio of two modes' lengths from which the shorter is an event
BLIPS, BLIP_MEMORY = 0.35, 8  # with more of these, the switches are only the flicker of a coarse sensor
SETTLING, EARLY = 4, 32  # readings of a run: within which it finds its mode, and that give its level
MEMORY, LEAST_RUNS = 64, 4
LEAST_LEVEL_SD, LEAST_STAY_SD = 0.02, 0.15  # of the usual switch, and of the log of a run's seconds
# A mode's level is predicted only where the field keeps to tight modes:
STRAYS, STRAY_MEMORY = 0.1, 32  # at most this share of its last runs were in no mode,
TIGHT = 0.08  # and each mode's sd is at most this share of the usual switch

_MOMENTS = structure(mean="f8", sd="f8", runs="f8")
_MODE = structure(
    visits="f4",
    longest="f4",  # of its runs, in seconds
    entered="i8",  # the time of its last run, and the two intervals before that
    waits=("f4", (2,)),
    level=_MOMENTS,
    stay=_MOMENTS,
)
_STATE = structure(
    track="f8",  # the fading mean of the run under way
    noise="f8",  # the mean of the least of three moves in a row, which no switch or spike raises
    moves=("f8", (2,)),
    seen="i8",
    switch="f8",  # the usual size of one
    away="i8",  # readings in a row that were a switch away from `track`
    count="i8",  # the run under way: its readings, the sum of the early ones, and its first
    total="f8",
    onset=MARK,
    left="f8",  # the level before it
    is_high="i8",  # it began with a step up
    is_whole="i8",  # it has had no gap or holiday
    is_expected="i8",
    is_rare="i8",  # its mode comes too seldom for the calendar to know it
    runs="f4",  # faded as visits are
    strays="f4",
    blips="f8",  # the share of its moves of a switch's size that were back at the next reading
    modes=(_MODE, (MODES,)),
)


@inner
def _nearest(own: Record, level: float, within: float, visits: float) -> int:
    """The nearest mode that has had so many visits, or -1 if none is within this distance."""
    found = -1
    for number in range(MODES):
        mode = own.modes[number]
        if mode.visits > visits and abs(level - mode.level.mean) <= within:
            found, within = number, abs(level - mode.level.mean)
    return found


@inner
def _level(own: Record) -> float:
    """A run's first reading may be on the way, so it does not count."""
    return float(own.total / (min(own.count, EARLY) - 1) if own.count > 1 else own.track)


@inner
def _level_sd(own: Record, mode: Record) -> float:
    return float(max(mode.level.sd, LEAST_LEVEL_SD * own.switch, own.noise, 1e-300))


@inner
def _learn(moments: Record, value: float, sd: float) -> None:
    deviation = clip(value - moments.mean, 3 * sd) if moments.runs >= LEAST_RUNS else value - moments.mean
    moments.runs = min(moments.runs + 1, MEMORY)
    moments.mean += deviation / moments.runs
    square = deviation * deviation * (moments.runs > 1)
    moments.sd = math.sqrt(moments.sd**2 + (square - moments.sd**2) / moments.runs)


@inner
def _is_tight(own: Record) -> bool:
    known = 0
    for mode in own.modes:
        if mode.visits >= KNOWN:
            if _level_sd(own, mode) > TIGHT * own.switch:
                return False
            known += 1
    return bool(known >= 2 and own.strays < STRAYS)


@inner
def _tell(own: Record, has_level: bool, has_ended: bool, now: int, context: Record) -> None:
    """Describe the run for the checks. One at a level that is no mode is held to the nearest that is."""
    run, level = context.run, _level(own)
    clear(run)
    run.onset, run.is_high, run.has_ended, run.level = own.onset, own.is_high, has_ended, level
    is_tight = has_level and _is_tight(own)
    run.mode = (
        _nearest(own, level, math.inf, KNOWN) if is_tight else _nearest(own, level, NEAR * own.switch, 0.0)
    )
    run.is_new, run.has_level, run.has_stay = 1, has_level, own.is_whole and now > own.onset.time
    run.stay = math.log((float(now) - own.onset.time) * 1e-9) if run.has_stay else 0.0
    if run.mode < 0 or own.blips >= BLIPS / 2:
        return
    mode = own.modes[run.mode]
    if is_tight and mode.level.runs >= LEAST_RUNS:
        run.usual_level.samples, run.usual_level.value = mode.level.runs, mode.level.mean
        run.usual_level.scale = _level_sd(own, mode)
    if run.has_stay:
        usual, sd = run.usual_stay, mode.stay.sd
        # The field waits in this mode for the others, and no more regularly than those behave.
        for other in own.modes:
            if other.visits >= KNOWN and other.stay.mean < mode.stay.mean - LOPSIDED and not has_ended:
                sd = max(sd, other.stay.sd)
        usual.samples = mode.stay.runs if mode.stay.runs > LEAST_RUNS and own.strays < STRAYS else 0
        usual.value, usual.scale, usual.high = (
            mode.stay.mean,
            max(sd, LEAST_STAY_SD),
            math.log(max(mode.longest, 1e-9)),
        )


@inner
def _end_run(own: Record, end: int, context: Record) -> None:
    if own.count > 2:
        _tell(own, own.count < EARLY, True, end, context)
    level, elapsed = _level(own), max(float(end) - own.onset.time, 0.0)
    number, weakest = _nearest(own, level, NEAR * own.switch, 0.0), 0
    kept = math.exp(-elapsed / FADING) * (1 - 1 / (4 * MEMORY))
    own.runs = own.runs * kept + 1
    if own.runs > MODES:
        own.strays += ((number < 0) - own.strays) / STRAY_MEMORY
    for other in range(MODES):
        own.modes[other].visits = max(own.modes[other].visits * kept, 1e-6 * (own.modes[other].visits > 0))
        weakest = other if own.modes[other].visits < own.modes[weakest].visits else weakest
    if number < 0:
        number = weakest
        clear(own.modes[number])
    mode = own.modes[number]
    if mode.visits:
        mode.waits[0], mode.waits[1] = float(own.onset.time) - mode.entered, mode.waits[0]
    mode.visits, mode.entered = mode.visits + 1, own.onset.time
    _learn(mode.level, level, _level_sd(own, mode))
    if own.is_whole and own.count > 2 and elapsed > 0:
        seconds = elapsed * 1e-9
        _learn(mode.stay, math.log(seconds), max(mode.stay.sd, LEAST_STAY_SD))
        mode.longest = max(seconds, mode.longest * (1 - 1 / (8 * MEMORY)))


@inner
def _expect_switch(own: Record, context: Record) -> None:
    number = _nearest(own, own.track, NEAR * own.switch, 0.0)
    if number >= 0:
        mode = own.modes[number]
        wait, earlier = float(own.onset.time) - mode.entered, mode.waits
        is_due = 0 < max(wait, earlier[0], earlier[1]) < EVEN * min(wait, earlier[0], earlier[1])
        is_towards = abs(own.track - mode.level.mean) < abs(own.left - mode.level.mean)
        if is_towards and (is_due or mode.visits >= KNOWN):
            own.is_expected = context.is_expected = 1
            own.is_rare = wait > 8 * DAY_NS and mode.longest * 1e9 < wait / 8


@inner
def _usual_switch(own: Record, size: float) -> float:
    """It falls slowly, or the noise of one mode would come to count as switches."""
    is_unsure = own.blips > BLIPS / 2 or _nearest(own, 0.0, math.inf, KNOWN) < 0
    if own.switch < NEAR * size and is_unsure:  # those so far were noise
        clear(own.modes)
        own.strays = own.runs = own.blips = 0.0
        return size
    return float(own.switch * (size / own.switch) ** (RISING if size > own.switch else FALLING))


def _follow(field: Record, own: Record, context: Record) -> None:
    last, count = latest(field), field.position.count
    if own.count == 0:
        own.track, own.count, own.onset.index, own.onset.time = last.value, 1, last.index, last.time
        return
    move = abs(last.value - reading(field, count - 2).value)
    own.seen = min(own.seen + 1, NOISE_MEMORY)
    if own.seen > 2:
        own.noise += (min(move, own.moves[0], own.moves[1]) - own.noise) / (own.seen - 2)
    own.moves[0], own.moves[1] = move, own.moves[0]
    distance = last.value - own.track
    if abs(distance) <= max(SWITCH * own.noise, NEAR * own.switch) or own.seen < 8:
        own.blips += (1 - own.blips) / BLIP_MEMORY * own.away
        own.away, own.count = 0, own.count + 1
        own.track += distance / 4
        if own.count <= EARLY:
            own.total += last.value
        if own.count % 8 == 0 and own.switch:
            own.is_whole &= not field.hour.is_holiday
            _tell(own, own.count == EARLY, False, context.now, context)
    elif not own.away:
        own.away = 1
    else:
        first, own.blips = reading(field, count - 2), own.blips * (1 - 1 / BLIP_MEMORY)
        own.switch = _usual_switch(own, abs(distance))
        time = first.time if abs(context.now - first.time) < DAY_NS else context.now  # it may be wrong
        _end_run(own, time, context)
        own.left = own.track
        own.track, own.away, own.count, own.total = last.value, 0, 2, last.value
        own.onset.index, own.onset.time, own.is_high = first.index, time, distance > 0
        own.is_whole, own.is_expected, own.is_rare = 1, 0, 0
    if own.count <= SETTLING and own.switch and not own.is_expected and own.blips < BLIPS:
        _expect_switch(own, context)
    field.hour.is_odd |= own.is_rare


def _restart(field: Record, own: Record, context: Record) -> None:
    if context.cause == GAP:
        own.is_whole = 0
    elif context.cause in (CHANGE, RETURN) and field.evidence.series & IS_OF_RUNS:
        for mode in own.modes:
            mode.level.runs = mode.stay.runs = mode.longest = 0


PREDICTOR = Part(State("runs of modes", _STATE), on_reading=_follow, on_restart=_restart)
