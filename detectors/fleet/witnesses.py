"""Runs the papers' detectors, and keeps the last alarm of each."""

import math

import numpy as np

from detectors.compiled import kernel
from detectors.fleet.plan import SEAT, SEAT_BYTES
from detectors.fleet.state import WITNESS, WITNESS_BYTES
from detectors.memory import record
from detectors.method import ALARM, REPORT, call

# What a reading can ask of the Python side, as bits.
SUSPECT, CONFIRM, MISLABELLING, MISLABELLED, DEADLINE, FAULT, NOT_BINARY, UNBOUND, MALFORMED = (
    1 << bit for bit in range(9)
)
ALARMED = 1 << 9  # a detector raised an alarm; only a bare fleet stops for that
WARNING_LEVEL = 1 << 10

# Working memory of one fleet.
SCRATCH = np.dtype([("report", REPORT), ("value", "f8")], align=True)
VALUE_AT = REPORT.itemsize


@kernel
def consult(
    seats: int, count: int, diet: int, base: int, values: int, width: int, time: int, index: int, scratch: int
) -> int:
    """Feed one reading to the detectors that take this `diet`. Their state lies at offsets from `base`."""
    report = record(scratch, REPORT)
    signals = 0
    for number in range(count):
        seat = record(seats + number * SEAT_BYTES, SEAT)
        if seat.diet != diet:
            continue
        report.score, report.age = 0.0, 0
        signal = call(
            seat.step, seat.params, base + seat.offset + WITNESS_BYTES, values, width, time, scratch
        )
        if math.isnan(report.score):
            signals |= FAULT
        elif signal == ALARM:
            witness = record(base + seat.offset, WITNESS)
            witness.alarm, witness.age = index + 1, report.age
            signals |= ALARMED
        elif signal == ALARM - 1:
            signals |= WARNING_LEVEL
    return signals
