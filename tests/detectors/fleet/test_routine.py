"""The calendar, the modes and the quick path, and what their events say."""

import math
import re

import numpy as np
import pytest

from benchmarks.quality.judging import run
from benchmarks.quality.running import SECOND, alarms, findings
from benchmarks.quality.signals import DAY, HOUR, START, Signal
from benchmarks.quality.situations import SITUATIONS
from driftwire.detectors.fleet import Fleet, Settings
from tests.detectors.fleet import fixture
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed, levels


def shifts(days, step=600, seed=0):
    """A machine that works from 06:00 to 17:00 on weekdays: its times in seconds, idle values and load."""
    s = Signal(np.random.default_rng(seed), days * DAY, step)
    return s.t, 20 + s.noise(), 60 * s.daily(6, 17, days=5)


def stamps(seconds):
    return (START + seconds).astype(np.int64) * SECOND


@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "a shift does not start",
            r"f000 is 1\d\.\d, and is usually 5\d\.\d at this time (of day|on a Monday)",
        ),
        (
            "a compressor short cycles",
            r"f000's (high|low) runs last \d(\.\d)? minutes, and used to last \d\d minutes",
        ),
        ("a compressor draws more", r"f000 is 7\.\d+ when it is high, and used to be (5\.9|6\.0)\d*"),
        ("a field stops coming", r"f001 has stopped coming"),
    ],
)
def test_a_summary_says_what_was_usual(name, words):
    last = alarms(run(SITUATIONS[name](np.random.default_rng(2)), faulty=True))
    assert any(re.fullmatch(words, finding.summary) for finding in last), [f.summary for f in last]


@pytest.mark.parametrize("age", [30, 80, 5000])
@pytest.mark.parametrize("seed", range(5))
def test_a_large_step_is_confirmed_within_four_readings(age, seed):
    first, *_ = confirmed(findings(levels((age, 0), (50, 15), seed=seed)))
    assert (first.change_index, first.index - age < 4) == (age, True)


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_short_excursion_is_a_spike_and_moves_no_baseline(length):
    sensor = Sensor()
    (spike,) = sensor.send(x=levels((1000, 5), (length, 35), (500, 5)))
    assert (spike.type, spike.change_index, spike.index) == ("spike", 1000, 1000 + length)
    assert sensor.status().baseline["x"] == pytest.approx((5, 1), abs=0.2)


@pytest.mark.parametrize("fault", [(50, 4), (50, -20), (400, 0, 4), (50, 0.3, 0)])
def test_a_return_to_normal_names_the_change_that_it_undoes(fault):
    found = findings(levels((2000, 0), fault, (500, 0), seed=3))
    assert_orderly(found)
    change, back = confirmed(found)
    assert (change.recovers, back.recovers) == (None, change.episode)
    assert abs(back.change_index - 2000 - fault[0]) <= 8


def test_bounds_hold_from_the_first_reading_and_do_not_flap():
    sensor = Sensor(Settings(bounds={"p*": (2, 10)}))
    found = confirmed(sensor.send(pressure=[11, *[9.99, 10.01] * 20, *[6.0] * 100], other=np.full(141, 99)))
    first, back = [f for f in found if f.fields[0].kind == "bound"]
    assert (first.index, first.summary) == (0, "pressure is 11, above its maximum of 10")
    assert (back.recovers, back.index > 41) == (first.episode, True)


def test_a_missing_value_is_an_absence():
    values = levels((3000, 20))
    values[np.random.default_rng(0).random(3000) < 0.1] = -9999
    values[2500:] = -9999
    found = Sensor(Settings(missing_values=(-9999,))).send(a=values, b=levels((3000, 0), seed=1))
    assert [(f.type, f.summary) for f in alarms(found, ("confirmed", "spike"))] == [
        ("confirmed", "a has stopped coming")
    ]


@pytest.mark.parametrize("step", [1, 60])
def test_a_duration_sets_the_rate_of_false_alarms_whatever_the_sampling_rate(step):
    def count(**settings):
        sensor, values = Sensor(Settings(**settings)), levels((600_000, 0))
        return len(alarms(sensor.send(stamps(np.arange(len(values)) * step), x=values)))

    assert count(false_alarm_seconds=5000 * step) > 3 > count(false_alarm_seconds=5e7 * step)


def test_holidays_are_counted_in_the_time_zone():
    t, idle, load = shifts(26)
    load[t // DAY == 23] = 0
    day_off = np.datetime64(START + 23 * DAY, "s").item().date()

    def late_alarms(zone):
        sensor = Sensor(Settings(time_zone=zone, holidays=(day_off,)))
        found = alarms(sensor.send(stamps(t - 12 * HOUR), x=idle + load))
        return [f for f in found if f.index > len(t) * 0.7]

    assert (len(late_alarms("Etc/GMT-12")), len(late_alarms("Etc/GMT+12"))) == (0, 1)


@pytest.mark.parametrize("wrong", [0, 4_080_000_000, 2**63 // SECOND - 1, -(2**63 // SECOND)])
def test_a_wrong_date_spoils_no_calendar(wrong):
    t, idle, load = shifts(25)
    load[t // DAY == 23] = 0
    times = stamps(t)
    expected = [(f.index, f.fields[0].kind) for f in confirmed(Sensor().send(times, x=idle + load))]
    times[[len(t) * 2 // 3, len(t) * 5 // 6, len(t) * 5 // 6 + 1]] = wrong * SECOND
    assert [(f.index, f.fields[0].kind) for f in confirmed(Sensor().send(times, x=idle + load))] == expected
    assert any(t[index] // DAY == 23 for index, _ in expected)


@pytest.mark.parametrize("reset_to", [-START, -3 * DAY, 400 * DAY])
def test_a_clock_that_was_reset_is_followed(reset_to):
    seconds = np.arange(12_000) * 60
    seconds[9000:] += reset_to - (0 if abs(reset_to) < START else seconds[9000])
    values = levels((11_500, 0), (500, 6))
    assert [f.change_index for f in confirmed(Sensor().send(stamps(seconds), x=values))] == [11_500]


@pytest.mark.parametrize("seed", range(3))
def test_a_stream_of_the_first_release_learns_its_calendar_with_no_false_alarm(seed):
    """It was steady when it was saved, and shows its daily cycle only over the weeks that follow."""
    fleet = Fleet(Settings())
    sensor = Sensor(fleet=fleet, row=fleet.load(fixture.read(1)))
    s = Signal(np.random.default_rng(seed), 40 * DAY, 300)
    swing = np.sin(2 * math.pi * s.t / DAY) * np.minimum(s.t / (10 * DAY), 1)
    flow = 32 + s.noise(0.5) + 0.5 * swing - 2 * (s.t >= 38 * DAY)
    found = sensor.send((fixture.READINGS + s.t).astype(np.int64) * SECOND, flow=flow, temp=70 + s.noise(2))
    assert [s.t[f.index - fixture.READINGS] // DAY for f in alarms(found, ("confirmed", "spike"))] == [38]


@pytest.mark.parametrize(("step", "readings"), [(0.001, 300_000), (60, 100_000), (DAY, 2000)])
def test_one_field_takes_20_kb_at_any_rate_and_age(step, readings):
    sensor = Sensor()
    sensor.send((np.arange(readings) * step * SECOND).astype(np.int64), x=levels((readings, 0)))
    assert sensor.fleet.size(np.array([sensor.row])) <= 20_000 + 1024  # the second is for its history
