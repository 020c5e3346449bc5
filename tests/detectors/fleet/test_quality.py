"""Short, seeded forms of the studies in benchmarks/quality."""

import numpy as np
import pytest
from river import datasets

from benchmarks.quality import labelled
from benchmarks.quality.changes import trial
from benchmarks.quality.healthy import per_million
from benchmarks.quality.running import confirmations
from driftwire.detectors.fleet import Settings
from tests.detectors.fleet.feeding import levels


@pytest.mark.parametrize(
    ("kind", "most"),
    [
        *[(kind, 3) for kind in ("white noise", "AR(1) 0.5", "AR(1) 0.95", "random walk", "noisy sine")],
        *[(kind, 10) for kind in ("t(3)", "log-normal", "coarsely rounded", "10σ spikes at 0.5%")],
    ],
)
def test_healthy_streams_are_quiet(kind, most):
    confirmed, warnings, _ = per_million(kind, streams=60, seed=11)
    assert confirmed <= most
    assert warnings < 200


def test_false_alarm_every_sets_the_rate():
    confirmed, *_ = per_million("white noise", streams=80, seed=11, settings=Settings(false_alarm_every=1e5))
    assert 10 / 3 <= confirmed <= 20


@pytest.mark.parametrize(
    ("name", "delay"),
    [
        ("4σ step", 15),
        ("1σ step", 120),
        ("doubled spread", 200),
        ("stuck value", 100),
        ("two modes", 400),
        ("correlation 0.8", 300),
        ("ramp, 1σ per 2,000", 2000),
    ],
)
def test_changes_are_found_soon_and_named(name, delay):
    outcome = trial(name, runs=100, seed=11)
    assert outcome.found >= 0.9
    assert outcome.delay <= delay
    assert outcome.right_kind >= 0.9


def test_a_step_is_dated():
    assert trial("2σ step", runs=50, seed=11).index_error <= 5


@pytest.mark.parametrize("name", ["skew", "dependence, uncorrelated"])
def test_windowed_detectors_find_what_no_contrast_sees(name):
    assert trial(name, runs=40, seed=11).found >= 0.4
    assert trial(name, runs=40, seed=11, settings=Settings(detectors=())).found <= 0.1


def test_an_old_stream_is_as_sharp():
    assert trial("1σ step", runs=5, seed=11, age=1_000_000).delay <= 180


@pytest.mark.parametrize("seed", range(10))
def test_a_large_step_is_found_from_reading_80(seed):
    (found,) = confirmations(levels((80, 0), (100, 10), seed=seed))
    assert found.change_index == 80
    assert found.index < 110


def test_the_drops_of_a_real_water_flow_are_found():
    flow = np.array([flow for _, flow in datasets.WaterFlow()])
    found = confirmations(flow)
    assert [bool(change.recovers) for change in found] == [False, True] * 3
    assert all(flow[change.index] < 50 and change.fields[0].direction == "down" for change in found[::2])


def test_scoring_takes_one_hit_per_change_and_skips_the_warm_up():
    series = labelled.Series(
        "set", "file", np.zeros(0), np.zeros(0), warmup=50, tolerance=10, changes=[100, 200]
    )
    score = labelled.score(series, [10, 99, 100, 110, 211])
    assert score == labelled.Score(hits=1, false=3, changes=2)
    assert score.f1 == pytest.approx(1 / 3)


@pytest.mark.xfail(strict=True, reason="the mean F1 is 0.62: see docs/quality.md")
def test_labelled_changes_reach_their_target(real_data):
    assert labelled.mean_f1(labelled.by_set(labelled.load(real_data), labelled.profile())) >= 0.68


def test_labelled_telemetry(real_data):
    folder = labelled.load(real_data)
    assert labelled.mean_f1(labelled.by_set(folder, labelled.profile())) >= 0.62
    values = {series.file: series.values for series in folder}
    assert confirmations(values["pump/0.csv"])
    assert len(confirmations(values["cloud/rds_cpu_utilization_e47b3b.csv"])) >= 3
