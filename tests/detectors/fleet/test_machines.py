"""Drivers, relations that nobody declared, siblings and the running state."""

import dataclasses
import re

import numpy as np
import pytest

from benchmarks.quality.running import SECOND, alarms, sibling_findings
from benchmarks.quality.signals import DAY, HOUR, START
from driftwire.detectors.fleet import Fleet, Settings
from driftwire.detectors.fleet.peers import PEERS, Peers
from driftwire.detectors.methods.registry import method
from driftwire.schemas.formula import in_order, parse
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed

STEP = 600
T = np.arange(0, 40 * DAY, STEP)
TIMES, DAYS = (START + T).astype(np.int64) * SECOND, T / DAY
FAULTY = (DAYS >= 25) & (DAYS < 31)
BY_LOAD = Settings(drivers=("load",))


def wandering(rng, memory=0.97):
    values = rng.normal(0, np.sqrt(1 - memory**2), len(T))
    for at in range(1, len(T)):
        values[at] += memory * values[at - 1]
    return values


def turbine(seed, share=1.0):
    rng = np.random.default_rng(seed)
    wind = 6 * np.hypot(wandering(rng), wandering(rng))
    power = 1500 / (1 + np.exp(6 - 0.75 * wind)) * share * rng.normal(1, 0.04, len(T))
    return {"load": wind, "power": power + rng.normal(0, 4, len(T))}


def bearing(seed, extra=0.0):
    """It follows its load with a time constant of 100 minutes."""
    rng = np.random.default_rng(seed)
    load, warmth = (
        rng.choice([20.0, 50, 90], len(T) // 9).repeat(9) + rng.normal(size=len(T)),
        np.zeros(len(T)),
    )
    for at in range(len(T)):
        warmth[at] = warmth[at - 1] + (0.6 * load[at] - warmth[at - 1]) / 10
    return {"load": load, "temp": 30 + warmth + extra + rng.normal(0, 0.3, len(T))}


def told(found, since=10):
    """The day, field, direction and `against` of each alarm from this day on."""
    return [
        (int((f.time - TIMES[0]) / SECOND / DAY), field.name, field.direction, field.against)
        for f in alarms(found)
        for field in f.fields
        if f.time >= TIMES[0] + since * DAY * SECOND
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_lost_share_is_confirmed_once_in_the_engineers_words_and_its_repair_is_a_recovery(seed):
    sensor = Sensor(dataclasses.replace(BY_LOAD, accept_after=3e8))
    found = sensor.send(TIMES, **turbine(seed, 1 - 0.2 * FAULTY))
    assert told(found) in ([(day, "power", "down", "drivers")] for day in (25, 26))  # a day may be calm
    fault, repair = confirmed(found)[-2:]
    assert re.fullmatch(r"power is (1[5-9]|2[0-5])% below what load predicts \(\d+, not \d+\)", fault.summary)
    assert (repair.recovers, repair.summary) == (
        fault.episode,
        "power is in line with what load predicts again",
    )
    assert 31 < (repair.time - TIMES[0]) / SECOND / DAY < 33
    assert sensor.fleet.open_changes(sensor.row) == ()
    assert_orderly(found)


def test_a_bearing_that_warms_slowly_is_judged_by_its_earlier_load():
    found = Sensor(BY_LOAD).send(TIMES, **bearing(0, 3 * (DAYS >= 25)))
    assert told(found) == [(25, "temp", "up", "drivers")]
    change = alarms(found)[-1].fields[0]
    assert change.after - change.before == pytest.approx(3, abs=1)


def test_an_accepted_change_is_the_normal_for_the_next_one():
    sensor, columns = Sensor(BY_LOAD), bearing(1, 4.0 * (DAYS >= 20) + 4 * (DAYS >= 32))
    at = int(22 * DAY / STEP)
    found = sensor.send(TIMES[:at], **{name: values[:at] for name, values in columns.items()})
    sensor.fleet.accept(sensor.row)
    found += sensor.send(TIMES[at:], **{name: values[at:] for name, values in columns.items()})
    assert [day for day, *_ in told(found)] == [20, 32]
    change = alarms(found)[-1].fields[0]
    assert change.after - change.before == pytest.approx(4, abs=1.2)


def test_conditions_never_seen_before_are_no_fault_and_a_driver_is_not_judged():
    rng = np.random.default_rng(2)
    load = 20 + 2 * wandering(rng) + 40 * (DAYS >= 25)
    sensor = Sensor(BY_LOAD)
    assert told(sensor.send(TIMES, load=load, temp=load**2 / 50 + rng.normal(0, 0.1, len(T))), since=2) == []


@pytest.mark.parametrize(("value", "kind"), [(np.nan, "missing"), (7.0, "stuck"), (-1.0, "bound")])
def test_a_driver_is_reported_when_it_is_missing_stuck_or_out_of_bounds(value, kind):
    columns = turbine(3)
    columns["load"][FAULTY] = value
    found = Sensor(dataclasses.replace(BY_LOAD, bounds={"load": (0, 99)})).send(TIMES, **columns)
    assert kind in [field.kind for f in alarms(found) for field in f.fields if field.name == "load"]


def test_a_driver_that_comes_less_often_stands_until_its_next_value():
    columns = bearing(4, 3 * (DAYS >= 25))
    columns["load"][np.arange(len(T)) % 3 > 0] = np.nan
    assert told(Sensor(BY_LOAD).send(TIMES, **columns)) == [(25, "temp", "up", "drivers")]


def test_a_pump_that_fails_to_start_has_not_recovered_while_it_is_not_called_for():
    rng, called = np.random.default_rng(5), 1.0 * (T % (41 * HOUR) < 3 * HOUR)
    current = 0.2 + 6 * called * (DAYS < 30) + rng.normal(0, 0.05, len(T))
    sensor = Sensor(BY_LOAD)
    found = sensor.send(TIMES, load=called, current=current)
    assert told(found) == [(30, "current", "down", "drivers")]
    assert not [f for f in found if f.recovers and f.time > TIMES[0] + 30 * DAY * SECOND]
    assert [change.field.name for change in sensor.fleet.open_changes(sensor.row)] == ["current"]


def test_more_noise_about_the_prediction_is_found():
    columns = bearing(6)
    columns["temp"] += np.random.default_rng(0).normal(0, 1.5, len(T)) * (DAYS >= 25)
    change = alarms(Sensor(BY_LOAD).send(TIMES, **columns))[-1].fields[0]
    assert (change.name, change.kind, change.direction, change.against) == ("temp", "spread", "up", "drivers")


def test_listed_detectors_see_the_residual():
    settings = dataclasses.replace(BY_LOAD, detectors=(method("page_hinkley", delta=0.5, threshold=20),))
    found = Sensor(settings).send(TIMES, **turbine(0, 1 - 0.2 * (DAYS >= 25)))
    assert told(found) == [(25, "power", "down", "drivers")]
    assert "page_hinkley" in alarms(found)[-1].detectors


@pytest.mark.parametrize("keys", [{"direction": "up"}, {"min_change": 600}])
def test_a_change_that_the_profile_does_not_ask_for_raises_nothing_nor_does_its_end(keys):
    assert (
        told(Sensor(dataclasses.replace(BY_LOAD, **keys)).send(TIMES, **turbine(0, 1 - 0.2 * FAULTY))) == []
    )


def test_its_band_is_what_was_expected_and_not_the_fault():
    sensor, healthy = Sensor(BY_LOAD), bearing(7)
    sensor.send(TIMES, **bearing(7, 6 * (DAYS >= 39.5)))
    bands = sensor.fleet.status(sensor.row, with_bands=True).expected
    lows, highs = np.array([(band.low, band.high) for band in bands["temp"]]).T
    assert ((lows < healthy["temp"][-128:]) & (healthy["temp"][-128:] < highs)).mean() > 0.95
    assert ((highs - lows).mean() < 6, bands["load"]) == (True, [])


def test_a_change_of_drivers_strands_no_change():
    sensor = Sensor(Settings(accept_after=3e8))
    rng = np.random.default_rng(0)
    sensor.send(load=rng.normal(size=900) + 30 * (np.arange(900) > 600), temp=rng.normal(size=900))
    assert [change.field.name for change in sensor.fleet.open_changes(sensor.row)] == ["load"]
    _, (*_, reconfigured) = sensor.adopted(BY_LOAD)
    assert (reconfigured.type, reconfigured.open_changes) == ("reconfigured", ())

    sensor = Sensor(BY_LOAD)
    sensor.send(TIMES, **turbine(0, 1 - 0.5 * (DAYS > 38)))
    kept, _ = sensor.adopted(dataclasses.replace(BY_LOAD, direction="down"))
    dropped, _ = sensor.adopted(Settings())
    assert [len(own.fleet.open_changes(own.row)) for own in (kept, dropped)] == [1, 0]


def test_a_change_that_is_known_from_its_event_alone_ends_when_the_field_is_back():
    columns, at = turbine(1, 1 - 0.5 * ((DAYS > 25) & (DAYS < 28))), int(26 * DAY / STEP)
    before, after = (
        {name: values[part] for name, values in columns.items()} for part in (slice(at), slice(at, None))
    )
    told_of, unaware = Sensor(BY_LOAD), Sensor(BY_LOAD)
    told_of.send(TIMES[:at], **before)
    unaware.send(TIMES[:at], **{name: values[:at] for name, values in turbine(1).items()})
    (change,) = told_of.fleet.open_changes(told_of.row)
    unaware.fleet.reopen(unaware.row, change)
    (recovery,) = confirmed(unaware.send(TIMES[at:], **after))
    assert (recovery.recovers, int((recovery.time - TIMES[0]) / SECOND / DAY)) == (change.episode, 28)


@pytest.mark.parametrize("width", [3, 8, 40])
def test_of_fields_that_move_together_the_one_that_leaves_is_blamed(width):
    rng = np.random.default_rng(width)
    cells = 3.3 + 0.05 * wandering(rng, 0.99)[:, None] + rng.normal(0, 0.001, (len(T), width))
    cells[:, 1] -= 0.008 * (DAYS >= 25)
    found = Sensor().send(TIMES, **{f"cell{n:02}": cells[:, n] for n in range(width)})
    assert [alarm for alarm in told(found) if alarm[3] == "fields"] == [(25, "cell01", "down", "fields")]


def test_of_two_fields_it_says_that_either_may_have_changed():
    found = alarms(Sensor().send(TIMES, **turbine(2, 1 - 0.4 * (DAYS >= 25))))
    (related,) = [f for f in found if f.fields[0].against == "fields"]
    assert related.summary.endswith(", though either may have changed")


def inverters(seed, count=7):
    rng = np.random.default_rng(seed)
    sun = np.sin(2 * np.pi * DAYS).clip(0) * (0.6 + 0.2 * wandering(rng, 0.995)).clip(0.1)
    return sun[:, None] * rng.uniform(3, 60, count) * rng.normal(1, 0.02, (len(T), count))


def siblings_told(values):
    return [told(found) for found in sibling_findings(START + T, values, Fleet(Settings(siblings=True)))]


def test_a_weak_sibling_is_blamed_and_no_other_whatever_their_sizes():
    values = inverters(0)
    values[DAYS >= 25, 2] *= 0.86
    values[DAYS >= 22, 4] = np.nan
    found = sibling_findings(START + T, values, Fleet(Settings(siblings=True)))
    assert [told(own) for own in found] == [[], [], [(25, "f000", "down", "siblings")], [], [], [], []]
    assert re.match(r"f000 is 1[2-6]% below its 6 siblings", alarms(found[2])[-1].summary)


def test_what_all_siblings_share_blames_none_unless_they_die():
    rng = np.random.default_rng(1)
    rooms = (20 + wandering(rng))[:, None] + np.arange(5) + rng.normal(0, 0.1, (len(T), 5))
    assert siblings_told(rooms + 12 * (DAYS >= 25)[:, None]) == [[]] * 5
    dead = np.where((DAYS >= 25)[:, None], rng.normal(0, 0.02, rooms.shape), rooms)
    assert [own[0][:3] for own in siblings_told(dead)] == [(25, "f000", "down")] * 5


def test_a_new_member_is_judged_within_a_day():
    rng = np.random.default_rng(2)
    rooms = (20 + 3 * np.sin(2 * np.pi * DAYS))[:, None] + np.arange(5) + rng.normal(0, 0.05, (len(T), 5))
    rooms[DAYS < 20, 0] = np.nan
    rooms[DAYS >= 20.9, 0] += 3
    assert siblings_told(rooms) == [[(20, "f000", "up", "siblings")], [], [], [], []]


def test_siblings_are_read_as_the_stream_is_and_may_change_columns():
    """Totals with a derived field, of which one peer is stopped and wild, and all are shuffled."""
    rng = np.random.default_rng(3)
    rates = (10 + 3 * wandering(rng))[:, None].clip(1) * np.arange(1, 5) * rng.normal(1, 0.01, (len(T), 4))
    rates[DAYS >= 30, 0] *= 0.8
    is_on = np.ones_like(rates)
    is_on[DAYS > 20, 1], rates[DAYS > 20, 1] = 0, 1e4
    order = rng.permuted(np.tile([1, 2, 3], (len(T), 1)), axis=1)
    ids, theirs = np.zeros((len(T), PEERS), np.int64), np.full((len(T), 2, PEERS), np.nan)
    ids[:, :3] = order
    for field, table in enumerate((rates.cumsum(axis=0), is_on)):
        theirs[:, field, :3] = np.take_along_axis(table, order, axis=1)
    formulas = {"derived": in_order({"kwh": "wh / 1000"}), "running": parse("on")}
    fleet = Fleet(Settings(siblings=True, counters=("kwh",), ignore=("wh", "on"), **formulas))
    handles = np.full(len(T), fleet.series(fleet.add(), ("wh", "on")), np.int32)
    own, peers = (
        np.c_[rates[:, 0].cumsum(), is_on[:, 0]],
        Peers(ids, theirs.reshape(-1, PEERS), np.full(len(T), 3)),
    )
    assert told(fleet.process(handles, TIMES, own.ravel(), peers=peers)) == [(30, "kwh", "down", "siblings")]


def test_while_a_machine_is_stopped_nothing_is_judged_or_learned():
    rng, is_on = np.random.default_rng(4), T % (30 * HOUR) < 10 * HOUR
    shaking = np.where(is_on, rng.normal(2, 0.1, len(T)) + 1.5 * (DAYS > 35), 50 * wandering(rng))
    rare = np.where(is_on & (np.arange(len(T)) % 5 == 4), rng.normal(size=len(T)), np.nan)
    sensor = Sensor(Settings(running=parse("speed > 100"), bounds={"shaking": (0, 9)}, ignore=("speed",)))
    found = sensor.send(TIMES, speed=1480.0 * is_on, shaking=shaking, rare=rare)
    assert [alarm[:3] for alarm in told(found, since=0)] == [(35, "shaking", "up")]
    assert not [f for f in found if f.type == "spike"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (
            {"running": parse("sped > 1")},
            "no reading had what `running` needs (sped), so the machine is taken",
        ),
        ({"derived": in_order({"drop": "a - c"})}, "no reading had all that `derived.drop` needs (a, c)"),
        ({"drivers": ("wnd",)}, "no field is the driver wnd"),
        ({"drivers": ("*",)}, "every field is a driver"),
    ],
)
def test_it_says_where_the_profile_names_what_the_stream_lacks(keys, said):
    sensor = Sensor(Settings(**keys))
    sensor.send(a=np.arange(40), b=np.arange(40))
    (doubt,) = sensor.fleet.doubts(sensor.row)
    assert doubt.startswith(said)


def test_a_field_that_its_drivers_do_not_move_is_judged_by_its_own_past_as_soon_as_ever():
    for seed in range(20):
        load, temp = np.random.default_rng(seed).normal(size=(2, 1500 + 50 * seed))
        temp[-50:] += 10
        assert alarms(Sensor(BY_LOAD).send(load=load, temp=temp))[-1].index < len(temp) - 40


def test_a_new_driver_does_not_make_an_accepted_change_look_undone():
    sensor, at = Sensor(Settings(drivers=("load", "ambient"))), int(25 * DAY / STEP)
    columns = bearing(1, 4.0 * (DAYS >= 20))
    sensor.send(TIMES[:at], **{name: values[:at] for name, values in columns.items()})
    sensor.fleet.accept(sensor.row)
    columns["ambient"] = np.random.default_rng(0).normal(size=len(T))
    found = sensor.send(TIMES[at:], **{name: values[at:] for name, values in columns.items()})
    assert [f for f in found if f.recovers] == []
