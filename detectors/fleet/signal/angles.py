"""Unwraps angles, so that 359° and 1° are neighbours."""

import math

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.jit.compiler import inner

TURN = 360.0
MEMORY = 16  # readings; one wild bearing must not send the rest a turn away


@inner
def unwrapped(angle: Record, degrees: float) -> float:
    """Of all the values that mean this angle, the nearest to the recent ones."""
    value = degrees % TURN
    if not angle.is_known:
        angle.centre, angle.is_known = value, 1
    value -= TURN * math.floor((value - angle.centre) / TURN + 0.5)
    angle.centre += (value - angle.centre) / MEMORY
    return float(value)
