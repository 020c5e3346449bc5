"""The records that Python and the kernels pass to each other. None of them is saved."""

from typing import Any

import numpy as np

from driftwire.detectors.core.method import REPORT
from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.state.records import FIELD, STREAM_BYTES, structure
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import array_in

# What a reading can ask of the Python side, as bits.
SUSPECT, CONFIRM = 1, 2  # a field's evidence is enough for a warning, or for a confirmation
ERRORS_SUSPECT, ERRORS_CONFIRM = 4, 8  # the same for the classifier's errors
DEADLINE, FAULT = 16, 32
ALARMED, AT_WARNING_LEVEL = 64, 128  # what a detector said; only a bare fleet stops for an alarm
UNBOUND, MALFORMED, NOT_BINARY = 256, 512, 1024  # the reading could not be used
SPIKE, HOUR_CLOSED, ACCEPT = 2048, 4096, 8192

RESIDUALS, BITS, ERRORS = range(3)  # a detector's input; in a bare fleet, "residuals" are the raw values
ON_READING, ON_BLOCK, ON_HOUR, ON_ABSENCE, ON_EVIDENCE, ON_RESTART, ON_SETTLE = range(7)  # see `Check`
CHANGE, ROUTINE, GAP, COMMAND = range(4)  # why a field's baseline restarts
PLAIN, COUNTER, ANGLE = range(3)  # how a field's values are read

BLOCK = 8  # readings of a field that are cleaned and tested at a time
HALF_BLOCK = 4


def _integers(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, "i8")


# A list in the plan: where its first record lies, from the plan's start, and how many there are.
LIST = structure(**_integers("at", "count"))
# One detector. Its offsets are within the field or the stream. `window` is 0 unless its windows are disjoint.
DETECTOR = structure(**_integers("step", "params", "alarm_at", "state_at", "input", "window"))
# One check's function. The offset is within the field; for pairs, it is that of the first pair in the stream.
HOOK = structure(**_integers("entry", "feature", "offset", "size", "pair_stride"))
SPAN = structure(**_integers("offset", "size"))

OFFSET = structure(**_integers("since", "offset"))  # of the time zone from UTC, in nanoseconds

PLAN = structure(
    **_integers("width", "stride"),  # fields, and bytes from one to the next
    hooks=(LIST, (7,)),  # of HOOK, by when they are called
    each=LIST,  # of DETECTOR: those that take one field, and those that take all
    joint=LIST,
    field_resets=LIST,  # of SPAN: what a confirmed change sets to zero in each field, and elsewhere
    other_resets=LIST,
    rate_resets=LIST,  # and what a new sampling rate does, in each field
    missing_values=LIST,  # of float64
    holidays=LIST,  # of days since 1970
    offsets=LIST,  # of OFFSET
    zone="i8",  # a hash of the time zone's name
    **_integers("predict", "learn", "forget", "classifier_params", "classifier_at"),
    **_integers("bare", "only_bits"),
    is_default="i8",  # the profile does not choose its detectors
    patience="i8",  # readings for which evidence and a detector's alarm wait for each other
    accept_after="i8",  # nanoseconds
    confirm="f8",  # a log run length: see `checks/evidence.py`
    alarm_period="f8",  # if not 0, `confirm` follows from this many nanoseconds and the sampling rate
    alone="f8",  # added to a log run length that no detector's alarm goes with
    strictness="f8",  # multiplies the limits of the checks that have no run length; 1 by default
)

# Where one value of a series goes. A series' targets are in the order of their slots.
TARGET = structure(
    slot="i4", position="i4", treatment="i4", direction="i4", low="f8", high="f8", min_change="f8"
)
# A handle. `targets` is 0 until the first reading.
SERIES = structure(targets="i8", row="i4", width="i2", watched="i2")
ROW = structure(**_integers("stream", "plan", "size"))
BATCH = structure(
    **_integers("handles", "times", "values", "labels", "series", "rows", "context"),  # addresses
    **_integers("readings", "value_count", "series_count", "row_count"),
    **_integers("position", "offset", "late", "repeated"),  # how far the kernel has come
)

# A field's latest block, after cleaning.
CLEANED = structure(
    first="i8",  # the count of its first reading
    inputs=("f8", (BLOCK,)),  # the standardised residuals, as detectors get them
    binary="i8",  # how many of its readings came while the field had only been 0 or 1
    move="f8",  # the mean move between its readings, without the largest
    # Each half's mean, and what was known of the field at its end.
    halves=(structure(mean="f8", skew="f8", wanders="i8", flicker="f8"), (2,)),
)

# A field's hour that has just closed.
HOUR = structure(number="i8", is_holiday="i8", summaries=("f8", (4,)))
MEAN, LOW, HIGH, MOVE = range(4)  # its summaries

# What a check is told, and the kernel's working memory.
CONTEXT = structure(
    **_integers("index", "time"),  # of the reading
    now="i8",  # the stream's newest time that is believed; the reading's own may be late or wrong
    **_integers("slot", "partner"),  # the field, and for a check of pairs, the other one
    feature="i8",  # that of the check being called
    **_integers("stream", "plan", "target", "joint_values"),  # addresses
    revision="i8",  # with 1, only what the first release had may raise anything
    may_report="i8",  # whether checks may report changes themselves
    traces="i8",  # whether Python is told of each hour that closes
    strictness="f8",
    confirm="f8",  # the stream's bar
    cause="i8",  # of a restart
    is_routine="i8",  # a check's answer to evidence
    signals="i8",  # what the checks ask of Python, beyond weighing evidence
    hour=HOUR,
    block=CLEANED,
    report=REPORT,
    input=(np.float64, (1,)),  # for a detector of one field
    alarm=structure(log_arl="f8", window="i8"),  # the strongest among a reading's alarms
)


@inner
def field_of(plan: Record, stream: Record, slot: int) -> Record:
    return array_in(stream, STREAM_BYTES + slot * plan.stride, 1, FIELD)[0]
