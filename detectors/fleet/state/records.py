"""The components that all checks share. All zero bytes is a stream that has seen nothing.

docs/architecture.md says how to change them without losing what is stored.

A stream's *index* counts its readings. A field's *count* counts the readings that had that field, so a field
that is often missing fills its windows at its own pace.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from driftwire.detectors.fleet.findings import Kind, Withheld
from driftwire.detectors.storage.component import Component

WATCHING, WARNED, RELEARNING = range(3)  # a stream's phase
# What evidence is about. The last two are windowed detectors' scores, of one field and of all.
# Further checks each have their own: see `Check.feature`.
LEVEL, SPREAD, SHAPE, CORRELATION, STUCK, SCORE, JOINT_SCORE = range(7)

# Kinds of change, by their numbers in stored state. The first five are also the features of those names.
KINDS: tuple[Kind, ...] = get_args(Kind)
TREND, CYCLE, MISSING, BOUND = range(5, 9)
WITHHELD: tuple[Withheld, ...] = get_args(Withheld)

RECENT = 128  # readings held for each field; a power of two
SUMMARY_SIZE, SUMMARIES = 32, 32  # readings in a block summary, and summaries held for each field


DAYS, HOURS = 28, 24  # of hourly summaries
HOUR_NS = 3600 * 10**9
DAY_NS = HOURS * HOUR_NS

Rule = Literal["keep", "reset"]


@dataclass(frozen=True)
class State(Component):
    """A component of a stream, with what happens to it at each kind of fresh start."""

    on_change: Rule = "keep"  # a new baseline: after a change, a routine switch or a gap
    on_new_rate: Rule = "keep"  # the moves between readings no longer compare with the earlier ones
    on_relearn: Rule = "reset"  # the `relearn` command


def structure(**members: Any) -> np.dtype[Any]:
    """A record with these members, in this order."""
    return np.dtype(list(members.items()), align=True)


def _nested(states: tuple[State, ...]) -> np.dtype[Any]:
    return structure(**{state.id: state.dtype for state in states})


READING = structure(time="i8", index="i8", value="f8")

# Consecutive readings of one field, after cleaning. `time` and `index` are those of the first.
SUMMARY = structure(time="i8", index="i8", mean="f8", variance="f8", shape="f4", size="f4")

# A reported change that has not been undone.
OPEN_CHANGE = structure(
    episode="i8",  # 1 + the index of the reading that opened it; 0: there is none
    time="i8",  # of that reading
    renewed="i8",  # the time of the last change that was added to it
    normal="f8",  # as its event's `before`
    offset="f8",  # from there to where the field is now
    scale="f4",  # for `checks/recovery.py`; 0: it does not apply. For a cycle, not 0: it has stopped
    is_dated="i4",  # as for the episode
)

# 1 + the timeline's `elapsed` at the last confirmation, until `accept_after` has passed; otherwise 0.
UNACCEPTED = structure(since="i8")

# One day of hourly summaries. Spans are the top 16 bits of a float32 that has no sign.
DAY = structure(
    number="i4",  # days since 1970
    usable="u4",  # a bit for each hour that had enough readings to be learned from
    origin="f8",
    mean=("f4", (HOURS,)),  # from `origin`
    below=("u2", (HOURS,)),  # the span from the mean to the lowest reading,
    above=("u2", (HOURS,)),  # to the highest,
    move=("u2", (HOURS,)),  # and the mean move from one reading to the next
)

STREAM_STATES = (
    State("clock", structure(seen="i8", time="i8", previous_time="i8"), on_relearn="keep"),
    State(
        "episode",
        structure(
            phase="i8",
            deadline="i8",  # the index at which a warning clears or relearning ends
            opened="i8",  # 1 + the index of the reading that opened it; 0: none is open
            opened_time="i8",
            is_dated="i8",  # 0: revision 1 opened it, and kept no time
            confirmed_at="i8",  # the index of the last confirmation
            size="f8",  # of that change, in sds; 0 for a return to normal
            fields="i8",  # that have had a part in it
            last=structure(opened="i8", time="i8", is_dated="i8"),  # its episode
        ),
        on_relearn="keep",
    ),
    State("baseline", structure(index="i8", time="i8"), on_relearn="keep"),  # its first reading
    State(
        "timeline",  # see `signal/timeline.py`
        structure(
            steps="i8",  # 1 + how often time has gone forward; 0: no time is known
            first="i8",
            newest="i8",
            interval="f8",  # the usual one, in nanoseconds
            odd_interval="f8",  # the last, and how many in a row were like it and unlike the usual
            odd="i8",
            doubted="i8",  # the last time that was not believed, and how many in a row agreed with it
            doubts="i8",
            unlike="i8",  # among those, the readings that cannot be repeats
            has_ties="i8",  # different readings have had one time
            elapsed="i8",  # the sum of its steps forward; a wrong date or a reset clock adds nothing
        ),
        on_relearn="keep",
    ),
    State("unaccepted", UNACCEPTED, on_relearn="keep"),  # the earliest among its fields
    State("alarm_rate", structure(count="f8", time="i8")),  # a fading count of confirmations, as of that time
    State("last_spike", structure(index="i8", size="f8")),
)

# What each reading touches comes first, and the long arrays last.
FIELD_STATES = (
    State(
        "position",  # all are counts
        structure(
            count="i8",
            tested="i8",  # the readings before this one have been through the checks of blocks
            start="i8",  # of the baseline
            steady_from="i8",  # after a change, the level is tested again from here
            learning_from="i8",  # as `start`, but a routine switch or a gap leaves it
            gap_at="i8",  # the last restart for a gap
        ),
        on_relearn="keep",
    ),
    # The last value and its residual, for the detectors that take all fields at once.
    State("latest", structure(value="f8", residual="f8"), on_relearn="keep"),
    State("counter", structure(total="f8", time="i8", is_known="i8"), on_relearn="keep"),  # its last reading
    State(
        "hour",  # the one that is open: see `signal/hours.py`
        structure(
            ends="i8",  # a time
            index="i8",  # of its first reading, and that one's time
            time="i8",
            count="i8",
            first="f8",
            total="f8",  # of the differences from `first`
            low="f8",
            high="f8",
            moved="f8",
            last="f8",
            number="i8",  # hours since 1970, in the profile's time zone
            had_spike="i8",  # such an hour is neither tested nor learned from
            usual_count="f8",
            zone="i8",  # a hash of that zone's name
            rate_from="i8",  # the number of the first hour at today's sampling rate
            quiet_until="i8",  # an hour's number: see `is_catching_up`
        ),
    ),
    State(
        "excursion",  # the readings that are far from those before: see `checks/jump.py`
        structure(
            length="i8",  # of the one under way; blocks wait until it has turned out a spike or a step
            spike_from="i8",  # the counts of the last spike, and the value that cleaning puts in its place
            spike_to="i8",
            level="f8",
            rate="f8",  # the share of readings that begin one
        ),
        on_new_rate="reset",
    ),
    State("angle", structure(centre="f8", is_known="i8"), on_relearn="keep"),
    State(
        "noise",
        structure(
            resolution="f8",  # the smallest move between two readings
            move="f8",  # the usual one
            moves="i8",
            sign="f8",  # of the first move
            not_binary="i8",  # it has had a value other than 0 and 1
        ),
        on_new_rate="reset",
    ),
    State(
        "runs",  # of equal values
        structure(value="f8", length="i8", longest="i8", count="i8", is_resting="i8"),
        on_new_rate="reset",
    ),
    State(
        "model",  # AR(1), of the baseline
        structure(
            last="f8",
            mean="f8",
            variance="f8",
            covariance="f8",
            error="f8",  # mean absolute residual
            skew="f8",  # of the residuals
        ),
    ),
    State(
        "evidence",  # the strongest that any check has noted lately: see `checks/evidence.py`
        structure(
            log_arl="f8",
            feature="i8",
            window="i8",  # readings
            found_at="i8",  # a count
            partner="i8",  # the other field of a correlation
            before="f8",  # the feature's reference, and its recent value
            after="f8",
            alarm_until="i8",  # the count up to which a detector's alarm backs it
            # Only for a change that a check reports itself:
            kind="i8",  # 1 + its number in `KINDS`; 0: the evidence is a test's, and has yet to be explained
            standing="i8",  # `UNUSUAL`, `NEWS` or `RETURN`
            size="f8",  # in the field's usual variation
            onset_index="i8",
            onset_time="i8",
            detail="i8",  # for the check's own words
        ),
    ),
    State(
        "change",  # the last one that was confirmed
        structure(
            feature="i8",  # 1 + the feature, while the field relearns; otherwise 0
            before="f8",
            after="f8",
            at="i8",  # a count
            streak="i8",  # how many changes have come in quick succession
        ),
    ),
    State("trend", structure(direction="i8"), on_new_rate="reset"),  # ±1 while it keeps rising or falling
    # Where the level was before changes that were each below `min_change`.
    State("unreported", structure(level="f8", is_known="i8")),
    State("unaccepted", UNACCEPTED, on_relearn="keep"),
    # The strongest evidence of the last day that raised nothing. `withheld` is 1 + its number in `WITHHELD`.
    State("near_miss", structure(time="i8", share="f4", withheld="i4")),
    State("open", structure(changes=(OPEN_CHANGE, (len(KINDS),)))),  # by kind
    State("history", structure(summaries=(SUMMARY, (SUMMARIES,)))),  # a ring, from the baseline's start
    State("recent", structure(readings=(READING, (RECENT,))), on_relearn="keep"),  # a ring
    State("hours", structure(days=(DAY, (DAYS,)))),  # a ring
)

STREAM, FIELD = _nested(STREAM_STATES), _nested(FIELD_STATES)
STREAM_BYTES = STREAM.itemsize  # kernels cannot read a dtype's size
