import numpy as np
import pytest
from scipy import stats

from driftwire import FCWM
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.methods.pid import count_in_grid, merge_grid
from tests.detectors.cases import alarms


@kernel
def _partition(values, edges, counts, merged):
    used = 0
    for seen in range(len(values)):
        used = count_in_grid(edges, counts, used, seen, values[seen])
    merge_grid(edges, counts, used, len(values), merged)
    return used


@pytest.mark.parametrize("noise", [stats.norm(), stats.lognorm(1.5), stats.cauchy()])
@pytest.mark.parametrize("order", [np.asarray, np.sort, lambda values: np.sort(values)[::-1].copy()])
def test_pid_makes_bins_of_nearly_equal_frequency(noise, order):
    values = order(noise.rvs(2000, random_state=0).astype(np.float32))
    edges, counts, merged = (np.zeros(size, np.float32) for size in (33, 32, 9))
    used = _partition(values, edges, counts, merged)
    assert counts.sum() == pytest.approx(2000)
    assert (np.diff(edges[: used + 1]) >= 0).all()
    assert (merged[0], merged[-1]) == (values.min(), values.max())
    assert np.histogram(values, merged)[0] == pytest.approx(250, rel=0.25)


def test_the_scores_are_the_divergences_of_the_two_histograms():
    readings = np.r_[np.tile([0, 0, 0, 1], 100), np.tile([0, 1], 50)]
    p, q = np.array([225.5, 75.5]) / 301, np.array([0.5, 0.5])
    forward, backward = stats.entropy(p, q), stats.entropy(q, p)
    for statistic, expected in (("symmetric", forward + backward), ("asymmetry", abs(forward - backward))):
        assert FCWM(statistic=statistic, threshold=9).update_many(readings).scores[-1] == pytest.approx(
            expected
        )


def test_only_the_symmetric_sum_sees_a_mirrored_change():
    readings = np.r_[np.tile([0, 0, 0, 0, 1], 80), np.tile([1, 1, 1, 1, 0], 80)]
    assert alarms(FCWM().update_many(readings)) == [499]
    assert alarms(FCWM(statistic="asymmetry", threshold=0.008).update_many(readings)) == []


def test_a_cumulative_window_grows_deaf_and_a_tumbling_one_does_not():
    readings = np.random.default_rng(0).normal(size=30_000)
    readings[20_000:] += 2
    tumbling, cumulative = (
        alarms(FCWM(cumulative=on, threshold=0.6).update_many(readings)) for on in (False, True)
    )
    assert tumbling[0] == 20_099
    assert min(cumulative, default=30_000) > 22_000


def test_the_run_length_holds_roughly():
    readings = np.random.default_rng(0).normal(size=(400, 5400))
    found = sum(len(FCWM(run_length=20_000).update_many(stream).changes) for stream in readings)
    assert 100 / 3 < found < 200
