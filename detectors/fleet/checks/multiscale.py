"""Tests a field's level, spread and shape against their own past. `scales.py` has the test."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks import scales
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.checks.scales import SCALE
from driftwire.detectors.fleet.engine.interface import BLOCK, HALF_BLOCK
from driftwire.detectors.fleet.signal.blocks import last_summary
from driftwire.detectors.fleet.signal.model import QUANTUM_NOISE, SETTLED
from driftwire.detectors.fleet.state.records import (
    CORRELATION,
    JOINT_SCORE,
    LEVEL,
    SHAPE,
    SPREAD,
    SUMMARY_SIZE,
    State,
    structure,
)
from driftwire.detectors.jit.compiler import inner

LEAST_SPREAD = 0.17  # of the spread feature, which is a square root: about sd times 1.3 or 0.7
LEAST_SHAPE = 0.15
DUTY_CYCLE = 5  # changes in quick succession

_STATE = structure(level=(SCALE, (7,)), spread=(SCALE, (5,)), shape=(SCALE, (4,)))


def _test(field: Record, own: Record, context: Record) -> None:
    block = context.block
    for number in range(2):
        half = block.halves[number]
        if block.first + (number + 1) * HALF_BLOCK > field.position.steady_from:
            floor = half.flicker / math.sqrt(2 * HALF_BLOCK)
            scales.update(
                field, LEVEL, own.level, HALF_BLOCK, half.mean, floor, 0.0, half.skew, half.wanders != 0
            )

    # Moves ignore wandering, and without the largest they ignore a step. The root makes them near Gaussian.
    floor = QUANTUM_NOISE * math.sqrt(field.noise.resolution) / 2
    least = LEAST_SPREAD * math.sqrt(field.model.error)
    scales.update(field, SPREAD, own.spread, BLOCK, math.sqrt(block.move), floor, least, 0.0, False)

    age = field.position.tested - field.position.start
    if age % SUMMARY_SIZE == 0 and age > SETTLED:
        floor = 0.5 / math.sqrt(SUMMARY_SIZE)  # as for independent readings
        shape = last_summary(field).shape
        scales.update(field, SHAPE, own.shape, SUMMARY_SIZE, shape, floor, LEAST_SHAPE, 0.0, False)


def _restart(_field: Record, own: Record, _context: Record) -> None:
    scales.restart(own.level)
    scales.restart(own.spread)
    scales.restart(own.shape)


@inner
def _came_back(change: Record, own: Record) -> bool:
    """Whether a level or spread that changed is now nearer to where it was than to where it went."""
    shortest = own.level[0] if change.feature - 1 == LEVEL else own.spread[0]
    nearer = abs(shortest.reference - change.before) < abs(shortest.reference - change.after)
    return bool(change.feature - 1 <= SPREAD and shortest.blocks > 2 and nearer)


def _settle(field: Record, own: Record, _context: Record) -> None:
    """See how the change turned out, and what that means for the estimates of sd."""
    change = field.change
    if change.feature - 1 > JOINT_SCORE:  # another check found it
        return
    if change.feature and (change.streak >= DUTY_CYCLE or _came_back(change, own)):
        scales.learn_burst(own.level)
        scales.learn_burst(own.spread)
    elif change.feature and change.feature - 1 not in (LEVEL, CORRELATION):
        scales.distrust(own.level)
        scales.distrust(own.spread)
        scales.distrust(own.shape)


CHECK = Check(
    State("multiscale", _STATE, on_new_rate="reset"), on_block=_test, on_restart=_restart, on_settle=_settle
)
