import numpy as np
import pytest

from benchmarks.quality.running import SECOND, confirmations, findings
from driftwire.detectors.fleet import Settings
from driftwire.detectors.methods.knn import KNN
from driftwire.detectors.methods.registry import METHODS, method
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed, levels, story


@pytest.mark.parametrize(("direction", "changes"), [("up", [1000, 2000, 3000]), ("down", [2000, 3000])])
def test_direction_keeps_one_side_and_follows_the_other_in_silence(direction, changes):
    found = findings(levels((1000, 0), (1000, 6), (1000, 0), (1000, 6)), Settings(direction=direction))
    assert story(found) == "wcr" * len(changes)
    assert [change.change_index for change in confirmed(found)] == changes
    assert all(bool(c.recovers) == (c.fields[0].direction != direction) for c in confirmed(found))


@pytest.mark.parametrize(
    ("least", "expected"),
    [(0, 2), (10, 1), ({"fl*": 10}, 1), ({"*": 99, "flow": 10}, 1), ({"x": 99}, 2), (99, 0)],
)
def test_min_change_is_in_the_sensors_units(least, expected):
    found = Sensor(Settings(min_change=least)).send(flow=levels((1000, 0), (1000, 5), (1000, 25)))
    assert story(found) == "wcr" * expected


def test_ignored_fields_are_not_held():
    sensor = Sensor(Settings(ignore=("debug_*",)))
    assert sensor.send(debug_a=levels((500, 0), (500, 9))) == []
    assert sensor.send(debug_a=levels((500, 0), (500, 9)), temp=levels((1000, 0))) == []
    assert (tuple(sensor.status().recent), sensor.status().readings) == (("temp",), 2000)


def test_a_counter_is_watched_as_a_rate_through_resets_and_equal_times():
    gaps = np.random.default_rng(1).integers(0, 4, 3000)
    totals = (levels((2000, 100), (1000, 110)) * gaps).cumsum()
    totals[700:] -= totals[700]
    totals[1500:] -= totals[1500] - 3
    (change,) = confirmed(
        Sensor(Settings(counters=("*_total",))).send(gaps.cumsum() * SECOND, bytes_total=totals)
    )
    assert (change.fields[0].before, change.fields[0].after) == pytest.approx((100, 110), abs=1)
    assert abs(change.change_index - 2000) <= 3


def test_rounding_in_a_steady_counter_is_no_change():
    assert Sensor(Settings(counters=("n",))).send(n=np.arange(100_000) * 0.1) == []


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"spc"}))
def test_a_chosen_detector_raises_the_suspicion(name):
    found = findings(1e6 + 1e-3 * levels((3000, 0), (1500, 3)), Settings(detectors=(method(name),)))
    assert_orderly(found)
    (change,) = confirmed(found)
    assert change.detectors == (name, "own_past")
    assert abs(change.change_index - 3000) <= 32


def test_nothing_is_confirmed_that_the_chosen_detectors_miss():
    rises = Settings(detectors=(method("page_hinkley", direction="up", delta=0.5),))
    assert confirmations(levels((2000, 0), (200, -5)), rises) == []
    assert len(confirmations(levels((2000, 0), (200, 5)), rises)) == 1


def test_a_detector_that_cries_wolf_confirms_nothing():
    jumpy = Settings(detectors=(method("page_hinkley", threshold=2),))
    assert confirmations(levels((50_000, 0)).cumsum(), jumpy) == []


def test_spc_watches_the_fields_that_are_0_or_1():
    failed = np.random.default_rng(0).random(3000) < np.repeat([0.1, 0.6], [2000, 1000])
    (change,) = confirmed(
        Sensor(Settings(detectors=(method("spc"),))).send(failed=failed, x=levels((500, 0), (2500, 9)))
    )
    assert (change.fields[0].name, change.detectors) == ("failed", ("spc", "own_past"))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"false_alarm_every": 0}, "at least 1"),
        ({"direction": "left"}, "both, up or down"),
        ({"bare": True}, "needs a detector"),
    ],
)
def test_bad_settings_are_refused(given, words):
    with pytest.raises(ValueError, match=words):
        Settings(**given)


def two_classes(count, centres, seed):
    rng = np.random.default_rng(seed)
    classes = rng.integers(2, size=count)
    return {"x": rng.normal(np.array(centres)[classes]), "labels": [("ok", "worn")[c] for c in classes]}


def accuracy(found, labels, last):
    return np.mean([f.label == labels[f.position] for f in found if f.type == "prediction"][-last:])


def test_the_classifier_predicts_before_it_learns():
    sensor = Sensor(Settings(classifier=KNN()))
    found = sensor.send(x=[0, 9, 9, 0], labels=[None, "a", "b", None])
    assert [(f.type, f.index, f.time) for f in found] == [
        ("prediction", 2, 2 * SECOND),
        ("prediction", 3, 3 * SECOND),
    ]
    assert found[0].label == "a"
    assert Sensor().send(x=[0, 9, 9], labels=["a", "b", "a"]) == []


def test_the_classifier_forgets_what_came_before_a_change():
    sensor = Sensor(Settings(classifier=KNN(capacity=2000)))
    sensor.send(**two_classes(1500, (0, 6), seed=0))
    moved = two_classes(500, (6, 12), seed=1)
    found = sensor.send(**moved)
    assert story(found) == "wcr"
    assert accuracy(found, moved["labels"], last=300) > 0.97


def test_spc_on_the_classifiers_errors_confirms_swapped_labels():
    sensor = Sensor(Settings(detectors=(method("spc"),), classifier=KNN(capacity=2000)))
    first = sensor.send(**two_classes(1500, (0, 2.5), seed=0))
    swapped = two_classes(600, (2.5, 0), seed=1)
    found = sensor.send(**swapped)
    assert_orderly(first + found)
    assert (confirmed(found)[0].detectors, confirmed(found)[0].summary) == (
        ("spc",),
        "the classifier's error rate rose",
    )
    assert accuracy(found, swapped["labels"], last=300) > 0.8
