"""At their defaults, three methods raise exactly the alarms of River's."""

import numpy as np
import pytest
from river import drift

from driftwire import ADWIN, SPC, PageHinkley, Signal
from tests.detectors.cases import alarms


def random_stream(seed, binary):
    random = np.random.default_rng(seed)
    lengths = random.integers(20, 1200, 5)
    if binary or seed % 4 == 0:
        return (random.random(lengths.sum()) < np.repeat(random.random(5) ** 2, lengths)).astype(float)
    noise = random.normal(size=lengths.sum()) if seed % 2 else random.standard_t(3, lengths.sum())
    readings = (noise + np.repeat(random.normal(0, 1.5, 5), lengths)) * 10 ** random.uniform(-1, 2)
    return np.round(readings) if seed % 5 == 0 else readings + random.normal(0, 100)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(ADWIN, drift.ADWIN), (PageHinkley, drift.PageHinkley), (SPC, drift.binary.DDM)]
)
def test_the_same_alarms_on_100_random_streams(ours, theirs):
    total = 0
    for seed in range(100):
        readings, peer, expected, warned = random_stream(seed, ours.binary), theirs(), [], []
        for i, reading in enumerate(readings.tolist()):
            peer.update(reading)
            expected += [i] * peer.drift_detected
            warned += [i] * getattr(peer, "warning_detected", False)
        trace = ours().update_many(readings)
        assert alarms(trace) == expected, f"seed {seed}"
        assert np.flatnonzero(trace.signals == Signal.WARNING).tolist() == warned
        total += len(expected)
    assert total > 100
