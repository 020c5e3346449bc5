"""Records each value as it is watched, and the band that its relation expected, for a report's charts."""

import math
from collections.abc import Callable
from typing import Any, Protocol

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import ANGLE
from driftwire.detectors.fleet.findings import Band
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.detectors.fleet.state.records import structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array

BAND_SDS = 3.0  # on either side
WIDEST = 0.6  # of the field's range; a band that reaches further says nothing, and is not drawn
# A value has NaN for its band, and a band for its value.
TAPE = structure(row="i4", slot="i4", index="i8", value="f8", low="f8", high="f8")


class Tracer(Protocol):
    def taped(self, tape: Any, name_of: Callable[[int, int], str]) -> None:
        """After each batch. `name_of` takes a row and a slot."""

    def hour_begun(self, row: int, index: int, name: str, band: Band) -> None:
        """The calendar's band, for a field with no relation."""


@inner
def _write(target: Record, value: float, low: float, high: float, context: Record) -> None:
    tape = context.tape
    tape.count += 1
    entry = array(tape.at, tape.count, TAPE)[tape.count - 1]
    entry.row, entry.slot, entry.index = tape.row, target.slot, context.index
    entry.value, entry.low, entry.high = value, low, high


@inner
def tape_value(target: Record, value: float, context: Record) -> None:
    if not math.isnan(value):
        _write(target, value % TURN if target.treatment == ANGLE else value, math.nan, math.nan, context)


@inner
def tape_band(target: Record, relation: Record, context: Record) -> None:
    reach = BAND_SDS * relation.sd
    if context.row_interval and 0 < reach < WIDEST * (relation.high - relation.low):
        _write(target, math.nan, relation.normal - reach, relation.normal + reach, context)
