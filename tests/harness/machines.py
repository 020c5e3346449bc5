"""Machines whose sensors send apart, and ways to see what a join makes of them."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from driftwire.agents.detect.watch import Watch
from driftwire.schemas.readings import Reading
from tests.harness.telemetry import START

SECOND = 10**9


def whole_records(keys, fields, length, seed=1, step=1):
    """(key, reading) in order of time. Each machine's first field steps, at a time of its own."""
    random = np.random.default_rng(seed)
    values = random.normal(20, 1, (length, len(keys), len(fields)))
    values[:, :, 0] += 8 * (
        np.arange(length)[:, None] > random.integers(length // 2, 3 * length // 4, len(keys))
    )
    return [
        Reading(key, (START + index * step) * SECOND, dict(zip(fields, row, strict=True)))
        for index, rows in enumerate(values.round(3).tolist())
        for key, row in zip(keys, rows, strict=True)
    ]


def apart(records, topic="sensors.{field}"):
    """(topic, reading) for each value of these records."""
    return [
        (topic.format(field=field, key=record.key), Reading(record.key, record.time, {"value": value}))
        for record in records
        for field, value in record.values.items()
    ]


def plant(prefix, length, seed=1, step=600):
    """A config, and its readings by topic in order of time.

    Pumps have members of several rates and clocks, some of which start late or stop. Inverters are siblings
    in two topics, turbines are assets and siblings, meters have `every`, and one stream is not joined.
    """
    config = {
        "sources": [
            {"topics": [f"{prefix}inverters-*"], "tags": "{site}/{unit}", "profile": "groups"},
            {"topics": [f"{prefix}*"]},
        ],
        "assets": {
            "pumps": {
                "from": [
                    {"topic": prefix + "pumps-{field}", "key": "{unit}"},
                    {"topic": prefix + "scada", "key": "{site}/{unit}/{field}"},
                ],
            },
            "turbines": {
                "from": [{"topic": prefix + "turbines-{field}", "key": "{site}/{unit}"}],
                "profile": "groups",
            },
            "meters": {
                "from": [{"topic": prefix + "scada", "key": "meter-{field}"}],
                "key": "m",
                "every": 3 * step,
            },
        },
        "profiles": {"default": {}, "groups": {"siblings": {"by": "site"}}},
    }
    random, topics = np.random.default_rng(seed), {}

    def sensor(topic, key, indices=range(length), jitter=0, lost=0.0):
        change = random.integers(length // 2, 3 * length // 4) if random.random() < 0.5 else length
        for index in indices:
            time = (START + index * step + int(random.integers(jitter + 1))) * SECOND
            reading = Reading(key, time, {"value": round(random.normal(20 + 9 * (index > change)), 3)})
            if random.random() >= lost or not 20 < index < length - 20:
                topics.setdefault(prefix + topic, []).append(reading)

    for unit in ("p1", "p2", "p3"):
        sensor("pumps-flow", unit)
        sensor("pumps-heat", unit, jitter=20, lost=0.02)
        sensor("pumps-stops", unit, range(length // 3))
        sensor("scada", f"north/{unit}/slow", range(4 * length // 5, length, 6))
    for site in ("north", "south"):
        for unit in range(4):
            sensor(f"inverters-{unit % 2}", f"{site}/i{unit}", jitter=unit // 3 * 30, lost=0.02)
        for unit in range(3):
            for field in ("power", "wind"):
                sensor(f"turbines-{field}", f"{site}/t{unit}", lost=0.02)
    for key in ("meter-a", "meter-b", "alone"):
        sensor("scada", key, range(length - (START // step + length - 1) % 3), lost=0.3)
    return config, {topic: sorted(own, key=lambda reading: reading.time) for topic, own in topics.items()}


@contextmanager
def watched():
    """What reaches the detectors meanwhile, by stream: each reading, with its peers' values and count."""
    seen, process = {}, Watch.process

    def recording(self, readings, batch=None, peers=None):
        edges = readings.value_edges()
        for at, (topic, reading) in enumerate(readings.rows()):
            beside = None
            if peers:
                columns = zip(
                    peers.ids[at].tolist(), peers.values[edges[at] : edges[at + 1]].T.tolist(), strict=True
                )
                own = {name: [None if v != v else v for v in values] for name, values in columns if name}
                beside = own, int(peers.counts[at])
            seen.setdefault((topic, reading.key), []).append((reading, beside))
        return process(self, readings, batch, peers)

    with mock.patch.object(Watch, "process", recording):
        yield seen
