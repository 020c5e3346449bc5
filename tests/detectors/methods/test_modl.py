import numpy as np
import pytest
from scipy.special import betaln

from driftwire import MODL
from driftwire.detectors.methods.discretisation import TABLES, tables
from tests.detectors import literal

NO_ALARM = 1e9
CHANGES = {
    "none": lambda random, n: random.normal(size=n),
    "slight": lambda random, n: random.normal(0.7, 1.2, n),
    "spread": lambda random, n: random.normal(0, 4, n),
    "apart": lambda random, n: random.normal(9, 1, n),
    "comb": lambda random, n: random.integers(-3, 4, n) / 2 + random.normal(0, 0.01, n),
}


def gain(reference, window):
    detector = MODL(training=len(reference), window=len(window), threshold=NO_ALARM)
    return detector.update_many(np.r_[reference, window]).scores[-1]


@pytest.mark.parametrize("steps", [2**16, 8, 1], ids=["distinct", "some ties", "mostly ties"])
@pytest.mark.parametrize("change", CHANGES)
def test_the_gain_is_that_of_a_full_dynamic_programme(change, steps):
    random = np.random.default_rng(0)
    for _ in range(30):
        reference, window = (
            random.normal(size=random.integers(10, 120)),
            CHANGES[change](random, random.integers(2, 70)),
        )
        reference, window = np.round(reference * steps), np.round(window * steps)
        assert gain(reference, window) == pytest.approx(literal.modl_gain(reference, window), abs=1e-9)


def test_it_is_exact_where_many_intervals_are_best():
    random, positive = np.random.default_rng(0), 0
    for _ in range(40):
        stripes = random.integers(4, 30)
        values = np.arange(200)
        in_window = random.random(200) < np.where(values * stripes // 200 % 2, 0.97, 0.03)
        expected = literal.modl_gain(values[~in_window], values[in_window])
        assert gain(values[~in_window], values[in_window]) == pytest.approx(expected, abs=1e-9)
        positive += expected > 0
    assert positive > 20


def test_large_groups_of_ties_are_exact():
    random = np.random.default_rng(0)
    for rate in (2, 2.2, 3):
        reference, window = random.poisson(2, 3000), random.poisson(rate, 1000)
        assert gain(reference, window) == pytest.approx(literal.modl_gain(reference, window), abs=1e-9)


def test_perfect_separation_at_the_papers_sizes():
    assert gain(np.arange(2000), 2000 + np.arange(300)) == pytest.approx(0.968095, abs=1e-6)


@pytest.mark.parametrize("most", [12, 100, 400, 900, 2300])
def test_the_quadrature_is_never_below_the_integral(most):
    """The proof that a window has no gain rests on this."""
    table = tables(most)
    factorials, nodes = table[: TABLES.itemsize].view(TABLES)[0].item()
    rule = table[TABLES.itemsize :].view(np.float64)[factorials:].reshape(-1, nodes)
    log_weight, log_a, log_b = np.log(rule[[0, 2, 10]])
    for n in (1, most // 2, most):
        b = np.arange(n + 1)[:, None]
        ratio = np.exp(log_weight + (n - b) * log_a + b * log_b - betaln(n - b + 1, b + 1)).sum(axis=1)
        assert 1 < ratio.min() <= ratio.max() < 1.06


def test_contributions_are_each_fields_gain_over_the_width():
    readings = np.random.default_rng(0).normal(size=(150, 3))
    readings[100:] += [0, 1.5, 5]
    (change,) = MODL(training=100, window=50).update_many(readings).changes
    expected = [literal.modl_gain(field[:100], field[100:]) / 3 for field in readings.T]
    assert change.contributions == pytest.approx(expected, abs=1e-9)
    assert change.score == pytest.approx(sum(expected))


@pytest.mark.parametrize("reference", ["fixed", "sliding"])
def test_each_hop_compares_the_right_readings(reference):
    readings = np.random.default_rng(0).normal(size=400) + np.repeat([0, 3, 3, 0], 100)
    detector = MODL(training=60, window=30, hop=11, reference=reference, threshold=NO_ALARM)
    scores = detector.update_many(readings).scores
    assert np.flatnonzero(np.isfinite(scores)).tolist() == list(range(89, 400, 11))
    for stop in range(90, 401, 11):
        before = readings[:60] if reference == "fixed" else readings[stop - 90 : stop - 30]
        assert scores[stop - 1] == pytest.approx(
            literal.modl_gain(before, readings[stop - 30 : stop]), abs=1e-9
        )


def test_a_wild_first_value_costs_no_precision():
    readings = 20 + np.random.default_rng(0).normal(size=600) / 100
    readings[0], readings[400:] = -1e12, readings[400:] + 0.02
    assert [change.index for change in MODL().update_many(readings).changes] == [499]
