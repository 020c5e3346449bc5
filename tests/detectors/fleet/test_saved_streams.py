"""A stream that one release saved opens whole in the next, and damaged bytes do no harm."""

import dataclasses
import struct

import numpy as np
import pytest

from driftwire import PageHinkley
from driftwire.detectors.fleet import Fleet, NewerState, Settings, registry
from driftwire.detectors.fleet.checks import multiscale
from driftwire.detectors.fleet.engine.part import Part
from driftwire.detectors.fleet.state import saved, version2
from driftwire.detectors.fleet.state.records import RECENT, State, structure
from driftwire.detectors.methods.registry import METHODS
from driftwire.detectors.storage.component import members
from tests.detectors.fleet import fixture
from tests.detectors.fleet.feeding import Sensor, levels, story

every_version = pytest.mark.parametrize("version", range(1, saved.VERSION + 1))
every_profile = pytest.mark.parametrize("profile", fixture.PROFILES)


def values_in(data):
    """Every stored number, by scope, component and member."""
    memory, *_ = saved.unpack(data)
    return {
        (scope, name, member): value.tolist()
        for scope, name in memory.layout.by_id
        for member, value in members(memory.layout.view(memory.data, scope, name)).items()
    }


def reloaded(data, settings):
    fleet = Fleet(settings)
    return values_in(fleet.save(fleet.load(data)))


def assert_all_kept(before, after):
    learned = {name for (_, name, _), value in before.items() if np.any(value)}
    assert {"multiscale", "model", "page_hinkley", "fcwm", "modl"} <= {name.split("(")[0] for name in learned}
    moved = {"dropped", "burst", "origin", "earlier", "absent_at"}  # by migrations, as are the scores below
    kept = {
        (scope, name, member): value
        for (scope, name, member), value in before.items()
        if name not in version2.RETIRED.get(scope, ())
        and member.split(".")[-1] not in moved
        and member != "summaries.size"  # which follows from the field's position
        and not (name.startswith("alarm of") and member in ("windows", "mean", "variance"))
    }
    for key, value in kept.items():
        np.testing.assert_array_equal(*as_stored(key, value, after), err_msg=str(key))


def as_stored(key, value, after):
    """What a member is now, and what it should be. Version 3 keeps some in another form, or in fewer bits."""
    (scope, name, member), last = key, key[2].split(".")[-1]
    if member.startswith("readings.") and name == "recent":
        return np.array(after[scope, name, {"index": "indexes"}.get(last, last + "s")])[:, :RECENT], value
    if member == "summaries.shape":
        return after[scope, name, "shapes"], value
    now = np.array(after[key])
    if now.dtype.kind == "i" and np.array(value).dtype.kind == "f" and last != "learned":
        now = (now.astype("u8") << 32).view("f8")
        return np.where(np.isclose(now, value, rtol=1e-6, atol=0), value, now), value
    if last == "blocks" and "." in member:
        return [np.minimum(now, 24), now % 6], [np.minimum(value, 24), np.mod(value, 6)]
    return now, np.float32(value) if last == "new_weight" else value


@every_version
@every_profile
def test_every_stored_value_is_restored(version, profile):
    data = fixture.read(version, profile)
    assert_all_kept(values_in(data), reloaded(data, fixture.PROFILES[profile]))


@every_profile
def test_the_members_of_format_1_are_read_under_their_right_names(profile):
    """Both releases were given the same readings."""
    old, new = (values_in(fixture.read(version, profile)) for version in (1, 2))
    for key in [key for key in old if key[1] in ("clock", "position", "noise", "recent")]:
        np.testing.assert_allclose(new[key], old[key], rtol=1e-2, err_msg=str(key))


@every_version
@pytest.mark.parametrize("settings", [Settings(), Settings(detectors=())])
def test_it_goes_on_where_it_stopped(version, settings):
    fleet = Fleet(settings)
    sensor = Sensor(fleet=fleet, row=fleet.load(fixture.read(version)))
    status = sensor.status()
    assert (status.readings, status.phase) == (fixture.READINGS, "watching")
    assert status.baseline == {
        "flow": pytest.approx((32, 0.5), abs=0.1),
        "temp": pytest.approx((70, 2), abs=0.4),
    }
    found = sensor.send(flow=levels((10, 32, 0.5), (600, 29, 0.5)), temp=levels((610, 70, 2), seed=1))
    assert story(found) == "wcr"
    assert found[1].change_index == fixture.READINGS + 10


def test_a_component_that_had_no_members_can_gain_some():
    target = np.zeros(8, np.uint8)
    State("c", structure(added="i8")).restore(State("c", structure()).stored, target[:0], target)
    assert not target.any()


def with_multiscale(monkeypatch, dtype, *migrations):
    """A later release, in which that component is otherwise. It only restores and saves, so has no code."""
    later = Part(State("multiscale", dtype, (*multiscale.CHECK.state.migrations, *migrations)))
    monkeypatch.setattr(registry, "CHECKS", [later if c is multiscale.CHECK else c for c in registry.CHECKS])


def members_of(dtype):
    return {name: dtype[name] for name in dtype.names}


@every_version
def test_a_new_member_starts_at_zero_and_moves_no_other(monkeypatch, version):
    old = members_of(multiscale.CHECK.state.dtype)
    scale = structure(added="f8", **members_of(old["level"].base))
    with_multiscale(monkeypatch, structure(first="i8", **old | {"level": (scale, old["level"].shape)}))
    after = reloaded(fixture.read(version), Settings())
    assert_all_kept(values_in(fixture.read(version)), after)
    assert not np.any(after["field", "multiscale", "level.added"])


@every_version
def test_a_new_component_starts_at_zero_and_moves_no_other(monkeypatch, version):
    monkeypatch.setattr(registry, "CHECKS", [Part(State("added", structure(x="f8"))), *registry.CHECKS])
    after = reloaded(fixture.read(version), Settings())
    assert_all_kept(values_in(fixture.read(version)), after)
    assert after["field", "added", "x"] == [0, 0]


def later_method(kind):
    """The method with one more parameter, and one more member before all the others."""
    state = structure(added="f8", **members_of(kind.STATE))
    parameter = "added", bool, dataclasses.field(default=False)
    return dataclasses.make_dataclass(
        kind.__name__, [parameter], bases=(kind,), namespace={"STATE": state}, frozen=True, kw_only=True
    )


@every_version
def test_a_detector_with_a_new_parameter_and_member_keeps_its_state(monkeypatch, version):
    before, settings = values_in(fixture.read(version, "-all")), fixture.PROFILES["-all"]
    later = {name: later_method(kind) for name, kind in METHODS.items()}
    for name, kind in later.items():
        monkeypatch.setattr(kind, "address", METHODS[name].address)  # never called here
    detectors = tuple(later[old.type](**dataclasses.asdict(old)) for old in settings.detectors)
    after = reloaded(fixture.read(version, "-all"), dataclasses.replace(settings, detectors=detectors))
    assert_all_kept(before, after)
    assert after["field", "page_hinkley()", "added"] == [0, 0]


def test_a_library_detector_with_a_new_parameter_and_member_keeps_its_state(monkeypatch):
    old, kind = PageHinkley(threshold=1e6), later_method(PageHinkley)
    old.update_many(levels((100, 5)))
    monkeypatch.setattr(kind, "address", PageHinkley.address)
    before, after = (
        members(detector._progress.row.state.view(detector.STATE))
        for detector in (old, kind.restore(old.save()))
    )
    assert before["count"] == 100
    assert after == before | {"added": 0}


@every_version
def test_a_migration_runs_once_on_what_was_stored_before_it(monkeypatch, version):
    def doubled(stored):
        stored["twice"] = 2 * stored.pop("level.reference")

    old = members_of(multiscale.CHECK.state.dtype)
    with_multiscale(monkeypatch, structure(**old, twice=("f8", (7,))), doubled)
    fleet = Fleet(Settings())
    after = reloaded(fleet.save(fleet.load(fixture.read(version))), Settings())
    means = np.array(values_in(fixture.read(version))["field", "multiscale", "level.reference"])
    assert means.any()
    assert after["field", "multiscale", "twice"] == (2 * means).tolist()


@pytest.mark.parametrize("news", ["member", "version", "component", "format"])
def test_what_a_later_release_saved_is_refused_and_not_dropped(monkeypatch, news):
    dtype = multiscale.CHECK.state.dtype
    with monkeypatch.context() as later:
        if news == "member":
            with_multiscale(later, structure(added="f8", **members_of(dtype)))
        elif news == "version":
            with_multiscale(later, dtype, lambda _: None)
        elif news == "component":
            later.setattr(registry, "CHECKS", [Part(State("added", structure(x="f8"))), *registry.CHECKS])
        fleet = Fleet(Settings())
        data = fleet.save(fleet.load(fixture.read(1)))
    if news == "format":
        data = data[:4] + struct.pack("<I", saved.VERSION + 1) + data[8:]
    with pytest.raises(NewerState):
        Fleet(Settings()).load(data)


def damage(data, rng):
    """One bit flipped, or the end cut off. A third of the flips are in the description at the start."""
    if rng.random() < 0.05:
        return data[: rng.integers(len(data))]
    damaged = bytearray(data)
    damaged[rng.integers(2000 if rng.random() < 1 / 3 else len(data))] ^= 1 << rng.integers(8)
    return bytes(damaged)


def fuzz(version, profile, runs, seed=0):
    """How many damaged streams were refused. The others must go on without harm."""
    rng, fleet, refused = np.random.default_rng(seed), Fleet(fixture.PROFILES[profile]), 0
    data, flow = fixture.read(version, profile), levels((150, 32, 0.5), (150, 20, 0.5))
    for _ in range(runs):
        try:
            sensor = Sensor(fleet=fleet, row=fleet.load(damage(data, rng)))
        except ValueError:
            refused += 1
            continue
        sensor.send(labels=["ok"] * len(flow), flow=flow, temp=flow[::-1])
        fleet.remove(sensor.row)
    return refused


@every_profile
def test_any_damage_is_refused(profile):
    assert fuzz(saved.VERSION, profile, 2000) == 2000


@every_profile
def test_format_1_has_no_checksum_but_its_damage_does_no_harm(profile):
    assert 0 < fuzz(1, profile, 300) < 300
