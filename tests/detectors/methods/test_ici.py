import numpy as np
import pytest
from scipy import optimize, stats

from driftwire import ICI, ICIWindow, Signal
from tests.detectors import literal
from tests.detectors.cases import alarms

estimators = pytest.mark.parametrize("estimator", ["mean", "lpa"])


def step(seed, before, after, size):
    return np.random.default_rng(seed).normal(size=before + after) + np.repeat([0, size], [before, after])


def assert_scores(trace, expected, atol):
    scores = trace.scores[np.isfinite(trace.scores)]
    np.testing.assert_allclose(scores[: len(expected)], expected, atol=atol)
    assert trace.changes[0].score == scores[len(expected) - 1] > 1


@estimators
def test_the_recursions_equal_explicit_weights(estimator):
    for seed in range(5):
        readings = step(seed, 600, 600, 1)
        trace = ICI(training=100, estimator=estimator, transform="identity").update_many(readings)
        assert_scores(trace, literal.ici_scores(readings, 100, 2.5, estimator), atol=1e-5)


def test_the_manly_exponent_is_the_likeliest():
    readings = np.random.default_rng(0).exponential(size=1500) + np.repeat([100, 101], 750)
    u = (readings - readings[:200].mean()) / readings[:200].std(ddof=1)

    def minus_likelihood(exponent):
        return 100 * np.log(np.var(np.expm1(exponent * u[:200]) / exponent)) - exponent * u[:200].sum()

    exponent = optimize.minimize_scalar(minus_likelihood, bounds=(-3, 3)).x
    expected = literal.ici_scores(np.expm1(exponent * u) / exponent, 200, 2.5)
    np.testing.assert_allclose(ICI().update_many(readings).scores[200:750], expected[:550], atol=0.005)


@pytest.mark.parametrize(("noise", "least", "most"), [(stats.lognorm(1), 48, 50), (stats.t(3), 0, 2)])
def test_auto_transforms_skew_but_not_heavy_tails(noise, least, most):
    transformed = 0
    for seed in range(50):
        readings = noise.rvs(220, random_state=seed)
        auto, plain = (ICI(transform=how).update_many(readings).scores[-1] for how in ("auto", "identity"))
        transformed += auto != plain
    assert least <= transformed <= most


@estimators
def test_the_refinement_is_algorithm_3_while_history_is_exact(estimator):
    for seed in range(5):
        readings = step(seed, 1500, 500, 1.5)
        params = {
            "training": 100,
            "gamma": 3.5,
            "history": 2000,
            "transform": "identity",
            "estimator": estimator,
        }
        change = ICI(**params, change_time="refined").update_many(readings).changes[0]
        assert change.change_index == literal.ici_refined(readings[: change.index + 1], 100, 3, estimator)


def test_block_sums_locate_a_change_nearly_as_well_as_all_history():
    gaps = []
    for seed in range(20):
        readings = step(seed, 4000, 1000, 1)
        exact, bounded = (
            ICI(training=100, gamma=4, history=n).update_many(readings).changes[0] for n in (5000, 96)
        )
        assert exact.index == bounded.index
        gaps.append(abs(exact.change_index - bounded.change_index))
    assert np.median(gaps) <= 32


@pytest.mark.parametrize("kind", [ICI, ICIWindow])
def test_reconfiguration_reuses_the_readings_after_the_change(kind):
    readings = np.random.default_rng(0).normal(size=9000) + np.repeat([0, 2, 0], 3000)
    trace = kind(training=400, gamma=3.5).update_many(readings)
    first, second = trace.changes
    relearned = (trace.signals[3000:6000] == Signal.LEARNING).sum()
    assert 400 - (first.index - 3000) <= relearned < 400
    assert abs(second.change_index - 6000) <= 20


def test_bounded_age_keeps_it_quick():
    readings = step(0, 400_000, 3000, 1)
    bounded, unbounded = (alarms(ICI(gamma=4, max_age=age).update_many(readings)) for age in (5000, None))
    assert 400_000 < bounded[0] < 401_000 < 402_000 < min(unbounded, default=403_000)


def test_the_second_layer_clears_chance_and_confirms_change():
    false = {0: 0, 100: 0}
    for seed in range(40):
        readings = step(seed, 3000, 1000, 2)
        for validation in false:
            trace = ICI(gamma=1, validation=validation).update_many(readings)
            false[validation] += sum(index < 3000 for index in alarms(trace))
        found = min(index for index in alarms(trace) if index >= 3000)
        assert (trace.signals[found - 100 : found] == Signal.WARNING).all()
    assert false[100] <= 2 < 20 <= false[0]


def variance_power(training, size):
    z = (training - training.mean()) / training.std()
    k3, m4, m6 = (np.mean(z**power) for power in (3, 4, 6))
    k4, k6 = m4 - 3, m6 - 15 * m4 - 10 * k3**2 + 30
    second = k4 / size + 2 / (size - 1)
    third = k6 / size**2 + 12 * k4 / (size * (size - 1))
    third += 4 * (size - 2) * k3**2 / (size * (size - 1) ** 2) + 8 / (size - 1) ** 2
    return np.clip(1 - third / (3 * second**2), 0.1, 1)


@estimators
@pytest.mark.parametrize("noise", [stats.norm(), stats.gamma(4, -4), stats.uniform(-1, 2)])
def test_the_windowed_test_is_algorithm_2(estimator, noise):
    readings = 50 + noise.rvs(3000, random_state=0) * np.repeat([1, 2], 1500)
    windows = readings.reshape(-1, 20)
    features = (windows.mean(axis=1), windows.var(axis=1, ddof=1) ** variance_power(readings[:400], 20))
    mean, variance = (literal.ici_scores(feature, 20, 2.5, estimator) for feature in features)
    count = min(len(mean), len(variance))
    trace = ICIWindow(estimator=estimator).update_many(readings)
    assert_scores(trace, np.maximum(mean[:count], variance[:count]), atol=1e-8)
