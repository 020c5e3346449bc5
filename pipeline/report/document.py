"""Writes the report. Each stream is one line of JSON, which the page parses only when it is opened."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from driftwire.detectors.fleet import Fleet, Settings
from driftwire.pipeline.report.envelopes import Envelope, Floats
from driftwire.pipeline.report.recorder import Recorder, Traces
from driftwire.pipeline.web import page
from driftwire.pipeline.web.episodes import Episode


def document(recorder: Recorder, files: Sequence[str], detector: str | None) -> Iterator[bytes]:
    """The page, in pieces. `detector` names the method that ran bare, if one did."""
    frame, tally = page.build("driftwire.pipeline.report", "report", connects=False), recorder.tally
    names = [recorder.watch.streams.identity(slot) for slot in recorder.streams]
    summary = {
        "files": [Path(name).name.encode(errors="replace").decode() for name in files],
        "detector": detector,
        "events": {kind: counts.total() for kind, counts in tally.items()},
        "open": recorder.board.overview(),
        "dropped": recorder.episodes.dropped,
        "streams": [
            (*name, recorder.readings[slot], tally["confirmed"][name])
            for name, slot in zip(names, recorder.streams, strict=True)
        ],
    }
    episodes = defaultdict(list)
    for episode in recorder.episodes:
        episodes[episode.topic, episode.key].append(episode)
    envelopes, settings = (
        list(recorder.envelopes),
        {g.name: g.fleet.settings for g in recorder.watch.streams.groups},
    )
    first_learning = cache(lambda profile: _first_learning(settings[profile]))
    yield frame.head + b'<script type="application/jsonl" id="data">' + page.embedded(summary)
    for name, traces in zip(names, recorder.streams.values(), strict=True):
        group, _ = recorder.watch.streams.home(traces.slot)
        clock = envelopes[traces.time]
        stream = {
            "profile": group.name,
            "width": clock.width,
            "times": np.diff(clock.low.round().astype(np.int64), prepend=0),
            "learning": _learning(recorder, traces, first_learning(group.name), episodes[name]),
            "fields": [
                {"name": field, "rate": group.fleet.settings.is_counter(field), **_outline(envelopes[trace])}
                | _expected([envelopes[edge] for edge in traces.expected.get(field, ())])
                for field, trace in traces.fields.items()
            ],
            "episodes": episodes[name],
            "scores": recorder.scores.of(*name),
        }
        yield b"\n" + page.embedded(stream)
    yield b"</script>\n" + frame.tail


def _first_learning(settings: Settings) -> int:
    """How many values of a field a new stream takes before it can alert."""
    fleet = Fleet(settings)
    return fleet.status(fleet.add()).needed


def _learning(
    recorder: Recorder, traces: Traces, needed: int, episodes: list[Episode]
) -> list[tuple[int, int]]:
    """The first and last index of each learning period."""
    readings = recorder.readings.item(traces.slot)
    values = max((recorder.envelopes.counts.item(trace) for trace in traces.fields.values()), default=0)
    # Where each reading holds only some fields, the commonest one fills its baseline that much later.
    periods = [(0, min(needed * readings // max(values, 1), readings) - 1)] if needed else []
    group, row = recorder.watch.streams.home(traces.slot)
    confirmed = [episode for episode in episodes if episode.state == "confirmed"]
    periods += [(e.index, e.steps["reconfigured"][0]) for e in confirmed if "reconfigured" in e.steps]
    if (
        confirmed
        and "reconfigured" not in confirmed[-1].steps
        and group.fleet.status(row).phase == "relearning"
    ):
        periods.append((confirmed[-1].index, readings - 1))
    return periods


def _outline(envelope: Envelope) -> dict[str, Any]:
    """`buckets` is left out where none is empty, and `high` where each holds one reading."""
    _, buckets, low, high = envelope
    decimals = _decimals(low)
    outline: dict[str, Any] = {"low": _rounded(low, decimals)}
    if envelope.width > 1:
        outline["high"] = _rounded(high, decimals)
    if len(buckets) and buckets[-1] >= len(buckets):
        outline["buckets"] = buckets
    return outline


def _expected(edges: list[Envelope]) -> dict[str, Any]:
    """The band from its two edges. Each bucket's holds for an hour, or until the next."""
    if not edges:
        return {}
    lower, upper = edges
    decimals = _decimals(lower.low)
    low, high = _rounded(lower.low, decimals), _rounded(upper.high, decimals)
    return {"expected": {"buckets": lower.buckets, "low": low, "high": high}}


def _decimals(values: Floats) -> int | None:
    """Enough to keep a thousandth of the usual step between values. More would only fill the file."""
    if len(values) < 100 or np.abs(values).max() > 1e15:
        return None
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    if len(steps) < len(values) / 2:  # a few steps say nothing of the resolution
        return None
    decimals = max(3 - math.floor(math.log10(np.quantile(steps, 0.25))), 0)
    return decimals if decimals <= 15 else None


def _rounded(values: Floats, decimals: int | None) -> Floats:
    """Values that would keep fewer than three digits stay whole: a field may fall to a far smaller scale."""
    if decimals is None or np.abs(values).max() > 1e15:
        return values
    return np.where(np.abs(values) < 10.0 ** (2 - decimals), values, values.round(decimals))
