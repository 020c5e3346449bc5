"""Tests a field's level, spread and shape against their own past. `statistics/scales.py` has the test."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.baseline import TRANSITION
from driftwire.detectors.fleet.engine.evidence import NOTEWORTHY
from driftwire.detectors.fleet.engine.interface import BLOCK, CHANGE, HALF_BLOCK, RETURN
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.ledger.returns import observe
from driftwire.detectors.fleet.series import NOISE, OWN_PAST, VALUE, series
from driftwire.detectors.fleet.signal.blocks import last_summary
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.signal.model import QUANTUM_NOISE, SETTLED
from driftwire.detectors.fleet.state.records import SPREAD, SUMMARY_SIZE, USUAL, State, structure
from driftwire.detectors.fleet.statistics import scales
from driftwire.detectors.fleet.statistics.scales import SCALE, without_bursts

LEAST_SPREAD = 0.17  # of the spread's samples, which are square roots: about sd times 1.3 or 0.7
OF_BLOCK = 0.7  # of a block's own mean move: the least sd of its readings, whatever the past says
LEAST_SHAPE = 0.15
STILL_MEMORY = 512  # blocks, for the share in which the field stands still
RETURN_SAMPLES = 3

WAVE = series("wave", OWN_PAST, "shape")

_STATE = structure(
    level=(SCALE, (7,)), spread=(SCALE, (5,)), shape=(SCALE, (4,)), usual_shape=USUAL, still="f8"
)


def _test(field: Record, own: Record, context: Record) -> None:
    block, usual = context.block, field.usual
    floor, wanders = max(block.flicker, OF_BLOCK * block.move) / math.sqrt(2 * HALF_BLOCK), block.wanders != 0
    for number in range(2):
        if block.first + (number + 1) * HALF_BLOCK > field.position.steady_from:
            mean, skew = block.halves[number], field.model.skew
            scales.update(field, VALUE, own.level, usual.level, HALF_BLOCK, mean, floor, 0.0, skew, wanders)
    # Moves ignore wandering, and without the largest they ignore a step. The root makes them near Gaussian.
    root = math.sqrt(block.move)
    observe(field, NOISE, -1, root, RETURN_SAMPLES, reading(field, block.first), context)
    own.still += ((root == 0) - own.still) / min(field.position.count / BLOCK, STILL_MEMORY)
    if (
        root == 0 or block.first + TRANSITION < field.position.steady_from
    ):  # standing still says nothing of the noise
        return
    floor, least = (
        QUANTUM_NOISE * math.sqrt(field.noise.resolution) / 2,
        LEAST_SPREAD * math.sqrt(field.model.error),
    )
    least = max(least, 2 * own.still * usual.noise.mean)  # the few moves of a field at rest vary widely
    scales.update(field, NOISE, own.spread, usual.noise, BLOCK, root, floor, least, 0.0, False)
    age = field.position.tested - field.position.start
    if age % SUMMARY_SIZE == 0 and age > SETTLED:
        summary, floor = last_summary(field), 0.5 / math.sqrt(SUMMARY_SIZE)  # as for independent readings
        observe(field, WAVE, -1, summary.shape, RETURN_SAMPLES, summary, context)
        scales.update(
            field,
            WAVE,
            own.shape,
            own.usual_shape,
            SUMMARY_SIZE,
            summary.shape,
            floor,
            LEAST_SHAPE,
            0.0,
            False,
        )


def _restart(field: Record, own: Record, context: Record) -> None:
    is_own = field.evidence.log_arl > NOTEWORTHY and not field.evidence.is_described
    scales.restart(own.level, field.usual.level, is_own, field, context)
    scales.restart(own.spread, field.usual.noise, is_own, field, context)
    scales.restart(own.shape, own.usual_shape, is_own, field, context)
    if context.cause in (CHANGE, RETURN) and field.evidence.is_described and field.evidence.kind == SPREAD:
        scales.distrust(own.level)
        scales.distrust(own.spread)


CHECK = Part(
    State("multiscale", _STATE, (without_bursts, scales.in_fewer_bytes), on_new_rate="reset"),
    on_block=_test,
    on_restart=_restart,
)
