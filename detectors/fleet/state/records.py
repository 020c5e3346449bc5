"""The components that all checks share. All zero bytes is a stream that has seen nothing.

docs/architecture.md says how to change them without losing what is stored.

A stream's *index* counts its readings. A field's *count* counts the readings that had that field, so a field
that is often missing fills its windows at its own pace.
"""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from driftwire.detectors.fleet.findings import Kind, Withheld
from driftwire.detectors.jit.lanes import LANES
from driftwire.detectors.storage.component import Component, Members

WATCHING, WARNED, RELEARNING = range(3)  # a stream's phase
# Kinds of change, by their numbers in stored state.
KINDS: tuple[Kind, ...] = get_args(Kind)
LEVEL, SPREAD, SHAPE, CORRELATION, STUCK, TREND, CYCLE, MISSING, BOUND = range(9)
WITHHELD: tuple[Withheld, ...] = get_args(Withheld)

BY_DRIVERS, BY_FIELDS, BY_SIBLINGS = range(3)  # what a field's relation is to
VOICES = 3  # the peers that have a say in it

RECENT = 128  # readings held for each field; a power of two
SUMMARY_SIZE, SUMMARIES = 32, 32  # readings in a block summary, and summaries held for each field


DAYS, HOURS = 28, 24  # of hourly summaries
WEEK = 7 * HOURS
ENTRIES = 4  # in a field's ledger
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


SHORT = "u4"  # a float that needs no more than 6 digits: see `jit.instructions.shortened`


def shorten(numbers: Any) -> Any:
    """`shortened`, for a migration."""
    return (np.array(numbers, "f8").view("u8") + (1 << 31) >> 32).astype(SHORT)


def _readings_in_columns(members: Members) -> None:
    """Version 1 kept whole readings."""
    time, index, value = (members.pop(f"readings.{name}") for name in ("time", "index", "value"))
    last = index.argmax()
    members["last.time"], members["last.index"], members["last.value"] = time[last], index[last], value[last]
    members["times"], members["indexes"], members["values"] = (
        time,
        index.astype("u4"),
        np.r_[value, value[:LANES]],
    )


def _shorter_summaries(members: Members) -> None:
    """Version 1 also kept each one's size."""
    members["shapes"], _ = members.pop("summaries.shape"), members.pop("summaries.size")
    members["summaries.index"] = members["summaries.index"].astype("u4")
    members["summaries.variance"] = shorten(members["summaries.variance"])


READING = structure(time="i8", index="i8", value="f8")
# Rings of a field's readings and of their summaries: see `signal/cleaning.py` and `signal/blocks.py`. Only
# the low half of an index is kept. The first values stand at the end too, so any block can be read at once.
_RECENT = structure(
    last=READING, values=("f8", (RECENT + LANES,)), times=("i8", (RECENT,)), indexes=("u4", (RECENT,))
)
_SUMMARY = structure(time="i8", mean="f8", index="u4", variance=SHORT)
_HISTORY = structure(summaries=(_SUMMARY, (SUMMARIES,)), shapes=("f4", (SUMMARIES,)))

EPISODE = structure(first="i8", time="i8", form="i8")  # see `findings.Episode`
MARK = structure(index="i8", time="i8")  # of a reading
# What a series does as a rule: see `statistics/usual.py`.
USUAL = structure(
    mean="f8", variance="f8", moves="f8", last="f8", settled="f8", count="i2", away="i2", epoch="i4"
)
SIZES = 64  # bins: see `statistics/precedents.py`

# A change that has not been undone. `ledger/book.py` writes it, and `ledger/returns.py` tests it.
ENTRY = structure(
    watched="i8",  # the series that will show its return; 0: the entry is free
    raised="i8",  # the series that showed the change, whose words it has
    detail="i4",  # that series' own: a partner field, or a mode's side
    kind="i1",
    is_accepted="i1",
    is_routine="i1",  # a predictor has since learned to expect it, so it is to be accepted
    is_undone="i1",  # its recovery is published, though some of it remains
    episode=EPISODE,
    since="i8",
    noticed="i8",
    renewed="i8",  # the timeline's `elapsed` at its last confirmation, or at its acceptance
    seen_at="i8",  # the same, when a check last found it
    before="f8",  # as events give them
    after="f8",
    moved="f8",  # the sum of its steps, which leaves out any wandering between them
    size="f8",
    # The frozen prediction, in the units of the watched series: `normal` at the time of the change, and where
    # `week_step` is not 0, week_low + week_step × week[hour] at any hour of the week.
    normal="f8",
    offset="f8",  # from the prediction to where the series is now
    scale="f8",  # the sd of one sample
    week_low="f8",
    week_step="f8",
    weight="f4",  # of one sample, which is below 1 where samples are alike
    votes="f4",  # for a return
    shows=("f8", (2,)),  # the least and the most that was predicted while the change showed
    back=MARK,  # the first of the samples that voted, and their mean
    back_mean="f8",
    back_count="i8",
    week=("u1", (WEEK,)),
)

# One day of hourly summaries: see `signal/hours.py`.
DAY = structure(
    number="i4",  # days since 1970
    usable="u4",  # a bit for each hour that had enough readings to be learned from
    faulty="u4",  # and for each that lay within a change which was later undone
    step="f4",
    origin="f8",
    low=("u2", (HOURS,)),  # in steps from the origin
    high=("u2", (HOURS,)),
    mean=("u1", (HOURS,)),  # its place between those two
    move=("u1", (HOURS,)),  # the mean move from one reading to the next, as a log of steps
)

# The hours of a day that are only shown, as a bit each, and the scale of their summaries.
ASIDE = structure(hours="u4", step="f4", origin="f4")

RUNNING = structure(is_known="i4", is_stopped="i4", resumed_at="i8")  # the last is an index
BY_FORMULA, BY_MAINTENANCE = 1, 2  # the bits of `is_stopped`

STREAM_STATES = (
    State("clock", structure(seen="i8", time="i8", previous_time="i8", late="i8"), on_relearn="keep"),
    State(
        "episode",
        structure(
            phase="i4",
            is_open="i4",
            deadline="i8",  # the index at which a warning clears or relearning ends
            name=EPISODE,  # of the one that is open, or else of the last
            confirmed_at="i8",  # the index of the last confirmation
            size="f8",  # of that change, in sds
            is_return="i4",
            fields="i4",  # that have had a part in it
            confirmed=EPISODE,  # its episode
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
            doubts="i4",
            unlike="i4",  # among those, the readings that cannot be repeats
            has_ties="i8",  # different readings have had one time
            pause="f8",  # the last gap, the value of `steps` then, and the same when one last recurred
            paused_at="i8",
            recurred_at="i8",
            elapsed="i8",  # the sum of its steps forward; a wrong date or a reset clock adds nothing
            followed_at="i8",  # the value of `steps` when this clock was first followed
            pending="i8",  # how the first reading under it stands to those before
            former="i8",  # the newest time of a clock that was left: see `signal/clock.py`
            former_interval="f8",  # 0: there is none
            left_at="i8",  # an index
            old="i8",  # old readings of late, and how many of those a live one has followed
            outlived="i8",
            old_at="i8",  # `steps` at the last of them, and the index after it
            old_index="i8",
        ),
        on_relearn="keep",
    ),
    # 1 + the timeline's `elapsed` at which an entry of the ledger is next due to be accepted or dropped.
    State("due", structure(at="i8"), on_relearn="keep"),
    State("running", RUNNING, on_relearn="keep"),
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
            is_odd="i4",  # it had a spike or a rare mode, so it is neither tested nor learned from
            is_holiday="i4",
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
            spikes="i8",  # how many were soon over, and a fading mean of their distances
            spike_distance="f8",
        ),
        on_new_rate="reset",
    ),
    # `open` counts the entries, and `unaccepted` some of them. `epoch` counts the new normals.
    State(
        "ledger",
        structure(
            open="i4",
            unaccepted="i4",
            epoch="i8",
            closed_at="i8",  # the time at which an entry was last closed
            fault_at="i8",  # the same for a fault: one that was not minor, and not accepted
            is_forgetting="i8",  # the parts are to unlearn the one that was just closed
        ),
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
        "model",  # AR(1), of the baseline
        structure(
            last="f8",
            mean="f8",
            variance="f8",
            covariance="f8",
            error="f8",  # mean absolute residual
            skew="f8",  # of the residuals
            per_sd="f8",  # these follow from the others
            memory="f4",
            dither="f4",  # 0: they have yet to be worked out
        ),
    ),
    State(
        "evidence",  # the strongest that any check has noted lately: see `engine/evidence.py`
        structure(
            log_arl="f8",
            series="i8",
            detail="i4",
            window="i4",  # readings
            found_at="i8",  # a count
            alarm_until="i8",  # the count up to which a detector's alarm backs it
            was="f8",  # the series' reference, and its recent value
            now="f8",
            usual=USUAL,
            is_described="i4",  # the check gave the members below; otherwise `episodes/explain.py` finds them
            is_held="i4",  # it is enough to confirm, and waits for the alarm of a listed detector
            kind="i8",
            before="f8",  # as events give them
            after="f8",
            size="f8",  # in the field's usual variation
            onset=MARK,
        ),
    ),
    State("relearning", structure(is_on="i8")),  # it had a part in the episode that is being relearned
    State("usual", structure(level=USUAL, noise=USUAL), on_new_rate="reset"),
    State("trend", structure(direction="i8"), on_new_rate="reset"),  # ±1 while it keeps rising or falling
    # Where the level was before changes that were each below `min_change`.
    State("unreported", structure(level="f8", is_known="i8")),
    # The strongest evidence of the last day that raised nothing. `withheld` is 1 + its number in `WITHHELD`.
    State("near_miss", structure(time="i8", share="f4", withheld="i4")),
    State(
        "spike", structure(index="i8", onset=MARK, before="f8", peak="f8", size="f8", ratio="f8")
    ),  # the last one told of
    State(
        "precedents",
        structure(unit="f8", faded_at="i8", faded_time="i8", counts=("u1", (3, SIZES))),
    ),
    State(
        "relation",  # what `predictors/relation` expects of the last reading, and `checks/departure` found
        structure(
            explained_until="i8",  # a count, up to which it speaks in place of the field's own past
            strayed_at="i8",  # the index of the last reading that was far from it
            expected="f8",  # without the last change; and with it, once that is accepted
            normal="f8",
            origin="f8",  # from which the next three are measured
            fitted="f4",  # what the fit gives, and its range
            low="f4",
            high="f4",
            sd="f4",  # 0: it abstains
            ratio="f4",  # the strongest test of the residual, over its limit
            voices=("f4", (VOICES,)),  # how much more each peer alone would expect
            settled=("f4", (2,)),  # lines in `fitted`: of the changes that are normal by now, and of the last
            shift=("f4", (2,)),
            epoch="u2",
            against="i1",
            is_off="i1",  # it has an open change, so its fit is frozen
            is_fitted="i1",
            partners="u2",  # how many it is compared with, and the slot of the best
            partner="u2",
        ),
    ),
    State("recent", _RECENT, (_readings_in_columns,), on_relearn="keep"),
    State("history", _HISTORY, (_shorter_summaries,)),  # from the baseline's start
    State("entries", structure(changes=(ENTRY, (ENTRIES,)))),
    State("hours", structure(days=(DAY, (DAYS,)))),  # a ring
    State("aside", structure(days=(ASIDE, (DAYS,)))),
)

STREAM, FIELD = _nested(STREAM_STATES), _nested(FIELD_STATES)
STREAM_BYTES = STREAM.itemsize  # kernels cannot read a dtype's size
