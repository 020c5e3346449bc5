"""What holds for every registered method."""

import copy
import dataclasses
import json

import numpy as np
import pytest

import driftwire
from driftwire import Signal
from driftwire.detectors.core.method import REPORT
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.memory import call
from driftwire.detectors.methods.registry import METHODS, method
from tests.detectors.cases import CASES, CLASSES, DEFAULTS, alarms, build, label, stream

every_form = pytest.mark.parametrize("case", CASES, ids=label)
every_method = pytest.mark.parametrize("case", DEFAULTS, ids=label)
on_numbers = pytest.mark.parametrize("case", [c for c in CASES if not METHODS[c[0]].binary], ids=label)


@every_method
def test_the_library_exports_it_with_an_example(case):
    kind = CLASSES[case[0]]
    assert getattr(driftwire, kind.__name__) is kind
    assert kind.__name__ in driftwire.__all__
    assert ">>>" in kind.__doc__
    assert [field.name for field in dataclasses.fields(kind) if field.name not in kind.__doc__] == []


@every_form
def test_parameters_round_trip_through_json_and_text(case):
    built = method(case[0], **case[1])
    params = json.loads(json.dumps(dataclasses.asdict(built)))
    assert method(case[0], **params) == built
    assert hash(method(case[0], **{name: str(value) for name, value in params.items()})) == hash(built)


@every_form
def test_one_by_one_equals_in_batches(case):
    whole, single, pieces = build(case), build(case), build(case)
    readings, times = stream(whole, [0, 3, 0], 700)
    trace = whole.update_many(readings, times)
    assert trace.changes
    signals, changes = [], []
    for reading, time in zip(readings, times, strict=True):
        signals.append(single.update(reading if whole.multivariate else reading.item(), time))
        changes += [single.change] if signals[-1] else []
    assert signals == trace.signals.tolist()
    assert changes == trace.changes
    cuts = np.sort(np.random.default_rng(1).integers(0, len(times), 30))
    parts = [
        pieces.update_many(x, t) for x, t in zip(np.split(readings, cuts), np.split(times, cuts), strict=True)
    ]
    np.testing.assert_array_equal(np.concatenate([part.scores for part in parts]), trace.scores)
    assert single.save() == pieces.save() == whole.save()


@every_form
def test_save_and_restore_at_every_reading_changes_nothing(case):
    steady, restored = build(case), build(case)
    readings, times = stream(steady, [0, 0, 0, 3, 3], 180)
    trace = steady.update_many(readings, times)
    assert trace.changes
    signals = []
    for reading, time in zip(readings, times, strict=True):
        restored = type(restored).restore(restored.save())
        signals.append(restored.update([*np.atleast_1d(reading)], time))
    assert signals == trace.signals.tolist()
    assert restored.save() == steady.save()


@kernel
def _feed(step, params, state, readings, report):
    for i in range(len(readings)):
        call(step, (params, state, readings[i].ctypes.data, readings.shape[1], i * 10**9, report))


@every_form
def test_it_stays_inside_its_stated_state(case):
    """A million readings at the defaults, with changes, between guard bytes that must not be touched."""
    built = method(case[0], **case[1])
    readings, _ = stream(built, [0, 3, 3, 0], 5000 if case[1] else 250_000)
    readings = readings.reshape(len(readings), -1)
    size, guard = built.state_size(readings.shape[1]), 1 << 16
    memory = np.full(size + 2 * guard, 0xA5, np.uint8)
    memory[guard:-guard] = 0
    params, shares = built.params(), np.zeros(readings.shape[1])
    report = np.zeros(1, REPORT)
    report["shares"] = shares.ctypes.data
    _feed(built.address(), params.ctypes.data, memory.ctypes.data + guard, readings, report.ctypes.data)
    assert size % 8 == 0
    assert memory[guard:-guard].any()
    assert (np.r_[memory[:guard], memory[-guard:]] == 0xA5).all()
    assert params.tobytes() == built.params().tobytes()


@every_form
@pytest.mark.parametrize("value", [0.0, 1.0, 0.1, -7e-12, 1e15 + 0.5, 1e308])
def test_constant_input_raises_nothing(case, value):
    detector = build(case)
    value = float(value > 0.5) if detector.binary else value
    trace = detector.update_many(np.full(7000, value), np.arange(7000))
    assert set(trace.signals.tolist()) == {Signal.LEARNING, Signal.QUIET}
    assert np.isfinite(detector.score)


@on_numbers
def test_a_new_level_after_constant_input_is_one_change(case):
    trace = build(case).update_many(np.repeat([20.1, 23.4], [600, 1500]), np.arange(2100))
    first = trace.changes[0]
    assert 600 <= first.index < 800
    assert abs(first.change_index - 600) <= 20
    assert np.isfinite([first.score, *first.contributions]).all()
    assert len(trace.changes) == 1 or case[1].get("after_alarm") == "shrink"


@on_numbers
def test_a_fall_is_found_like_a_rise(case):
    found = []
    for seed in range(5):
        readings, times = stream(build(case), [0, 3], 830, seed)
        rise, fall = (alarms(build(case).update_many(sign * readings, times)) for sign in (1, -1))
        found.append([min((i for i in indices if i >= 830), default=10**6) for indices in (rise, fall)])
    rise, fall = np.median(found, axis=0)
    assert rise < 1030
    assert abs(rise - fall) <= 7


@on_numbers
def test_the_change_index_is_near_the_change(case):
    errors = []
    for seed in range(9):
        readings, times = stream(build(case), [0, 3], 830, seed)
        changes = build(case).update_many(readings, times).changes
        assert all(0 <= change.change_index <= change.index for change in changes)
        errors += [abs(change.change_index - 830) for change in changes if change.index >= 830][:1]
    assert np.median(errors) <= 15


@pytest.mark.parametrize("name", ["modl", "fcwm", "lsdd"])
@pytest.mark.parametrize("hop", [100, 20])
def test_a_duration_gives_the_scores_of_the_count_that_it_spans(name, hop):
    """The reading after a window closes it, so each score comes one reading later."""
    common = {"training": 400} | ({"threshold": 1e9} if name == "modl" else {"run_length": 1e12})
    common |= {"clear_rate": 1e-9, "warning_rate": 1e-9} if name == "lsdd" else {}
    counted = CLASSES[name](window=100, hop=hop, **common)
    timed = CLASSES[name](window="100s", hop=f"{hop}s", max_readings=130, **common)
    readings, times = stream(counted, [0, 1 if name == "modl" else 0], 1000)
    expected = counted.update_many(readings).scores[499:-1]
    assert np.nanmax(expected) > 0
    np.testing.assert_allclose(timed.update_many(readings, times).scores[500:], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["ici", "ici_window", "modl", "fcwm", "lsdd"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_matter(name, scale, offset):
    readings, _ = stream(CLASSES[name](), [0, 2, 0], 1000)
    plain, scaled = (alarms(CLASSES[name]().update_many(x)) for x in (readings, readings * scale + offset))
    assert len(plain) >= 2
    assert scaled == plain


@on_numbers
def test_the_largest_numbers_leave_it_finite_and_working(case):
    detector = build(case)
    readings, times = stream(detector, [0, 0, 0, 0], 1000)
    readings[1000:1300:2], readings[1001:1300:2] = 1.7e308, -1.7e308
    trace = detector.update_many(readings, times)
    assert not np.isinf(trace.scores).any()
    assert np.isfinite([[change.score, *change.contributions] for change in trace.changes]).all()
    assert np.isfinite(trace.scores[-300:]).any()


@every_method
def test_a_copy_goes_its_own_way(case):
    original = build(case)
    readings, _ = stream(original, [0, 3], 700)
    original.update_many(readings[:600])
    twin, before = copy.deepcopy(original), original.save()
    found = twin.update_many(readings[600:]).changes
    assert original.save() == before
    assert original.update_many(readings[600:]).changes == found != []


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, None])
def test_a_value_that_is_not_finite_is_refused_and_nothing_is_taken(case, bad):
    detector = build(case)
    detector.update(1.0)
    before = detector.save()
    with pytest.raises(ValueError, match="not finite"):
        detector.update(bad)
    with pytest.raises(ValueError, match=r"reading 2 .* not finite"):
        detector.update_many([0, 1, bad])
    assert detector.save() == before
