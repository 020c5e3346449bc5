"""Tests each run in a mode against that mode's earlier runs: its level, its length, and whether it overruns.

Level and length each have a two-sided CUSUM (Page, 1954) for each mode.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.checks.words import numbers, spell_duration
from driftwire.detectors.fleet.engine.evidence import log_arl_beyond, report
from driftwire.detectors.fleet.engine.interface import CHANGE, RETURN
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.ledger.returns import LIMIT, find, judge, vote
from driftwire.detectors.fleet.predictors.modes import MODES
from driftwire.detectors.fleet.series import IS_OF_RUNS, IS_SLOW, Told, series
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.state.records import CYCLE, LEVEL, MARK, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

ALLOWANCE, MOST_STEP = 2.5, 9.0  # sds, of each run
LEVEL_LIMIT, STAY_LIMIT = 9.0, 8.0
REGULAR = 0.6  # the sd of the log of a run's length, beyond which runs are no cycle
OVERRUN, LONGER = 5.0, 1.5  # a run overruns by so many sds, and at so many times the longest
RETURN_RUNS = 2


def _side(told: Told) -> str:
    return "high" if told.detail else "low"


def _level_words(told: Told) -> str:
    usual, now = numbers(told.before, told.after)
    return f"{told.name} is {now} when it is {_side(told)}, and used to be {usual}"


def _stay_words(told: Told) -> str:
    now, usual = spell_duration(told.after), spell_duration(told.before)
    return f"{told.name}'s {_side(told)} runs last {now}, and used to last {usual}"


def _overrun_words(told: Told) -> str:
    if told.is_return:
        return f"{told.name} is switching again"
    usual, now = spell_duration(told.before), spell_duration(told.after)
    way = "up" if told.detail else "down"
    return f"{told.name} has gone {now} since it last stepped {way}, and usually steps again after {usual}"


_FLAGS = IS_OF_RUNS | IS_SLOW
RUN_LEVEL = series("level of runs", "modes", "level", against="mode", flags=_FLAGS, words=_level_words)
STAY = series(
    "length of runs", "modes", "cycle", against="mode", flags=_FLAGS, shown=math.exp, words=_stay_words
)
OVERRUNS = series("overrun", "modes", "cycle", against="mode", shown=math.exp, words=_overrun_words)

_CUSUM = structure(sum="f4", count="f4", total="f8", onset=MARK)  # the sum has the sign of its side
_STATE = structure(overran_at="i8", levels=(_CUSUM, (MODES,)), stays=(_CUSUM, (MODES,)))


@inner
def _test_series(
    field: Record,
    own: Record,
    which: int,
    kind: int,
    value: float,
    usual: Record,
    limit: float,
    context: Record,
) -> None:
    run = context.run
    step = clip((value - usual.value) / usual.scale / (1 + 2 / usual.samples), MOST_STEP)
    if own.sum == 0 or (step * own.sum < 0 and abs(step) > ALLOWANCE):
        own.sum, own.count, own.total, own.onset = 0.0, 0.0, 0.0, run.onset
    side = math.copysign(1.0, own.sum if own.sum else step)
    own.sum = side * max(side * (own.sum + step) - ALLOWANCE, 0.0)
    own.count, own.total = own.count + 1, own.total + value
    # One long run is enough, where its level is far off.
    alone = abs(value - usual.value) / usual.scale / (1 + 2 / usual.samples) * (not run.has_ended)
    ratio = max(abs(own.sum), alone) / (limit * context.stretch)
    if ratio > 1 and abs(step) > ALLOWANCE:
        log_arl, now = log_arl_beyond(ratio, context), own.total / own.count
        if report(field, which, log_arl, kind, usual.value, now, usual.scale, own.onset):
            field.evidence.detail = run.is_high
        own.sum = 0.0


@inner
def _observe(field: Record, which: int, value: float, context: Record) -> None:
    """Only runs that lie about where the change did say whether it is over."""
    number = find(field, which)
    if number >= 0:
        entry, run = field.entries.changes[number], context.run
        if entry.detail != 1 - run.is_high and abs(value - entry.normal) < 2 * abs(entry.offset):
            judge(entry, value, entry.normal, RETURN_RUNS, run.onset, context)


def _test(field: Record, own: Record, context: Record) -> None:
    run = context.run
    usual, has_overrun = run.usual_stay, own.overran_at == run.onset.index + 1
    if run.has_level:
        _observe(field, RUN_LEVEL, run.level, context)
    if run.has_ended and run.has_stay:
        _observe(field, STAY, run.stay, context)
    number = find(field, OVERRUNS)
    if number >= 0 and (run.has_ended or not has_overrun):
        vote(
            field.entries.changes[number],
            LIMIT,
            1,
            field.entries.changes[number].normal,
            latest(field),
            context,
        )
    if run.usual_level.samples:
        _test_series(
            field, own.levels[run.mode], RUN_LEVEL, LEVEL, run.level, run.usual_level, LEVEL_LIMIT, context
        )
    if not usual.samples or usual.scale > REGULAR or has_overrun:
        return
    if run.has_ended:
        _test_series(field, own.stays[run.mode], STAY, CYCLE, run.stay, usual, STAY_LIMIT, context)
        return
    limit = max(usual.value + OVERRUN * usual.scale * (1 + 2 / usual.samples), usual.high + math.log(LONGER))
    ratio = math.exp(run.stay - limit) / context.stretch
    if ratio > 1:
        own.overran_at, sd = run.onset.index + 1, usual.scale
        if report(
            field, OVERRUNS, log_arl_beyond(ratio, context), CYCLE, usual.value, run.stay, sd, run.onset
        ):
            field.evidence.detail = run.is_high


def _restart(_field: Record, own: Record, context: Record) -> None:
    if context.cause in (CHANGE, RETURN):
        clear(own.levels)
        clear(own.stays)


CHECK = Part(State("runs tested", _STATE), on_run=_test, on_restart=_restart)
