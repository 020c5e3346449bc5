"""What every predictor and check must do. `test_contract.py` runs these with Numba's bounds checks on."""

import dataclasses

import numpy as np
import pytest

from benchmarks.quality.running import sibling_findings
from benchmarks.quality.signals import DAY, HOUR, START, Signal
from driftwire.detectors.fleet import Fleet, Settings, registry
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.state.records import State, structure
from driftwire.schemas.formula import in_order, parse
from tests.detectors.fleet.feeding import Sensor, assert_orderly, confirmed

SETTINGS = Settings(detectors=(), min_change=1e-6, bounds={"a": (-1e3, 1e3)})
PARTS = registry.PREDICTORS + registry.CHECKS


def streams():
    s = Signal(np.random.default_rng(0), 45 * DAY, 600)
    t, day, noise = s.t, s.t / DAY, s.noise()
    fault = (day > 33.3) & (day < 36)
    wild = np.where(s.rng.random(len(t)) < 0.01, s.rng.choice([-1e308, 1e308, 1e-320], len(t)), noise)
    yield "shifts", t, 20 + 40 * s.daily(7, 17, days=5) * ~fault + noise
    yield "cycles", t, s.cycle(3 * HOUR, 7 * HOUR) * (30 + 12 * fault) + noise
    yield "steps", t, noise * (1 + 5 * (day > 40)) + 6 * fault + 2000 * (t == 20 * DAY)
    yield "total", t, (1 + 0.2 * noise - 0.7 * fault).cumsum()
    yield "flag", t, 1.0 * (s.rng.random(len(t)) < 0.01 + 0.2 * fault)
    yield "stuck and absent", t, np.where(fault, 0.25, np.where(day > 41, np.nan, noise))
    yield "constant", t, 0 * t
    yield "wild values", t, wild
    yield "wild times", np.where(s.rng.random(len(t)) < 0.02, s.rng.uniform(-START, START, len(t)), t), noise
    yield "before 1970", t - START - 20 * DAY, noise + 5 * s.wave()
    yield "sparse", t * 50, noise + 6 * fault


STREAMS = {name: (((START + t) * 1e9).astype(np.int64), values) for name, t, values in streams()}
OTHER = np.random.default_rng(1).normal(size=len(STREAMS["steps"][0]))


@pytest.fixture(params=PARTS, ids=lambda part: part.state.id)
def alone(request, monkeypatch):
    """One check with the predictors, or one predictor with the checks."""
    for name in ("PREDICTORS", "CHECKS"):
        if request.param in getattr(registry, name):
            monkeypatch.setattr(registry, name, [request.param])


def send(sensor, name, part=slice(None), factor=1.0):
    times, values = STREAMS[name]
    found = sensor.send(times[part], a=values[part] * factor, b=OTHER[part] * factor)
    return [dataclasses.replace(finding, row=0, position=0) for finding in found]


@pytest.mark.parametrize("name", STREAMS)
def test_together_they_stay_within_their_state_and_go_on_from_a_saved_copy(name):
    assert_sound(name)


@pytest.mark.parametrize("name", ["shifts", "cycles"])
def test_it_needs_no_other_of_its_sort(alone, name):
    assert_sound(name)


@pytest.mark.parametrize(
    ("name", "drivers"), [("wild times", ()), ("wild values", ("a",)), ("shifts", ("b",))]
)
def test_so_they_do_with_relations_and_formulas(name, drivers):
    derived = in_order({"near": "a + b / 9", "log": "log(a)"})
    settings = dataclasses.replace(SETTINGS, drivers=drivers, derived=derived, running=parse("b < 2"))
    assert_sound(name, settings, saved_at=700, end=1000)  # fits are slow without optimisation


def test_so_they_do_with_siblings():
    times, values = (column[:1500] for column in STREAMS["wild values"])
    table, fleet = (
        np.c_[values, np.roll(values, 1), values + OTHER[:1500]],
        Fleet(Settings(detectors=(), siblings=True)),
    )
    for found in sibling_findings(times / 1e9, table, fleet):
        assert_orderly(found)
        assert (fleet.errors, [f for f in found if f.reason == "fault"]) == (0, [])


def assert_sound(name, settings=SETTINGS, saved_at=4900, end=None):
    whole, first = Sensor(settings), Sensor(settings)
    expected, found = send(whole, name, slice(end)), send(first, name, slice(saved_at))
    first.fleet.status(first.row, with_bands=True)  # asking for a forecast changes nothing
    fleet = Fleet(settings)
    second = Sensor(fleet=fleet, row=fleet.load(first.saved()))
    assert found + send(second, name, slice(saved_at, end)) == expected
    assert second.saved() == whole.saved()
    assert_orderly(expected)
    assert (whole.fleet.errors, [f for f in expected if f.reason == "fault"]) == (0, [])


def test_it_is_quiet_on_noise_and_on_a_constant(alone):
    assert confirmed(send(Sensor(SETTINGS), "constant")) == []


@pytest.mark.parametrize("name", ["shifts", "cycles", "steps", "total"])
def test_units_do_not_matter(name):
    def story(factor):
        return [(f.type, f.index) for f in send(Sensor(Settings(detectors=())), name, factor=factor)]

    assert story(2.0**-20) == story(1.0)


def _overrun(field, own, _context):
    own.few[field.position.count] = 1


def test_the_bounds_checks_are_on(monkeypatch):
    monkeypatch.setattr(
        registry, "CHECKS", [Part(State("few", structure(few=("i8", (2,)))), on_reading=_overrun)]
    )
    with pytest.raises(IndexError):
        Sensor(SETTINGS).send(a=[0.0, 1.0])
