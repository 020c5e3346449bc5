"""A change is open exactly while it lasts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.quality.running import SECOND, alarms, findings
from benchmarks.quality.signals import DAY, HOUR, START
from driftwire.detectors.fleet import Settings
from driftwire.detectors.methods.registry import METHODS, method
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed, levels

NEVER = Settings(accept_after=3650.0 * DAY)


def spoil(values, kind, size, rng):
    """In place, in the first of two fields."""
    own, count = values[:, 0], len(values)
    if kind == "correlation":
        values[:, 1] = 0.9 * own + 0.44 * values[:, 1]
    elif kind == "both":
        values += size
    else:
        own[:] = {
            "step": own + size,
            "ramp": own + size * np.linspace(0, 1, count),
            "noise": own * max(abs(size), 2),
            "calm": own / max(abs(size), 2),
            "step and noise": 3 * own + size,
            "stuck": np.full(count, own[0] + size * (count % 2)),
            "missing": np.full(count, np.nan),
            "two modes": rng.choice([-0.95, 0.95], count) + 0.3 * own,
            "skew": rng.exponential(size=count) - 1,
            "spikes": own + 20 * (rng.random(count) < 0.05),
        }[kind]


KINDS = [
    "step",
    "ramp",
    "noise",
    "calm",
    "step and noise",
    "stuck",
    "missing",
    "two modes",
    "skew",
    "spikes",
    "correlation",
    "both",
]
SIZES = [1.5, -2, 4, -6, 12, -40, 1000]


def with_faults(faults, seed):
    """Each fault is its kind, its size, its length and the readings until the next."""
    rng, at = np.random.default_rng(seed), 2500
    values = rng.normal(size=(at + sum(length + pause for *_, length, pause in faults) + 2500, 2))
    for kind, size, length, pause in faults:
        spoil(values[at : at + length], kind, size, rng)
        at += length + pause
    return values + 50


FAULT = st.tuples(
    st.sampled_from(KINDS),
    st.sampled_from(SIZES),
    st.sampled_from([6, 30, 120, 700]),
    st.sampled_from([0, 20, 300]),
)


@settings(max_examples=150)
@given(st.lists(FAULT, min_size=1, max_size=4), st.integers(0, 1000))
def test_whatever_the_faults_nothing_is_open_once_every_field_has_long_been_back(faults, seed):
    sensor, values = Sensor(NEVER), with_faults(faults, seed)
    assert_orderly(sensor.send(a=values[:, 0], b=values[:, 1]))
    lately = (len(values) - 600) * SECOND  # a false alarm at the very end has had no time
    assert [c.field.summary for c in sensor.fleet.open_changes(sensor.row) if c.noticed < lately] == []


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("ramp", "spikes")])
def test_a_fault_stays_open_while_it_lasts_and_its_recovery_is_published(kind):
    for seed in range(20):
        sensor, values = Sensor(NEVER), with_faults([(kind, 6, 3000, 0)], seed)
        during = confirmed(sensor.send(a=values[:5500, 0], b=values[:5500, 1]))
        if during:
            break
    assert sensor.fleet.open_changes(sensor.row)
    assert not any(finding.recovers for finding in during)
    after = confirmed(sensor.send(a=values[5500:, 0], b=values[5500:, 1]))
    assert during[0].episode in {finding.recovers for finding in after}
    assert not sensor.fleet.open_changes(sensor.row)


@pytest.mark.parametrize("name", [None, *sorted(set(METHODS) - {"spc"})])
@settings(max_examples=12)
@given(size=st.floats(np.log(6), np.log(10_000)), sign=st.sampled_from([-1, 1]), at=st.integers(2500, 2800))
def test_a_step_of_any_size_is_found_under_every_method_which_is_then_named(name, size, sign, at):
    values = 32 + 0.1 * levels((at, 0), (1100, sign * np.exp(size)), seed=at)
    found = alarms(findings(values, Settings(detectors=name and (method(name),))))
    (change,) = [finding for finding in found if finding.index >= at]
    assert (change.fields[0].kind, change.fields[0].direction) == ("level", "up" if sign > 0 else "down")
    assert abs(change.change_index - at) <= 3
    assert name is None or name in change.detectors


def test_a_field_that_comes_only_part_of_the_way_back_stays_open():
    sensor = Sensor(NEVER)
    sensor.send(x=levels((1000, 80), (300, 0), (1000, 70)))
    (change,) = sensor.fleet.open_changes(sensor.row)
    assert (change.field.before, change.field.after) == pytest.approx((80, 70), abs=1.5)


@pytest.mark.parametrize(("size", "is_open"), [(3, False), (12, True), (-300, True)])
def test_unless_accept_after_is_set_only_a_minor_change_is_accepted(size, is_open):
    sensor, values = Sensor(), levels((1000, 0), (3 * 1440, size))
    sensor.send((START + 60 * np.arange(len(values))) * SECOND, x=values)
    assert bool(sensor.fleet.open_changes(sensor.row)) == is_open


@pytest.mark.parametrize("swing", [0, 10])
@pytest.mark.parametrize("days", [8, 35])
def test_a_long_fault_is_drawn_against_what_was_normal_and_its_repair_is_no_alarm(days, swing):
    t = np.arange(0, (24 + days + 4) * DAY, 600)
    is_dead = (t >= 24.3 * DAY) & (t < (24.6 + days) * DAY)
    values = (80 + swing * np.sin(2 * np.pi * t / DAY)) * ~is_dead + levels((len(t), 0))
    sensor, stamps, split = Sensor(), (START + t) * SECOND, np.flatnonzero(is_dead)[-1]
    (fault,) = alarms(sensor.send(stamps[:split], x=values[:split]))
    assert sensor.status().baseline["x"][0] == pytest.approx(80, abs=3)
    assert all(band.low > 60 for band in sensor.fleet.status(sensor.row, with_bands=True).expected["x"])
    (repair,) = confirmed(sensor.send(stamps[split:], x=values[split:]))
    assert (repair.recovers, repair.time - stamps[split] < 4 * HOUR * SECOND) == (fault.episode, True)
    bands = sensor.fleet.status(sensor.row, with_bands=True).expected["x"]
    assert bands
    assert all(band.low > 60 for band in bands)


@pytest.mark.parametrize("fault", [(400, 5.25, 0), (400, 5, 6)], ids=["stuck", "noisy"])
def test_the_baseline_is_not_learned_from_an_open_fault(fault):
    sensor = Sensor()
    sensor.send(x=levels((1500, 5), fault))
    assert sensor.status().baseline["x"] == pytest.approx((5, 1), abs=0.25)


@pytest.mark.parametrize(("before", "after"), [(0.01, 0.08), (0.2, 0.05)])
def test_a_change_in_the_rate_of_a_flag_is_one_of_level(before, after):
    for seed in range(20):
        flags = np.random.default_rng(seed).random(7000) < np.repeat([before, after], [5000, 2000])
        (change,) = alarms(findings(flags.astype(float)))
        (field,) = change.fields
        assert (change.index > 5000, field.kind, field.direction == "up") == (True, "level", after > before)
        assert field.before == pytest.approx(before, rel=0.5)


def test_a_record_is_told_of_in_a_field_whose_bursts_hide_it():
    rng = np.random.default_rng(0)
    values = 2 + 0.1 * rng.normal(size=4000) + (rng.random(4000) < 0.02) * rng.uniform(40, 70, 4000)
    values[3500] = 99
    assert [f.change_index for f in findings(values) if f.type == "spike" and f.index > 2500] == [3500]


@pytest.mark.parametrize("key", ["angles", "counters"])
def test_angles_and_counters_that_share_a_timestamp_are_no_repeats(key):
    sensor = Sensor(Settings(**{key: ("x",)}))
    sensor.send(
        np.arange(3000) // 10 * SECOND,
        x=levels((3000, 5)).cumsum() if key == "counters" else levels((3000, 90)),
    )
    assert sensor.fleet.repeated == 0
