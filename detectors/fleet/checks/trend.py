"""Watches the slope of a field that keeps rising or falling, such as a total or a tank.

The slope between the means of 16 readings goes through the multiscale test. A jump back to where the trend
began is a refill or a reset, and is routine.
"""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks import scales
from driftwire.detectors.fleet.checks.check import Check
from driftwire.detectors.fleet.engine.interface import BLOCK, CHANGE, ROUTINE
from driftwire.detectors.fleet.signal.cleaning import latest_median, reading
from driftwire.detectors.fleet.state.records import State, structure

SPAN = 2 * BLOCK  # readings in a mean
STRIDE = 4  # means; the field's way is measured in strides this long, which noise hardly lengthens
LEAST_STRIDES, MEMORY = 5, 128
STRAIGHT = 0.85  # the share of that way that must lead in one direction
LEAST_CHANGE = 0.25  # of the slope

_STATE = structure(
    blocks="i8",  # since the baseline began
    total="f8",  # of the span under way
    mean="f8",  # of the last span, and its time
    time="i8",
    stride_from="f8",
    strides="i8",
    net="f8",  # the fading means of a stride, and of its length
    way="f8",
    origin="f8",  # the level at which the trend began
    earlier="f8",  # the mean of the span before the last
    scales=(scales.SCALE, (3,)),
)


def _test(field: Record, own: Record, context: Record) -> None:
    block = context.block
    own.blocks += 1
    own.total += (block.halves[0].mean + block.halves[1].mean) / 4
    if own.blocks % 2:
        return
    a, b = reading(field, block.first).time, reading(field, block.first + 1).time
    # The median, as one of the three may be wrong.
    time = max(min(a, b), min(max(a, b), reading(field, block.first + 2).time))
    mean, spans = own.total, own.blocks // 2
    if spans > 1 and time > own.time:
        seconds = (float(time) - own.time) * 1e-9
        usual = abs(own.net) / STRIDE / seconds
        least = LEAST_CHANGE * usual if field.trend.direction and context.may_report else math.inf
        scales.update(
            field, context.feature, own.scales, SPAN, (mean - own.mean) / seconds, 0.0, least, 0.0, True
        )
    if spans % STRIDE == 1:
        if spans > 1:
            own.strides += 1
            own.net += (mean - own.stride_from - own.net) / min(own.strides, MEMORY)
            own.way += (abs(mean - own.stride_from) - own.way) / min(own.strides, MEMORY)
            is_straight = own.strides >= LEAST_STRIDES and abs(own.net) > STRAIGHT * own.way
            field.trend.direction = (1 if own.net > 0 else -1) * (
                is_straight and own.way > field.noise.move / 2
            )
        elif own.strides == 0:
            own.origin = mean
        own.stride_from = mean
    own.total, own.earlier, own.mean, own.time = 0.0, own.mean if spans > 1 else mean, mean, time


def _excuse(field: Record, own: Record, context: Record) -> None:
    travelled = field.trend.direction * (own.earlier - own.origin)
    if travelled > 2 * own.way and abs(latest_median(field) - own.origin) < travelled / 3:
        context.is_routine = 1


def _restart(field: Record, own: Record, context: Record) -> None:
    own.blocks, own.total = 0, 0.0
    scales.restart(own.scales)
    now = latest_median(field)
    if context.cause == CHANGE and field.evidence.feature == context.feature:
        own.strides = 0
    elif context.cause <= ROUTINE and field.trend.direction * (own.earlier - now) > 2 * own.way:
        own.origin = now


CHECK = Check(
    State("slope", _STATE, on_new_rate="reset"),
    kind="trend",
    on_block=_test,
    on_evidence=_excuse,
    on_restart=_restart,
)
