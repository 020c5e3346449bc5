"""Learns the few levels between which a field switches, and watches each one's level and its runs' lengths.

A *run* is the time between two switches. A level becomes a mode once the field has been there three times
within about a week, so a pump that dies for the third time in a month is still news. The constants were
chosen on the compressors of benchmarks/quality.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks import cusum
from driftwire.detectors.fleet.checks.check import Check, Told
from driftwire.detectors.fleet.checks.evidence import (
    NEWS,
    is_known,
    is_level,
    is_one_switch,
    is_open,
    level_now,
    report,
    report_return,
)
from driftwire.detectors.fleet.checks.words import numbers, spell_duration
from driftwire.detectors.fleet.engine.interface import GAP
from driftwire.detectors.fleet.signal.cleaning import latest, reading
from driftwire.detectors.fleet.state.records import CYCLE, DAY_NS, LEVEL, STUCK, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

MODES = 4
NOISE_MEMORY = 64  # readings
SWITCH = 16.0  # times the noise, which is about half an sd
NEAR = 0.3  # of the usual switch: two levels closer than this are one mode
FADING, KNOWN = 7 * DAY_NS, 2.2  # of visits, and how many make a mode
SETTLED = 9.6  # runs, faded alike; until then a mode of the cycle may still be unknown

# A field alternates between modes only if all of these hold.
STRAYS, STRAY_MEMORY = 0.1, 32  # at most this share of its last runs were in no mode
TIGHT = 0.08  # of the usual switch: the sd of each mode's level
LOPSIDED = math.log(12)  # the ratio of the modes' run lengths

LEVEL_LIMIT, LEAST_LEVEL_SD = 12.0, 0.02  # the second is of the usual switch
LENGTH_LIMIT = 8.5
LEAST_LENGTH_SD, REGULAR = 0.15, 0.6  # of the log of a run's length; beyond the second, runs are no cycle
OVERDUE = 2.5  # times the longest run
EARLY = 32  # readings, after which a long run's level is tested without waiting for its end
SLIGHT, LONG_RUN = 0.15, 512  # of the usual switch, and readings: within these, other checks are overruled

_MODE = structure(visits="f4", longest="f4", level=cusum.CUSUM, length=cusum.CUSUM)
_STATE = structure(
    track="f8",  # the fading mean of the run under way
    noise="f8",  # the mean of the least of three moves in a row, which no switch or spike raises
    moves=("f8", (2,)),
    seen="i8",
    switch="f8",  # the usual size of one
    away="i8",  # readings in a row that were a switch away from `track`
    count="i8",  # the run under way: its readings, their sum, and its first
    total="f8",
    run=structure(index="i8", time="i8"),
    is_whole="i8",  # it began with a switch, and has had no gap
    is_tested="i8",
    came_from="i8",  # 1 + the mode of the run before
    runs="f4",  # faded as visits are
    strays="f4",
    modes=(_MODE, (MODES,)),
)
IS_HIGH, NO_END = 1, 2  # the bits of a report's detail: which mode, and that its run does not end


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
def _least_sd(own: Record) -> float:
    return float(max(LEAST_LEVEL_SD * own.switch, own.noise, 1e-300))


@inner
def _test_level(field: Record, own: Record, context: Record) -> None:
    """A run at a level that is no mode counts against the nearest that is."""
    own.is_tested, value = 1, own.total / (own.count - 1)
    is_settled = own.runs > SETTLED and _alternates(own)
    number = _nearest(own, value, math.inf if is_settled else 0.0, KNOWN)
    number = _nearest(own, value, NEAR * own.switch, 0.0) if number < 0 else number
    if number < 0:
        return
    mode = own.modes[number]
    level, limit = mode.level, LEVEL_LIMIT * context.strictness
    most = cusum.MOST_STEP if level.had_odd or own.count < EARLY else math.inf  # else one run is enough
    size = cusum.add(level, value, _least_sd(own), limit, most, own.run)
    if size:
        step, change, usual = cusum.shift(level), field.open.changes[LEVEL], level.mean
        misfit = min(abs(usual + step - change.normal - change.offset), abs(step - change.offset))
        if _alternates(own) and not is_known(
            field, LEVEL, step if misfit < abs(step) / 2 else 0.0, context.now
        ):
            report(field, context, LEVEL, NEWS, usual, usual + step, size, level, _is_higher(own, mode))
        cusum.adopt(level)


@inner
def _alternates(own: Record) -> bool:
    """Whether nearly all runs are in known modes, each of them tight, and none only a brief visit."""
    known, shortest, longest = 0, math.inf, -math.inf
    for mode in own.modes:
        if mode.visits >= KNOWN:
            if math.sqrt(max(mode.level.variance, 1.0)) * _least_sd(own) > TIGHT * own.switch:
                return False
            if mode.visits >= own.runs / 8:
                known += 1
                shortest, longest = min(shortest, mode.length.mean), max(longest, mode.length.mean)
    return bool(known >= 2 and own.strays < STRAYS and longest - shortest < LOPSIDED)


@inner
def _is_higher(own: Record, mode: Record) -> int:
    return int(own.came_from > 0 and mode.level.mean > own.modes[own.came_from - 1].level.mean)


@inner
def _is_regular(own: Record, mode: Record) -> bool:
    length = mode.length
    is_steady = length.runs >= 2 * cusum.LEAST_RUNS and math.sqrt(length.variance) * LEAST_LENGTH_SD < REGULAR
    return bool(is_steady and _alternates(own))


@inner
def _test_length(field: Record, own: Record, mode: Record, seconds: float, context: Record) -> None:
    length, change, is_regular = mode.length, field.open.changes[CYCLE], _is_regular(own, mode)
    usual, detail = math.exp(length.mean), _is_higher(own, mode)
    if is_open(field, CYCLE, context.now) and change.scale:  # it had stopped
        if seconds <= OVERDUE * mode.longest and own.run.time > change.time:
            report_return(field, context, CYCLE, seconds, own.run, NO_END)
        mode.longest = max(mode.longest, min(seconds, 1.5 * mode.longest))
        return
    mode.longest = max(seconds, mode.longest * (1 - 1 / (8 * cusum.MEMORY)))
    limit = LENGTH_LIMIT * context.strictness
    size = cusum.add(length, math.log(seconds), LEAST_LENGTH_SD, limit, cusum.MOST_STEP, own.run)
    if size:
        now = usual * math.exp(cusum.shift(length))
        if is_regular and not is_known(field, CYCLE, now - usual, context.now):
            report(field, context, CYCLE, NEWS, usual, now, size, length, detail)
        cusum.adopt(length)


@inner
def _end_run(field: Record, own: Record, end: int, context: Record) -> None:
    level, elapsed = own.total / (own.count - 1) if own.count > 1 else own.track, float(end) - own.run.time
    number, weakest = _nearest(own, level, NEAR * own.switch, 0.0), 0
    kept = math.exp(-max(elapsed, 0.0) / FADING) * (1 - 1 / (4 * cusum.MEMORY))
    own.runs = own.runs * kept + 1
    if own.runs > MODES:
        own.strays += ((number < 0) - own.strays) / STRAY_MEMORY
    for other in range(MODES):
        own.modes[other].visits *= kept
        weakest = other if own.modes[other].visits < own.modes[weakest].visits else weakest
    if number < 0:
        number = weakest
        clear(own.modes[number])
        own.modes[number].level.mean = level
    mode = own.modes[number]
    mode.visits += 1
    if own.count > 2:
        if not own.is_tested:
            _test_level(field, own, context)
        if own.is_whole and elapsed > 0:
            _test_length(field, own, mode, elapsed * 1e-9, context)
    own.came_from = number + 1


@inner
def _watch_run(field: Record, own: Record, context: Record) -> None:
    """What cannot wait for the run to end."""
    if own.count == EARLY:
        _test_level(field, own, context)
    number = _nearest(own, own.total / (own.count - 1), NEAR * own.switch, 0.0)
    if number < 0:
        return
    mode, seconds = own.modes[number], (float(context.now) - own.run.time) * 1e-9
    is_overdue = own.is_whole and seconds > OVERDUE * mode.longest * context.strictness
    if is_overdue and _is_regular(own, mode):
        own.is_whole, usual = 0, math.exp(mode.length.mean)
        if not is_open(field, STUCK, context.now):
            detail = NO_END + _is_higher(own, mode)
            report(field, context, CYCLE, NEWS, usual, seconds, seconds / usual, own.run, detail)


def _follow(field: Record, own: Record, context: Record) -> None:
    last, count = latest(field), field.position.count
    if own.count == 0:
        own.track, own.count, own.run.index, own.run.time = last.value, 1, last.index, last.time
        return
    move = abs(last.value - reading(field, count - 2).value)
    own.seen = min(own.seen + 1, NOISE_MEMORY)
    if own.seen > 2:
        own.noise += (min(move, own.moves[0], own.moves[1]) - own.noise) / (own.seen - 2)
    own.moves[0], own.moves[1] = move, own.moves[0]
    distance = last.value - own.track
    if abs(distance) <= max(SWITCH * own.noise, NEAR * own.switch) or own.seen < 8:
        own.away, own.count, own.total = 0, own.count + 1, own.total + last.value
        own.track += distance / 4
        if own.count % 8 == 0 and own.switch:
            _watch_run(field, own, context)
        return
    own.away += 1
    if own.away == 2:
        first = reading(field, count - 2)
        own.switch = own.switch * (abs(distance) / own.switch) ** 0.25 if own.switch else abs(distance)
        time = first.time if abs(context.now - first.time) < DAY_NS else context.now  # it may be wrong
        _end_run(field, own, time, context)
        # A run's first reading may be on the way, so it does not count towards the level.
        own.track, own.away, own.count, own.total = last.value, 0, 2, last.value
        own.run.index, own.run.time, own.is_whole, own.is_tested = first.index, time, 1, 0


def _excuse(field: Record, own: Record, context: Record) -> None:
    """A switch to a known mode explains what is seen soon after it."""
    evidence, number = field.evidence, _nearest(own, own.track, NEAR * own.switch, KNOWN)
    if number < 0 or evidence.feature == STUCK:
        return
    is_switch = 0 <= own.came_from - 1 != number and own.modes[own.came_from - 1].visits >= KNOWN
    context.is_routine |= is_switch and own.count <= 2 * evidence.window and is_one_switch(field)
    # Each mode has its own noise and its own course, which the other checks cannot keep apart.
    is_slight = not is_level(evidence) or abs(level_now(field) - evidence.before) < SLIGHT * own.switch
    context.is_routine |= is_slight and own.count < LONG_RUN and _alternates(own)


def _restart(_field: Record, own: Record, context: Record) -> None:
    if context.cause == GAP:
        own.is_whole = 0


def _words(told: Told) -> str:
    mode = "high" if told.detail & IS_HIGH else "low"
    if told.kind == "level":
        usual, now = numbers(told.before, told.after)
        return f"{told.name} is {now} when it is {mode}, and used to be {usual}"
    usual, now = spell_duration(told.before), spell_duration(told.after)
    if not told.detail & NO_END:
        return f"{told.name}'s {mode} runs last {now}, and used to last {usual}"
    if told.is_return:
        return f"{told.name} is switching again"
    return f"{told.name} has stayed {mode} for {now}, and its runs used to last {usual}"


CHECK = Check(
    State("modes", _STATE), on_reading=_follow, on_evidence=_excuse, on_restart=_restart, words=_words
)
