"""A partition whose state and published events have come apart is made to agree with them."""

from collections import defaultdict

import pytest

from driftwire.agents.detect import snapshot
from driftwire.agents.detect.reconcile import COMPARED, Reconciliation
from driftwire.pipeline.web import views
from driftwire.schemas import log
from tests.agents.log import ORIGIN, rules, tick
from tests.agents.test_alerts import Plant, alerts


def last_alerts(events):
    return list({event["key"]: event for event in events if event["type"] == "alert"}.values())


def checkpoint(plant):
    return list(snapshot.take(plant.partition.detect, full=True))


def recover(plant, frames, replay=list):
    """Go back to a checkpoint, and reconcile after a replay that may differ from what was published."""
    published, plant.partition.detect = plant.events.copy(), snapshot.restore([iter(frames)])
    compared = [event for event in published if event["type"] in COMPARED]
    reconciliation = Reconciliation(plant.partition.detect.watch, last_alerts(published), compared)
    reconciliation.replayed(replay())
    late = reconciliation.finish()
    plant.events = published + late
    plant.partition.restart(full=True)
    assert Reconciliation(plant.partition.detect.watch, last_alerts(plant.events)).finish() is None
    return late


def confirmations(plant):
    """Each one's episode and what it recovers, once it is checked that every episode is whole."""
    courses = defaultdict(list)
    for event in plant.events:
        courses[event.get("episode")].append(event["type"])
    assert {tuple(course) for name, course in courses.items() if name} <= {
        ("warning", "cleared"),
        ("warning", "confirmed", "reconfigured"),
    }
    assert len({event["id"] for event in plant.events}) == len(plant.events)
    return [(e["episode"], e["recovers"]) for e in plant.events if e["type"] == "confirmed"]


def test_alerts_are_published_again_only_where_the_topic_lacks_them():
    plant = Plant("ab")
    plant.send(200, 12)
    watch, (one, other) = plant.partition.detect.watch, last_alerts(plant.events)
    assert Reconciliation(watch, [one, other]).finish() is None
    assert Reconciliation(watch, None).finish() is None
    (again,) = Reconciliation(watch, [one]).finish()
    assert (again["key"], again["state"], again["since"]) == ("b", "open", other["since"])


@pytest.mark.parametrize("count", [10, 200], ids=["while relearning", "after"])
def test_an_alert_whose_readings_were_lost_lasts_until_its_field_returns(count):
    plant = Plant()
    frames = checkpoint(plant)
    assert alerts(plant.send(count, -40)) == ["critical"]
    assert recover(plant, frames) == []
    assert set(alerts(plant.send(300, -40))) <= {"critical"}
    assert alerts(plant.send(300)) == ["recovered"]
    (fault, _), (_, recovers) = confirmations(plant)
    assert recovers == fault


def test_an_alert_that_resolved_in_readings_that_were_lost_stays_resolved():
    plant = Plant()
    plant.send(200, -40)
    frames = checkpoint(plant)
    assert alerts(plant.send(200)) == ["recovered"]
    assert recover(plant, frames) == []
    assert alerts(plant.send(300)) == []
    assert len(confirmations(plant)) == 2


@pytest.mark.parametrize("ending", ["accept", "expected", "relearn", "return", "expiry"])
def test_the_alert_of_a_stream_that_was_lost_can_be_ended(ending):
    plant = Plant(silent_after=5, expire_after="30m")
    plant.wait(2)
    frames = checkpoint(plant)
    plant.send(600, keys="b")
    assert alerts(plant.send(200, -40, keys="b")) == ["critical"]
    assert recover(plant, frames) == []
    assert [event for event in plant.wait(10) if event["key"] == "b"] == []
    assert views.detail([plant.partition.detect.watch], ORIGIN.topic, "b").severity == "critical"
    if ending == "return":
        events = plant.send(600, keys="b")
    else:
        events = plant.apply(tick(0), after=3600) if ending == "expiry" else plant.control(ending, "b")
    assert [event["state"] for event in events if event["type"] == "alert" and event["key"] == "b"] == [
        "resolved"
    ]


def test_a_silence_that_began_or_ended_in_lost_entries_is_as_it_was_published():
    plant = Plant(silent_after=5)
    frames = checkpoint(plant)
    assert alerts(plant.wait(10)) == ["major"]
    assert recover(plant, frames) + plant.wait(10) == []
    frames = checkpoint(plant)
    assert alerts(plant.send(1)) == ["resumed"]
    assert recover(plant, frames) + plant.wait(2) + plant.send(1) == []
    assert alerts(plant.wait(10)) == ["major"]


def test_a_fault_that_only_the_replay_finds_is_published_late_and_recovers_under_that_episode():
    plant = Plant()
    frames = checkpoint(plant)
    late = recover(plant, frames, lambda: plant.send(30, 12))
    assert [event["type"] for event in late] == ["warning", "confirmed", "alert"]
    plant.send(200, 12)
    assert alerts(plant.send(300)) == ["recovered"]
    (fault, _), (_, recovers) = confirmations(plant)
    assert recovers == fault


def test_a_fault_that_the_replay_has_yet_to_confirm_is_joined_in_silence():
    plant = Plant()
    frames = checkpoint(plant)
    plant.send(30, 12)
    assert recover(plant, frames, lambda: plant.send(1, 12)) == []
    assert set(alerts(plant.send(300, 12))) <= {"major"}
    assert len(confirmations(plant)) == 1


def test_a_published_alert_of_a_field_that_is_now_ignored_is_accepted():
    plant = Plant()
    frames = checkpoint(plant)
    plant.send(200, 12)
    assert alerts(recover(plant, frames, lambda: plant.apply(log.pack(rules({"ignore": "flow"}))))) == [
        "accepted"
    ]
