"""The band of values that is expected of a field, for charts."""

from typing import Any

import numpy as np

from driftwire.detectors.fleet.engine.interface import HIGH, LOW
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.findings import Band
from driftwire.detectors.fleet.ledger.book import Ledger
from driftwire.detectors.fleet.state.records import DAYS, HOUR_NS, HOURS


def band_of_hour(stream: Stream, slot: int, back: int = 0) -> Band | None:
    """For the field's open hour or one `back` before it. The hours of an open change are left out."""
    field = stream.fields[slot]
    hour = field["hour"]
    if field["trend"]["direction"] or not hour["count"] or stream.memory.fields[slot].treatment == "angle":
        return None
    number, end = int(hour["number"]) - back, int(hour["ends"]) - back * HOUR_NS
    began = [int(entry["since"]) for entry in Ledger(stream).of(slot) if not entry["is_accepted"]]
    until = number - (end - 1 - min([*began, end - 1])) // HOUR_NS
    low, high = (stream.expected(slot, summary, number, 1, until)[0] for summary in (LOW, HIGH))
    return Band(end - HOUR_NS, end, float(low["low"]), float(high["high"])) if low["samples"] else None


def bands_of(stream: Stream, slot: int, times: Any) -> list[Band]:
    """For each hour that these times lie in, once the calendar has a few days."""
    hours = np.unique((int(stream.fields[slot]["hour"]["ends"]) - 1 - times) // HOUR_NS)[::-1].tolist()
    return [band for back in hours if 0 <= back < DAYS * HOURS and (band := band_of_hour(stream, slot, back))]
