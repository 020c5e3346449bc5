import numpy as np
import pytest

from benchmarks.quality.changes import CHANGES
from benchmarks.quality.running import alarms, findings
from driftwire.detectors.fleet import Settings
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed, levels, story


def test_a_change_is_a_warning_a_confirmation_and_a_new_baseline():
    times = np.random.default_rng(0).integers(1, 10**9, 1500).cumsum()
    found = Sensor().send(
        times, flow=levels((1000, 32, 0.1), (500, 30.9, 0.1)), temp=levels((1500, 70), seed=1)
    )
    assert story(found) == "wcr"
    assert_orderly(found)
    assert all(f.time == times[f.index] and f.change_time == times[f.change_index] for f in found)
    _, change, baseline = found
    assert (change.change_index, change.summary) == (1000, "flow fell from 32.0 to 30.9")
    assert change.detectors == ("jump",)
    assert (baseline.reason, baseline.change_index) == ("change", change.index)


def test_warnings_that_come_to_nothing_are_cleared():
    found = findings(levels((100_000, 0)), Settings(false_alarm_every=3e4))
    assert_orderly(found)
    assert story(found).count("wx") > 5 * len(alarms(found)) > 0


def test_healthy_fields_are_seldom_blamed_for_a_slow_find():
    blamed = 0
    for seed in range(40):
        values = np.random.default_rng(seed).normal(size=(3400, 8))
        values[3000:, 0] += 1
        blamed += len(confirmed(findings(values))[-1].fields) > 1
    assert blamed <= 6


def test_fields_are_ranked_by_contribution():
    columns = {
        name: levels((1000, 0), (100, step), seed=step) for name, step in {"a": 4, "b": 0, "c": 12}.items()
    }
    (change,) = confirmed(Sensor().send(**columns))
    assert [field.name for field in change.fields] == ["c", "a"]
    assert change.summary.endswith("; a changed too")


@pytest.mark.parametrize(
    ("name", "before", "after", "words"),
    [
        ("doubled spread", 1, 2, "the standard deviation of f000 rose"),
        ("halved spread", 1, 0.5, "the standard deviation of f000 fell"),
        ("correlation 0.8", 0, 0.8, "the correlation of f00"),
        ("two modes", None, None, "the distribution of f000 changed shape"),
    ],
)
def test_each_kind_is_told_in_its_own_terms(name, before, after, words):
    rng, told = np.random.default_rng(0), []
    for _ in range(10):
        changed = CHANGES[name].after(rng, 1000)
        found = findings(np.concatenate([rng.normal(size=(5000, *changed.shape[1:])), changed]))
        told += [change for change in confirmed(found)[:1] if change.summary.startswith(words)]
    assert len(told) >= 8
    for change in told:
        field = change.fields[0]
        assert field.kind == CHANGES[name].kind
        assert change.change_time == change.change_index * 10**9
        assert (field.before is None) == (field.after is None) == (before is None)
    if before is not None:
        typical = np.median([(change.fields[0].before, change.fields[0].after) for change in told], axis=0)
        assert typical == pytest.approx((before, after), rel=0.15, abs=0.1)


def test_a_stuck_value_is_dated_and_so_is_its_end():
    stuck, freed = confirmed(findings(levels((1000, 5), (400, 5.25, 0), (1000, 5))))
    assert (stuck.change_index, stuck.summary) == (1000, "f000 is stuck at 5.25")
    assert (freed.summary, freed.recovers) == ("f000 is moving again", stuck.episode)
    assert freed.change_index == pytest.approx(1400, abs=4)


def test_a_summary_shows_a_small_change_of_a_large_value():
    (change,) = confirmed(findings(levels((500, 101325, 0.01), (100, 101325.5, 0.01))))
    assert change.summary.startswith("f000 rose from 101325.0")
    assert " to 101325.5" in change.summary


@pytest.mark.parametrize("seed", range(5))
def test_relearning_lasts_while_a_change_still_spreads(seed):
    values = levels((1000, 0), (1000, 100), seed=seed)
    values[1070:] += 30 * np.sin(np.arange(930) / 5)
    found = [finding for finding in findings(values) if finding.index >= 1000 and finding.type != "recovered"]
    assert story(found) == "wcr"
    assert found[2].index > 1100


def test_status_follows_the_phases():
    sensor, values = Sensor(), levels((1000, 10), (200, 20))
    assert (sensor.status().time, sensor.status().phase) == (None, "learning")
    seen = []
    for part in np.split(values, [30, 1000, 1030]):
        sensor.send(x=part)
        status = sensor.status()
        seen.append((status.readings, status.phase, status.learned < status.needed))
    assert seen == [
        (30, "learning", True),
        (1000, "watching", False),
        (1030, "relearning", True),
        (1200, "watching", False),
    ]
    assert status.baseline["x"] == pytest.approx((10, 1), abs=0.2)  # until the change is accepted
    sensor.fleet.accept(sensor.row)
    assert sensor.status().baseline["x"] == pytest.approx((20, 1), abs=0.2)
    assert status.recent["x"] == ([n * 10**9 for n in range(1072, 1200)], values[-128:].tolist())


def test_late_readings_are_counted_and_used():
    sensor = Sensor()
    sensor.send(np.array([1, 2, 2, 4000, 5, 6, 3, 7]), x=np.zeros(8))
    assert (sensor.fleet.late, sensor.status().readings) == (1, 8)
