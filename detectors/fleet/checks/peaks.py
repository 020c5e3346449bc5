"""Limits that follow a statistic's own past maxima, for the checks that have no run length.

Real fields are too unlike each other, and too far from Gaussian, for one fixed limit. What carries over from
field to field is how far a statistic goes beyond the most that it reached before.
"""

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.state.records import structure
from driftwire.detectors.jit.compiler import inner

FADING = 0.016  # a day
RAISED = 1.25  # each alarm raises the limit by this factor, so that false ones grow rarer

# The last two days wait before they count, so that a change cannot raise its own limit.
PEAK = structure(today="f4", yesterday="f4", before="f4", past="f4")


@inner
def least_limit(default: float, context: Record) -> float:
    """For this profile. These statistics have heavy tails, so the strictness counts twice."""
    return float(default * context.strictness**2)


@inner
def learn(peak: Record, value: float) -> None:
    peak.today = max(peak.today, value)


@inner
def exceeds(peak: Record, value: float, least: float, factor: float) -> bool:
    """Whether `value` is beyond `least`, and beyond `factor` times the past maximum."""
    limit = max(least, factor * peak.past)
    if value <= limit:
        learn(peak, value)
    return value > limit


@inner
def raise_limit(peak: Record, least: float, factor: float) -> None:
    peak.past = max(peak.past, least / factor) * RAISED


@inner
def forget_lately(peak: Record) -> None:
    """What led up to a change says nothing of the healthy field."""
    peak.today = peak.yesterday = 0.0


@inner
def next_day(peak: Record) -> None:
    peak.past = max(peak.past * (1 - FADING), peak.before)
    peak.today, peak.yesterday, peak.before = 0.0, peak.today, peak.yesterday
