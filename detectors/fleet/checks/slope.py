"""Watches the slope of a field that keeps rising or falling, such as a total or a tank.

The slope between the means of 16 readings goes through the multiscale test.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import BLOCK, CHANGE
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.ledger.returns import observe
from driftwire.detectors.fleet.series import series
from driftwire.detectors.fleet.signal.cleaning import reading
from driftwire.detectors.fleet.state.records import USUAL, State, structure
from driftwire.detectors.fleet.statistics import scales
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.storage.component import Members

SPAN = 2 * BLOCK  # readings in a mean
STRIDE = 4  # means; the field's way is measured in strides this long, which noise hardly lengthens
LEAST_STRIDES, MEMORY = 5, 128
STRAIGHT = 0.85  # the share of that way, and of the strides, that must lead in one direction
LEAST_CHANGE = 0.25  # of the slope
RETURN_SAMPLES = 4

SLOPE = series("slope", "slope", "trend")

_STATE = structure(
    blocks="i8",  # since the baseline began
    total="f8",  # of the span under way
    mean="f8",  # of the last span, and its time
    time="i8",
    stride_from="f8",
    strides="i8",
    net="f8",  # the fading means of a stride, and of its length
    way="f8",
    turns="f8",  # and of whether it went against the rest
    usual=USUAL,
    scales=(scales.SCALE, (3,)),
)


@inner
def _follow_direction(field: Record, own: Record, mean: float) -> None:
    own.strides += 1
    own.net += (mean - own.stride_from - own.net) / min(own.strides, MEMORY)
    own.way += (abs(mean - own.stride_from) - own.way) / min(own.strides, MEMORY)
    own.turns += (((mean - own.stride_from) * own.net < 0) - own.turns) / min(own.strides, MEMORY)
    is_straight = own.strides >= LEAST_STRIDES and min(abs(own.net) / own.way, 1 - own.turns) > STRAIGHT
    field.trend.direction = (1 if own.net > 0 else -1) * (is_straight and own.way > field.noise.move / 2)


def _test(field: Record, own: Record, context: Record) -> None:
    block = context.block
    if block.first < field.position.steady_from and not field.trend.direction:
        return
    own.blocks += 1
    own.total += (block.halves[0] + block.halves[1]) / 4
    if own.blocks % 2:
        return
    a, b = reading(field, block.first).time, reading(field, block.first + 1).time
    # The median, as one of the three may be wrong.
    time = max(min(a, b), min(max(a, b), reading(field, block.first + 2).time))
    mean, spans = own.total, own.blocks // 2
    if spans > 1 and time > own.time:
        seconds = (float(time) - own.time) * 1e-9
        slope, least = (mean - own.mean) / seconds, LEAST_CHANGE * abs(own.net) / STRIDE / seconds
        observe(field, SLOPE, -1, slope, RETURN_SAMPLES, reading(field, block.first), context)
        least = least if field.trend.direction else math.inf
        scales.update(field, SLOPE, own.scales, own.usual, SPAN, slope, 0.0, least, 0.0, True)
    if spans % STRIDE == 1:
        if spans > 1:
            _follow_direction(field, own, mean)
        own.stride_from = mean
    own.total, own.mean, own.time = 0.0, mean, time


def _restart(field: Record, own: Record, context: Record) -> None:
    own.blocks, own.total = 0, 0.0
    if context.is_expected:  # a refill or a reset leaves the slope as it was
        return
    scales.restart(own.scales, own.usual, field.evidence.series == SLOPE, field, context)
    if context.cause == CHANGE and field.evidence.series == SLOPE:
        own.strides = 0


def _without_origin(members: Members) -> None:
    """Version 1 also kept where the trend began, to tell a refill."""
    scales.without_bursts(members)
    del members["origin"], members["earlier"]


CHECK = Part(
    State("slope", _STATE, (_without_origin, scales.in_fewer_bytes), on_new_rate="reset"),
    on_block=_test,
    on_restart=_restart,
)
