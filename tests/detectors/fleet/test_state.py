"""Batching, saving, moving and resetting streams."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from driftwire.detectors.core.method import QUIET, Method
from driftwire.detectors.fleet import Fleet, Settings
from driftwire.detectors.methods.knn import KNN
from driftwire.detectors.methods.registry import method
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed, levels, story

PROFILES = [
    Settings(false_alarm_every=3000),
    Settings(counters=("b",), direction="up", min_change=0.5, ignore=("c",)),
    Settings(
        detectors=(method("modl", training=100, window="90s"), method("spc")), classifier=KNN(capacity=50)
    ),
    Settings(detectors=(method("page_hinkley"),), bare=True),
]
STREAMS, READINGS = 3, 900


def telemetry(stream):
    """Readings with two steps. The later streams have more fields, which come and go."""
    rng = np.random.default_rng(stream)
    table = rng.normal(size=(READINGS, 3)) + 8 * (np.arange(READINGS) // (350 + 20 * stream))[:, None]
    for index, values in enumerate(table.tolist()):
        fields = dict(zip("abc"[: stream + 1], values, strict=False))
        if stream == 2 and (index < 150 or rng.random() < 0.2):
            del fields["b"]
        yield index * 10**9, fields, ("low", "high", None)[index % 3]


TELEMETRY = [list(telemetry(stream)) for stream in range(STREAMS)]


def run(settings, order, cuts, rng=None):
    """Feed the streams in this order. At some cuts they all move to a new fleet, through their saved form."""
    fleet = Fleet(settings)
    sensors = [Sensor(fleet=fleet) for _ in range(STREAMS)]
    sources, found = [iter(readings) for readings in TELEMETRY], [[] for _ in range(STREAMS)]
    for batch in np.split(order, sorted(cuts)):
        handles, times, values, labels = [], [], [], []
        for stream in batch:
            time, fields, label = next(sources[stream])
            names = tuple(fields)[:: -1 if rng and rng.random() < 0.5 else 1]
            handles.append(sensors[stream].handle(names))
            values += [fields[name] for name in names]
            times.append(time)
            labels.append(label)
        for finding in fleet.process(np.array(handles), np.array(times), np.array(values), labels):
            found[batch[finding.position]].append(dataclasses.replace(finding, row=0, position=0))
        if rng and cuts[len(found[0]) % len(cuts)] % 2:
            fleet = Fleet(settings)
            sensors = [Sensor(fleet=fleet, row=fleet.load(sensor.saved())) for sensor in sensors[::-1]][::-1]
    return found, [sensor.saved() for sensor in sensors]


@pytest.mark.parametrize("settings", PROFILES)
def test_batching_interleaving_and_saving_change_nothing(settings):
    in_turn = np.repeat(np.arange(STREAMS), READINGS)
    expected = run(settings, in_turn, [])
    assert all(confirmed(found) for found in expected[0])

    @hypothesis_settings(max_examples=15)
    @given(st.lists(st.integers(0, len(in_turn)), min_size=1, max_size=40), st.integers(0, 2**32))
    def check(cuts, seed):
        rng = np.random.default_rng(seed)
        assert run(settings, rng.permutation(in_turn), cuts, rng) == expected

    check()


def test_a_handle_changes_nothing_until_it_is_used():
    sensor = Sensor()
    sensor.send(b=levels((100, 0)))
    before = sensor.saved()
    sensor.handle(("z", "a"))
    assert (sensor.saved(), tuple(sensor.status().recent)) == (before, ("b",))
    sensor.send(z=[1], a=[2])
    assert tuple(sensor.status().recent) == ("b", "a", "z")


def test_a_removed_row_is_used_again_with_nothing_left_in_it():
    old, fresh = Sensor(), Sensor()
    old.send(x=levels((500, 9)))
    old.fleet.remove(old.row)
    with pytest.raises(ValueError, match="not in use"):
        old.send(np.zeros(1), x=[1])
    new = Sensor(fleet=old.fleet)
    for sensor in new, fresh:
        sensor.send(x=levels((200, 0)))
    assert (new.row, new.saved()) == (old.row, fresh.saved())


@pytest.mark.parametrize(
    ("handles", "times", "values"),
    [([0, 0], [1], [1, 2]), ([0, 0], [1, 2], [1]), ([99], [1], [1]), ([-1], [1], [1])],
)
def test_a_malformed_batch_is_refused(handles, times, values):
    sensor = Sensor()
    sensor.handle(("x",))
    with pytest.raises(ValueError, match="reading"):
        sensor.fleet.process(np.array(handles), np.array(times), np.array(values))


@pytest.mark.parametrize(("width", "most"), [(1, 23_000), (200, 5_100_000), (512, 13_000_000)])
def test_state_is_bounded(width, most):
    sensor = Sensor()
    sensor.send(**{f"f{column}": levels((300, 0), seed=column) for column in range(width)})
    assert len(sensor.saved()) <= most
    assert sensor.fleet.size(np.array([sensor.row])) == pytest.approx(
        len(sensor.fleet.save_parts(sensor.row)[1]), rel=0.01
    )


def test_adopting_keeps_the_past_of_the_fields_that_stay():
    old = Sensor()
    old.send(a=levels((1000, 0)), b=levels((1000, 0), seed=1))
    new, (event,) = old.adopted(Settings(ignore=("a",), detectors=(method("page_hinkley"),)))
    assert (event.type, event.reason, event.index, event.change_index) == ("reconfigured", "config", 999, 0)
    (change,) = confirmed(new.send(a=levels((100, 0)), b=levels((40, 0), (60, 6))))
    assert (change.change_index, tuple(new.status().recent)) == (1040, ("b",))


def test_a_field_that_becomes_a_counter_is_learned_anew():
    totals = levels((2000, 100)).cumsum()
    old = Sensor()
    old.send(n=totals[:1000])
    new, (event,) = old.adopted(Settings(counters=("n",)))
    assert (event.change_index, new.status().phase) == (999, "learning")
    assert new.send(n=totals[1000:]) == []
    assert new.status().baseline["n"][0] == pytest.approx(100, abs=0.2)


def sensor_in(phase):
    sensor = Sensor()
    found = sensor.send(x=levels((3000, 0)))
    for value in levels((1000, 0.8), seed=1):
        found += sensor.send(x=[value])
        if sensor.status().phase == phase:
            return sensor, found
    raise AssertionError(f"never reached {phase}")


@pytest.mark.parametrize(("phase", "ending"), [("watching", "r"), ("warning", "wxr"), ("relearning", "wcr")])
@pytest.mark.parametrize("reason", ["config", "relearn"])
def test_a_command_closes_the_open_episode(phase, ending, reason):
    sensor, found = sensor_in(phase)
    if reason == "config":
        sensor, closing = sensor.adopted(Settings(direction="down"))
    else:
        closing = sensor.fleet.relearn(sensor.row)
    assert story(found + closing) == ending
    assert (closing[-1].reason, closing[-1].position) == (reason, -1)
    assert closing[-1].episode == (found[0].episode if phase == "relearning" else None)
    assert closing[-1].change_time == closing[-1].change_index * 10**9
    assert_orderly(sensor.send(x=levels((500, 0.8), seed=2)))


def test_relearning_accepts_whatever_comes_next():
    sensor = Sensor()
    sensor.send(x=levels((1000, 0)))
    sensor.fleet.relearn(sensor.row)
    assert sensor.status().phase == "learning"
    assert [
        change.change_index for change in confirmed(sensor.send(x=levels((500, 50, 5), (100, 90, 5))))
    ] == [1500]


def _fragile_step(_p, _s, values, _time, out):
    out.score = math.sqrt(values[0] + 10)
    return QUIET


@dataclasses.dataclass(frozen=True)
class Fragile(Method):
    """Its score is not a number for a value below -10."""

    type = "fragile"
    step, PARAMS, STATE = _fragile_step, np.dtype([("unused", "f8")]), np.dtype([("unused", "f8")])

    def params(self):
        return np.zeros(1)


@pytest.mark.parametrize("broken", ["explain.Explainer.changes", "explain.compare", "machine.explanation"])
def test_a_bug_in_explaining_is_logged_and_counted_and_loses_nothing(monkeypatch, caplog, broken):
    values, sound, sensor = levels((1000, 0), (300, 3), (300, 18)), Sensor(), Sensor()
    expected = sound.send(x=values)
    with monkeypatch.context() as patch:
        patch.setattr(f"driftwire.detectors.fleet.episodes.{broken}", lambda *_: {}["injected"])
        found = sensor.send(x=values[:1200])
    found += sensor.send(x=values[1200:])
    assert [(f.type, f.index, f.reason) for f in found] == [(f.type, f.index, f.reason) for f in expected]
    assert [(field.name, field.direction) for field in confirmed(found)[0].fields] == [("x", "up")]
    assert sensor.fleet.errors == caplog.text.count("KeyError: 'injected'") > 0


def test_a_fault_resets_its_stream_and_stops_no_other():
    fleet = Fleet(Settings(detectors=(Fragile(), method("page_hinkley")), bare=True))
    broken, sound = Sensor(fleet=fleet), Sensor(fleet=fleet)
    values = np.column_stack([np.zeros(200), levels((150, 0, 0), (50, 100, 0))])
    values[100, 0] = -11
    handles = np.tile([broken.handle(("x",)), sound.handle(("x",))], 200)
    fault, change, _ = fleet.process(handles, np.arange(400) // 2, values.ravel())
    assert (fault.row, fault.type, fault.reason, fault.index) == (broken.row, "reconfigured", "fault", 100)
    assert (change.row, change.type, broken.status().readings) == (sound.row, "confirmed", 200)
