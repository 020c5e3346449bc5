"""The band of values that is expected of a field, for charts."""

from typing import Any

import numpy as np

from driftwire.detectors.fleet.checks.like_days import LEAST_DAYS, usual_range
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.findings import Band
from driftwire.detectors.fleet.state.records import DAYS, HOUR_NS, HOURS


def band_of_hour(stream: Stream, slot: int, back: int = 0) -> Band | None:
    """From the same hour of earlier days, for the field's open hour or one `back` before it."""
    field = stream.fields[slot]
    hour = field["hour"]
    if field["trend"]["direction"] or not hour["count"] or stream.memory.fields[slot].treatment == "angle":
        return None
    days, low, high = usual_range(stream.field_address(slot), int(hour["number"]) - back)
    end = int(hour["ends"]) - back * HOUR_NS
    return Band(end - HOUR_NS, end, low, high) if days >= LEAST_DAYS else None


def bands_of(stream: Stream, slot: int, times: Any) -> list[Band]:
    """For each hour that these times lie in, once the calendar has a few days."""
    hours = np.unique((int(stream.fields[slot]["hour"]["ends"]) - 1 - times) // HOUR_NS)[::-1].tolist()
    return [band for back in hours if 0 <= back < DAYS * HOURS and (band := band_of_hour(stream, slot, back))]
