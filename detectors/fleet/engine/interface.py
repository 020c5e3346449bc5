"""The records that Python and the kernels pass to each other. None of them is saved."""

from typing import Any

import numpy as np

from driftwire.detectors.core.method import REPORT
from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.peers import PEERS
from driftwire.detectors.fleet.state.records import DAYS, FIELD, MARK, RUNNING, STREAM_BYTES, USUAL, structure
from driftwire.detectors.fleet.statistics.regression import INPUTS, LAGS, TERMS
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import LANES
from driftwire.detectors.jit.memory import array_in, record
from driftwire.detectors.methods.knn import VOTE

# What a reading can ask of the Python side, as bits.
SUSPECT, CONFIRM = 1, 2  # a field's evidence is enough for a warning, or for a confirmation
ERRORS_SUSPECT, ERRORS_CONFIRM = 4, 8  # the same for the classifier's errors
DEADLINE, FAULT = 16, 32
ALARMED, AT_WARNING_LEVEL = 64, 128  # what a detector said
UNBOUND, MALFORMED = 256, 512  # the reading could not be used
NOTED = 1024  # see `notes.py`
SPIKE, HOUR_CLOSED = 2048, 4096
DUE, RETURNED, HOLD = 8192, 16384, 32768  # of the ledger; and evidence that must wait for a listed detector
STEPPED_BACK, AT_FORMER = 65536, 131072  # see `signal/clock.py`; with the second, the reading is not yet used

RESIDUALS, BITS, ERRORS = range(3)  # a detector's input; in a bare fleet, "residuals" are the raw values
# When a part is called: see `Part`.
ON_ROW, ON_RELATED, ON_READING, ON_EIGHTH, ON_BLOCK, ON_SUMMARY = range(6)
ON_HOUR, ON_RUN, ON_ABSENCE, ON_RESTART, FORECAST, MOMENTS = range(6, 12)
CHANGE, RETURN, ROUTINE, GAP, COMMAND = range(5)  # why a field's baseline restarts
PLAIN, COUNTER, ANGLE = range(3)  # how a field's values are read

BLOCK = LANES  # readings of a field that are cleaned and tested at a time
HALF_BLOCK = 4


def _integers(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, "i8")


# A list in the plan: where its first record lies, from the plan's start, and how many there are.
LIST = structure(**_integers("at", "count"))
# One detector. Its offsets are within the field or the stream. `window` is 0 unless its windows are disjoint.
DETECTOR = structure(
    **_integers("step", "leap", "params", "alarm_at", "state_at", "input", "window", "series", "size"),
    pace="i8",  # readings between two scores of a per-sample method; 0 for one of windows
    number="i8",  # in its list
)
# One part's function. The offset is within the field; for pairs, it is that of the first pair in the stream.
HOOK = structure(**_integers("entry", "offset"))
SPAN = structure(**_integers("offset", "size"))

OFFSET = structure(**_integers("since", "offset"))  # of the time zone from UTC, in nanoseconds
WINDOW = structure(**_integers("start", "length", "every"))  # of maintenance; it starts by the zone's clock

PLAN = structure(
    **_integers("width", "stride", "pair_stride"),  # fields, and bytes from one to the next
    hooks=(LIST, (MOMENTS,)),  # of HOOK, by when they are called
    pair_hooks=(LIST, (MOMENTS,)),
    reading_lines=LIST,  # of the offsets of the cache lines in a field that a reading uses, and a block
    block_lines=LIST,
    each=LIST,  # of DETECTOR: those that take one field, and those that take all
    joint=LIST,
    field_resets=LIST,  # of SPAN: what a new baseline sets to zero in each field, and elsewhere
    other_resets=LIST,
    rate_resets=LIST,  # and what a new sampling rate does, in each field
    missing_values=LIST,  # of float64
    holidays=LIST,  # of days since 1970
    offsets=LIST,  # of OFFSET
    maintenance=LIST,  # of WINDOW
    zone="i8",  # a hash of the time zone's name
    **_integers("predict", "learn", "forget", "classifier_params", "classifier_at", "labelled_at"),
    **_integers("bare", "has_drivers", "has_siblings"),
    terms="i8",  # the most that a fit of `predictors/relation` has
    relation_at="i8",  # the offset of that predictor's state within a field, or 0
    training="i8",  # if bare, the longest of its detectors'
    scores="i8",  # as in `Settings`
    takes_notes="i8",
    watches_errors="i8",  # it lists a method of 0 and 1, so such a field is taken for a series of errors
    is_default="i8",  # the profile does not choose its detectors
    patience="i8",  # readings for which evidence and a detector's alarm wait for each other
    confirm="f8",  # a log run length: see `evidence.py`
    alarm_period="f8",  # if not 0, `confirm` follows from this many nanoseconds and the sampling rate
    alone="f8",  # added to a log run length that no detector's alarm goes with
    spike_stretch="f8",  # as below, but for one field: see `episodes/spikes.py`
    stretch="f8",  # multiplies the limits that follow a field's own past; 1 by default
)

# Where one value of a series goes. A series' targets are in the order of their slots.
TARGET = structure(
    slot="i4", position="i4", treatment="i4", direction="i4", low="f8", high="f8", min_change="f8"
)
# A handle. `targets` is 0 until the first reading.
SERIES = structure(targets="i8", program="i8", row="i4", width="i2", watched="i2")
ROW = structure(**_integers("stream", "plan", "size", "roles"))
# Which fields are drivers: a hash of their names, the slots of those in use, and a flag for each slot.
# `relief` multiplies the plan's stretch, since drivers take no share of the false alarms.
ROLES = structure(hash="i8", relief="f8", count="i8", slots=("i8", (INPUTS,)))
_ROLES_BYTES = ROLES.itemsize
BATCH = structure(
    **_integers("handles", "times", "values", "labels", "series", "rows", "context"),  # addresses
    **_integers("peer_ids", "peer_values", "peer_counts"),  # the addresses of `Peers`, or 0
    **_integers("readings", "value_count", "series_count", "row_count"),
    **_integers("position", "offset", "late", "repeated"),  # how far the kernel has come
    **_integers("run_end", "next_at", "next_slice"),  # see `prefetch.py`
)

# A reading's label. `code` comes in as the true one and goes out as the predicted one; -1 is none.
LABEL = structure(code="i8", vote=VOTE, outcome="i8")
UNCHECKED, RIGHT, WRONG = range(3)

# A field's latest block, after cleaning.
CLEANED = structure(
    first="i8",  # the count of its first reading
    inputs=("f8", (BLOCK,)),  # the standardised residuals, as detectors get them
    values=("f8", (BLOCK,)),  # as they came
    cleaned=("f8", (BLOCK,)),
    times=("i8", (BLOCK,)),  # filled only for a detector that takes the readings one by one
    binary="i8",  # how many of its readings came while the field had only been 0 or 1
    move="f8",  # the mean move between its readings, without the largest
    halves=("f8", (2,)),  # each one's mean
    wanders="i8",
    flicker="f8",  # the sd that the field's resolution alone would give
)

# A field's hour that has just closed. One that `is_past` is only learned from.
HOUR = structure(number="i8", is_holiday="i8", is_past="i8", summaries=("f8", (4,)))
MEAN, LOW, HIGH, MOVE = range(4)  # its summaries
# These follow from those: the part of its moves that leads nowhere, the range of it and
# its two neighbours, and the extremes of the 24 hours up to it.
ROUGHNESS, SWING, FLOOR, CEILING = range(4, 8)

# What a predictor expects: a value, an interval around it, a factor by which to widen that, and the sd of its
# errors. `samples` says how many it rests on; with 0, the predictor abstains.
EXPECTED = structure(samples="i8", value="f8", low="f8", high="f8", scale="f8", sd="f8", by_week="i8")
# A question to the predictors, about one summary of one hour, and the best answer so far. Only hours
# before `until` may be used.
QUESTION = structure(hour="i8", until="i8", summary="i8", loss="f8", answer=EXPECTED)

# The time that a field spends in one mode, with what `predictors/modes.py` expected of it.
RUN = structure(
    is_new="i8",  # the checks have yet to see it
    onset=MARK,
    mode="i8",
    is_high="i8",  # it began with a step up
    has_ended="i8",
    has_level="i8",  # that is told once for each run
    has_stay="i8",
    level="f8",
    usual_level=EXPECTED,
    stay="f8",  # the log of its seconds
    usual_stay=EXPECTED,
)

# What a predictor or a check is told, and the kernel's working memory.
CONTEXT = structure(
    **_integers("index", "time"),  # of the reading
    now="i8",  # the stream's newest time that is believed; the reading's own may be late or wrong
    **_integers("slot", "partner"),  # the field, and for a check of pairs, the other one
    **_integers("stream", "plan", "target", "roles", "joint_values"),  # addresses
    next_note="i8",  # an address too
    traces="i8",  # whether Python is told of each hour that closes
    tape=structure(at="i8", count="i8", row="i8"),  # see `tape.py`; `at` is an address, or 0
    explained=structure(**_integers("entry", "at", "count")),  # see `explaining.py`; the entry may be 0
    old_row="i8",  # 1 + that of a stream which was sent history
    stretch="f8",  # the plan's
    cause="i8",  # of a restart
    is_expected="i8",  # a predictor says that the field has moved as it should, so its baseline restarts
    signals="i8",  # what the checks ask of Python, beyond weighing evidence
    hour=HOUR,
    question=QUESTION,
    values=("f8", (DAYS,)),  # for a predictor
    ordered=("f8", (DAYS,)),
    row_interval="f8",  # between the readings that `predictors/relation` takes; 0: it leaves this one out
    minute="i8",  # of the day; this and the next five are its too
    siblings=structure(ids="i8", values="i8", count="i8", running=RUNNING),  # see `signal/siblings.py`
    columns=("i8", (PEERS,)),
    peer_values=("f8", (PEERS,)),
    inputs=("f8", (INPUTS, 1 + LAGS)),
    terms=("f8", (TERMS,)),
    run=RUN,
    block=CLEANED,
    report=REPORT,
    input=(np.float64, (1,)),  # for a detector of one field
    alarm=structure(log_arl="f8", series="i8", window="i8", score="f8", usual=USUAL),  # a reading's strongest
)


@inner
def roles_of(context: Record) -> Record:
    return record(context.roles, ROLES)


@inner
def is_driver(context: Record, slot: int) -> bool:
    return bool(array_in(roles_of(context), _ROLES_BYTES, slot + 1, np.uint8)[slot])


@inner
def field_of(plan: Record, stream: Record, slot: int) -> Record:
    return array_in(stream, STREAM_BYTES + slot * plan.stride, 1, FIELD)[0]
