"""Gives raw values to detectors that run on their own, and holds enough of them to explain an alarm."""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.checks import bank
from driftwire.detectors.fleet.engine.interface import BITS, FAULT, RESIDUALS
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.signal.cleaning import latest
from driftwire.detectors.fleet.state.records import READING, State, structure
from driftwire.detectors.jit.compiler import inner

HELD = 4096  # a power of two


@inner
def feed_raw(plan: Record, field: Record, value: float, context: Record) -> int:
    """Returns `FAULT` or 0. A method that takes only 0 and 1 leaves a field at its first other value."""
    field.noise.not_binary |= value != 0 and value != 1
    context.input[0] = value
    signals, count = 0, field.position.count
    for kind in range(RESIDUALS, BITS + 1 - field.noise.not_binary):
        signals |= bank.feed(plan, plan.each, field, kind, context.input, context.time, count, context)
    return signals & FAULT


def _hold(field: Record, own: Record, _context: Record) -> None:
    own.readings[own.count & (HELD - 1)] = latest(field)
    own.count += 1


CHECK = Part(
    State("raw", structure(count="i8", readings=(READING, (HELD,))), on_relearn="keep"), on_reading=_hold
)
