"""The band of values that is expected of a field, for charts."""

from typing import Any

import numpy as np

from driftwire.detectors.fleet.engine.interface import HIGH, LOW
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.engine.tape import BAND_SDS, WIDEST
from driftwire.detectors.fleet.findings import Band
from driftwire.detectors.fleet.ledger.book import Ledger
from driftwire.detectors.fleet.state.records import DAYS, HOUR_NS, HOURS, RECENT


def band_of_hour(stream: Stream, slot: int, back: int = 0) -> Band | None:
    """For the field's open hour or one `back` before it. The hours of an open change are left out."""
    field = stream.fields[slot]
    hour = field["hour"]
    if field["trend"]["direction"] or not hour["count"] or stream.memory.fields[slot].treatment == "angle":
        return None
    if field["relation"]["sd"] or stream.is_explained[slot]:
        return None
    number, end = int(hour["number"]) - back, int(hour["ends"]) - back * HOUR_NS
    began = [int(entry["since"]) for entry in Ledger(stream).of(slot) if not entry["is_accepted"]]
    until = number - (end - 1 - min([*began, end - 1])) // HOUR_NS
    low, high = (stream.expected(slot, summary, number, 1, until)[0] for summary in (LOW, HIGH))
    return Band(end - HOUR_NS, end, float(low["low"]), float(high["high"])) if low["samples"] else None


def _related_bands(stream: Stream, slot: int, times: Any) -> list[Band]:
    """Each reaches halfway to the readings on either side."""
    if not stream.plan.relation or len(times) < 2:
        return []
    own, count = stream.own(stream.plan.relation.id)[slot], int(stream.fields["position"]["count"][slot])
    places = np.arange(count - len(times), count) % RECENT
    reach = BAND_SDS * own["sds"][places]
    known = (reach > 0) & (reach < WIDEST * (own["fit"]["high"] - own["fit"]["low"]))
    times, reach, expected = (
        times[known],
        reach[known],
        own["origin"] + own["expected"][places][known].astype(float),
    )
    edges = np.r_[times[:1], times[:-1] // 2 + times[1:] // 2, times[-1:]].tolist()
    rows = zip(edges, edges[1:], (expected - reach).tolist(), (expected + reach).tolist(), strict=False)
    return [Band(*row) for row in rows if row[0] <= row[1]]


def bands_of(stream: Stream, slot: int, times: Any) -> list[Band]:
    """For its recent readings' times: by its relation, or else by the calendar once that has a few days."""
    if related := _related_bands(stream, slot, times):
        return related
    hours = np.unique((int(stream.fields[slot]["hour"]["ends"]) - 1 - times) // HOUR_NS)[::-1].tolist()
    return [band for back in hours if 0 <= back < DAYS * HOURS and (band := band_of_hour(stream, slot, back))]
