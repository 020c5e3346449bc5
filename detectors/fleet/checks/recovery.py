"""Finds the return from an open change, which the other tests miss while they relearn.

It knows where the field was and where it went, so a CUSUM (Page, 1954) between those two is quick. It is used
only where the field was steady before: one that wanders passes through its old level by itself.
"""

import math

from driftwire.detectors.core.numerics import Record, clip
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.checks.evidence import RETURN, is_open, report, report_return
from driftwire.detectors.fleet.engine.interface import BLOCK, CHANGE
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import LEVEL, SPREAD, State, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import clear

LIMIT = 16.0  # of the sum, which is a log-likelihood ratio
HELD = 8.0  # the evidence that the change was real, without which there is nothing to return from
PLAIN = 3.5  # sds; so large a change needs no such evidence
BLOCK_SD = 0.4  # of the log of a block's mean move
LEAST_SHIFT, LEAST_RATIO = 1.5, 2.0  # smaller changes are left to the multiscale test

_SUM = structure(held="f8", sum="f8", count="i8", total="f8", index="i8", time="i8")
_STATE = structure(level=_SUM, spread=_SUM)


@inner
def _add(own: Record, shift: float, distance: float, value: float, most: float, first: Record) -> bool:
    """`shift` is the change and `distance` where the field is now, both in sds from normal."""
    ratio = clip(shift * (shift / 3 - distance), most)
    own.held = max(own.held - ratio, 0.0) if own.held < HELD else own.held
    if own.sum == 0:
        own.count, own.total, own.index, own.time = 0, 0.0, first.index, first.time
    own.sum, own.count, own.total = max(own.sum + ratio, 0.0), own.count + 1, own.total + value
    return bool(own.sum >= LIMIT and (own.held >= HELD or abs(shift) > PLAIN))


def _test(field: Record, own: Record, context: Record) -> None:
    block, change = context.block, field.open.changes[LEVEL]
    if change.episode and change.scale > 0 and is_open(field, LEVEL, context.now):
        sd = abs(change.offset) / change.scale
        for count in range(block.first, block.first + BLOCK if change.scale >= LEAST_SHIFT else 0):
            one = reading(field, count)
            distance = (one.value - change.normal) / math.copysign(sd, change.offset)
            # Passing normal by as much again is another change, and no return.
            distance = abs(distance) if distance < -change.scale / 2 else distance
            if _add(own.level, change.scale, distance, one.value, 2.0, one):
                report_return(field, context, LEVEL, own.level.total / own.level.count, own.level, 0)
                break
    change = field.open.changes[SPREAD]
    if change.episode and change.scale > 0 and change.normal > 0 and is_open(field, SPREAD, context.now):
        ratio = min(max(1 + change.offset / change.normal, 0.03), 30.0)
        move = block.move / (change.scale * change.normal)
        shift = abs(math.log(ratio)) / BLOCK_SD
        distance = math.log(max(move, 0.03)) / math.copysign(BLOCK_SD, change.offset)
        first = reading(field, block.first)
        if max(ratio, 1 / ratio) >= LEAST_RATIO and _add(own.spread, shift, abs(distance), move, 4.0, first):
            after = change.normal * own.spread.total / own.spread.count
            report(field, context, SPREAD, RETURN, change.normal + change.offset, after, shift, own.spread, 0)


def _restart(_field: Record, own: Record, context: Record) -> None:
    if context.cause == CHANGE:
        clear(own)


CHECK = Check(State("recovery", _STATE), on_block=_test, on_restart=_restart)
