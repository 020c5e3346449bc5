"""Copies the prediction that a change left into its entry, so that the predictors can go on learning."""

import math
from typing import Any

import numpy as np

from driftwire.detectors.fleet.checks.hourly_series import HOURLY_MEAN
from driftwire.detectors.fleet.engine.interface import MEAN
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.wording import Difference
from driftwire.detectors.fleet.series import IS_SCORE, IS_SLOW, NOISE, SERIES, VALUE
from driftwire.detectors.fleet.state.records import HOUR_NS, WEEK
from driftwire.detectors.fleet.statistics.usual import LEAST, STEADY

SHARPEST, ROUGHEST = (
    1000.0,
    6.0,
)  # sds that a change counts for at most: as a rule, and where its sd is in doubt
LEAST_WEIGHT, HOUR_WEIGHT = 0.05, 0.5  # of a sample in the return test
LATELY = 32  # samples
BY_HOUR = 0.6  # a level is watched by the hour where the calendar leaves less than this share of its sd


def steady_mean(usual: Any) -> float | None:
    """The mean of a series that has one to return to."""
    is_steady = usual["count"] >= LEAST and usual["moves"] >= 2 * STEADY * usual["variance"]
    return float(usual["mean"]) if is_steady else None


def usual_level(stream: Stream, slot: int) -> tuple[float, float, float] | None:
    """The mean and the sd of a field's readings as a rule, and the sd of their noise."""
    field = stream.fields[slot]
    level, noise = field["usual"]["level"], SERIES[NOISE].shown(float(field["usual"]["noise"]["mean"]))
    if level["count"] < LEAST or level["epoch"] != field["ledger"]["epoch"]:
        return None
    # The samples are means of four readings, which keep a quarter of the noise's variance.
    return float(level["mean"]), math.sqrt(float(level["variance"]) + 0.75 * noise**2), noise


def freeze(stream: Stream, slot: int, entry: Any, change: Difference) -> None:
    usual, series = change.usual, SERIES[change.series]
    if usual is None:  # nothing will show its return
        entry["watched"] = change.series
        return
    normal = steady_mean(usual)
    if normal is None:  # a steep ramp is dated late, and has by then unsettled the mean
        normal = float(usual["settled"]) if 0 < usual["away"] <= LATELY else change.was
    sd, noise = math.sqrt(usual["variance"]), math.sqrt(usual["moves"] / 2)
    watched, summary = change.series, series.summary
    if series.is_value and not change.series & IS_SLOW:
        watched = VALUE
        _, sd, noise = usual_level(stream, slot) or (0.0, *[change.amount / max(change.size, 1e-9)] * 2)
    entry["watched"], entry["week_step"] = watched, 0
    entry["normal"], entry["offset"] = normal, change.now - normal
    # Of samples with an autocorrelation r, each is worth (1 − r) / (1 + r) independent ones.
    fresh = min((noise / sd) ** 2, 1.0) if sd else 1.0
    entry["weight"], entry["scale"] = max(fresh / (2 - fresh), LEAST_WEIGHT), sd
    if watched == VALUE and not stream.fields["noise"]["not_binary"][slot]:
        # A flag that is set now and then is mostly as it was, and yet is not back.
        entry["scale"] = max(sd, math.sqrt(max(change.now * (1 - change.now), 0.0)))
    if summary is not None:
        _freeze_week(stream, slot, entry, change, summary, math.inf)
    elif (
        watched == VALUE and fresh < STEADY and _freeze_week(stream, slot, entry, change, MEAN, BY_HOUR * sd)
    ):
        entry["watched"], entry["offset"] = HOURLY_MEAN, change.now - change.was
    # An sd from few samples may be far too small, and a detector's reference may hold part of the change.
    sharpest = ROUGHEST if change.series & IS_SCORE or 0 < usual["count"] < 2 * LEAST else SHARPEST
    entry["scale"] = max(entry["scale"], abs(entry["offset"]) / sharpest, 1e-300)
    entry["shows"] = entry["normal"]


def _freeze_week(
    stream: Stream, slot: int, entry: Any, change: Difference, summary: int, most_sd: float
) -> bool:
    """Returns False, and copies nothing, unless the calendar's errors are below `most_sd`."""
    hour = stream.fields["hour"][slot]
    now, began = int(hour["number"]), int(hour["number"] - (hour["ends"] - 1 - change.since) // HOUR_NS)
    week = stream.expected(slot, summary, now, WEEK, until=began)
    known = week["samples"] > 0
    if known.sum() < WEEK // 2 or (sd := float(week["sd"][known].mean())) >= most_sd:
        return False
    values = np.interp(np.arange(WEEK), np.flatnonzero(known), week["value"][known], period=WEEK)
    low, step = values.min(), max(np.ptp(values) / 255, 1e-300)
    entry["week"] = np.roll(((values - low) / step).round(), now % WEEK)
    entry["week_low"], entry["week_step"], entry["weight"] = low, step, HOUR_WEIGHT
    entry["scale"] = max(sd, step)
    if not change.series & IS_SLOW:
        entry["normal"] = values[0]
    return True
