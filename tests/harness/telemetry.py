"""Seeded readings that keep changing, and the events that `replay` finds in them."""

from collections import Counter

import numpy as np
import orjson

from driftwire.pipeline.runners.replay import Replay
from driftwire.schemas.readings import Reading, Readings

START = 1_770_000_000


def fleet(topics, streams, length, seed=1, fields=("flow",), every=500, stagger=1 / 3):
    """(topic, reading) pairs, interleaved. Each stream's first field steps about every `every` readings."""
    random = np.random.default_rng(seed)
    values = random.normal(20, 1, (length, streams, len(fields)))
    values[:, :, 0] += 8 * (
        (np.arange(length)[:, None] + random.integers(0, int(every * stagger), streams)) // every % 2
    )
    return [
        (
            topics[stream % len(topics)],
            Reading(f"s{stream}", (START + index) * 10**9, dict(zip(fields, row, strict=True))),
        )
        for index, rows in enumerate(values.round(3).tolist())
        for stream, row in enumerate(rows)
    ]


def as_json(reading):
    label = {} if reading.label is None else {"label": reading.label}
    return orjson.dumps(
        {"key": reading.key, "time": reading.time // 10**9, "values": reading.values, **label}
    )


def records(readings):
    return [(topic, reading.key.encode(), as_json(reading)) for topic, reading in readings]


def replayed(config, readings):
    topics = {}
    for topic, reading in readings:
        topics.setdefault(topic, []).append(reading)
    return list(Replay(config).run(Readings.of(topic, own) for topic, own in topics.items()))


def placeless(event):
    """A file has no offsets."""
    return event | {"position": None} if "position" in event else event


def differences(found, expected):
    """Counts of the events lost, duplicated, unexpected, and with the right id but other content."""
    wanted = {event["id"]: event for event in expected}
    assert len(wanted) == len(expected), "replay's own ids are not unique"
    seen = Counter(event["id"] for event in found)
    return {
        "lost": len(wanted.keys() - seen.keys()),
        "duplicated": sum(seen.values()) - len(seen),
        "unexpected": len(seen.keys() - wanted.keys()),
        "different": sum(placeless(event) != placeless(wanted.get(event["id"], event)) for event in found),
    }


def assert_same(found, expected):
    assert any(event["type"] == "confirmed" for event in expected), "the comparison would prove little"
    counts, wanted = differences(found, expected), {event["id"]: placeless(event) for event in expected}
    odd = ((e, wanted.get(e["id"])) for e in found if placeless(e) != wanted.get(e["id"]))
    assert not any(counts.values()), f"{counts}; the first, as found and as expected: {next(odd, None)}"


def spike_and_short_fault(topic, key="s0"):
    """One stream with a spike at reading 400, and a fault from 700 to 760."""
    values = np.random.default_rng(2).normal(20, 1, 800)
    values[400] += 30
    values[700:760] -= 12
    return [
        (topic, Reading(key, (START + index) * 10**9, {"flow": value}))
        for index, value in enumerate(values.round(3).tolist())
    ]
