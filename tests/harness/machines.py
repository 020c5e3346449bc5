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
