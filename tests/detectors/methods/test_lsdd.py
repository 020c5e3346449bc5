import numpy as np
import pytest
from scipy.spatial.distance import pdist

from driftwire import LSDD, Signal
from driftwire.detectors.core.linear import diagonalise
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.methods.lsdd.model import STATE
from tests.detectors import literal
from tests.detectors.cases import alarms

NO_ALARM = {"run_length": 1e9}


def trained(training, **params):
    detector = LSDD(training=len(training), **params)
    detector.update_many(training)
    state = detector._progress.row.state[: STATE.itemsize].view(STATE)[0]
    return detector, state


@pytest.mark.parametrize(("width", "typical", "worst"), [(1, 0.03, 0.25), (2, 0.03, 0.25), (3, 0.05, 0.25)])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_the_score_agrees_with_equation_11(width, typical, worst, shift):
    """The paper centres its kernels on the two windows and we on the training set, hence the gap."""
    random, errors = np.random.default_rng(0), []
    for _ in range(20):
        training, window = random.normal(size=(400, width)), random.normal(shift, size=(100, width))
        detector, state = trained(training, reference="sliding", **NO_ALARM)
        scale = training.std(axis=0, ddof=1) * state["sigma"]
        assert state["sigma"] == pytest.approx(np.median(pdist(training / training.std(axis=0))), rel=0.15)
        expected = literal.lsdd(training[-100:] / scale, window / scale, state["regulariser"])
        errors.append(abs(detector.update_many(window).scores[-1] / expected - 1))
    assert np.median(errors) < typical
    assert max(errors) < worst


def test_it_is_equation_11_when_the_training_set_is_the_two_windows():
    """All that differs then is the part of each kernel, under 1e-5, that the basis leaves out."""
    training = np.random.default_rng(0).normal(size=(200, 2))
    detector, state = trained(training, reference="sliding", rank=200, **NO_ALARM)
    points = training / (training.std(axis=0, ddof=1) * state["sigma"])
    expected = literal.lsdd(points[100:], points[:100], state["regulariser"])
    assert detector.update_many(training[:100]).scores[-1] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("reference", ["mean", "sliding"])
def test_sliding_sums_equal_those_made_afresh(reference):
    readings = np.random.default_rng(0).normal(size=(3000, 2))
    quiet = {"clear_rate": 1e-9, "warning_rate": 1e-9, "reference": reference, **NO_ALARM}
    tumbling, sliding = (LSDD(hop=hop, **quiet).update_many(readings).scores[499::100] for hop in (None, 1))
    np.testing.assert_allclose(sliding, tumbling, rtol=1e-6)


@pytest.mark.parametrize("params", [{}, NO_ALARM], ids=["bootstrap", "chi-square"])
def test_thresholds_hold_their_rates(params):
    random, above = np.random.default_rng(0), 0
    for _ in range(40):
        rates = {"clear_rate": 0.2, "warning_rate": 0.1, "reference": "sliding", "window": 50, **params}
        detector, _ = trained(random.normal(size=(400, 2)), **rates)
        warning, saved = detector.thresholds[1], detector.save()
        for _ in range(10):
            above += LSDD.restore(saved).update_many(random.normal(size=(50, 2))).scores[-1] > warning
    assert 20 <= above <= 65


@pytest.mark.parametrize("hop", [None, 5])
def test_a_run_length_holds_roughly(hop):
    random, found, watched = np.random.default_rng(0), 0, 0
    for _ in range(12):
        trace = LSDD(run_length=20_000, hop=hop).update_many(random.normal(size=60_000))
        found, watched = found + len(trace.changes), watched + (trace.signals != Signal.LEARNING).sum()
    assert 0.5 < found / watched * 20_000 < 2


def test_a_warning_opens_above_one_level_and_clears_below_another_or_after_a_window():
    readings = np.random.default_rng(0).normal(size=20_000)
    detector, _ = trained(readings[:400], hop=1, clear_rate=0.3, warning_rate=0.05, **NO_ALARM)
    trace, since, endings = detector.update_many(readings[400:]), None, set()
    for i in range(99, len(trace.scores)):
        if since is None:
            since = i if trace.scores[i] > detector.thresholds[1] else None
        elif trace.scores[i] < detector.thresholds[0] or i - since == 100:
            endings.add(i - since == 100)
            since = None
        assert trace.signals[i] == (Signal.QUIET if since is None else Signal.WARNING)
    assert endings == {True, False}


def test_an_ensemble_raises_fewer_false_alarms_than_one_reservoir():
    readings = np.random.default_rng(0).normal(size=(60, 2400))
    found = {
        reference: sum(bool(LSDD(reference=reference, hop=1).update_many(x).changes) for x in readings)
        for reference in ("reservoir", "ensemble")
    }
    assert 2 * found["ensemble"] < found["reservoir"]


@pytest.mark.parametrize(("width", "size"), [(4, 1), (4, 100), (52, 3), (200, 5)])
def test_the_fields_that_moved_get_the_largest_shares(width, size):
    readings = np.random.default_rng(0).normal(size=(1000, width))
    readings[600:, [1, 3]] += size
    detector = LSDD(run_length=1e6)
    change = detector.update_many(readings).changes[0]
    assert change.index == 699
    assert set(np.argsort(change.contributions)[-2:]) == {1, 3}
    assert sum(change.contributions) == pytest.approx(change.score)
    assert len(detector.save()) < 500_000


def test_mostly_equal_values_keep_it_quiet_and_sharp():
    random = np.random.default_rng(0)
    readings = random.random(6000) < np.repeat([0.05, 0.5], [5000, 1000])
    assert alarms(LSDD(run_length=1e6).update_many(readings)) == [5099]


@kernel
def _diagonalise(matrix, rows, values):
    diagonalise(matrix, rows, values)


@pytest.mark.parametrize("rank", [12, 5, 0])
def test_diagonalise_agrees_with_lapack(rank):
    factor = np.random.default_rng(0).normal(size=(12, rank)) * np.logspace(0, -2, rank)
    matrix, rows, values = factor @ factor.T, np.eye(12), np.zeros(12)
    _diagonalise(matrix.copy(), rows, values)
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), atol=1e-6)
    np.testing.assert_allclose(rows.T * values @ rows, matrix, atol=1e-3)
