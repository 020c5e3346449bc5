"""What was published is compared with what a replay found, whatever either engine finds."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.agents.detect.events import finding_event, literal_episode
from driftwire.agents.detect.reconcile.episodes import OpenEpisode, compare_episodes
from driftwire.agents.detect.reconcile.ledger import Corrections, compare_ledger
from driftwire.detectors.fleet import NO_FIELD, Episode, FieldChange, Finding, OpenChange
from tests.harness.alerts import alert, resolved
from tests.harness.telemetry import START

WHOLE = "warning", "confirmed", "reconfigured"
FLOW = "flow", "level"


def at(index):
    return (START + index) * 10**9


def change(step=8, name="flow", kind="level", before=0):
    return FieldChange(name, kind, "up" if step > 0 else "down", before, before + step, 1.0, abs(step))


def episode(onset, *types, delay=5, fields=None, undoes=None):
    """Its events, of which the first comes `delay` readings after the change."""
    fields = fields or (change(-8, before=8) if undoes else change(),)
    opened, recovers = Episode(onset + delay, 0), undoes and literal_episode(undoes[0]["episode"])
    findings = [
        Finding(0, 0, kind, index, at(index), opened, onset, at(onset), fields=fields, recovers=recovers)
        for index, kind in enumerate(types or WHOLE, onset + delay)
    ]
    return [finding_event("sensors.a", "a", finding, 0, None) for finding in findings]


def name(events):
    return events[0]["episode"]


def said(events):
    return [(event["type"], event.get("change_index")) for event in events]


def held(events, onset, noticed=None):
    return OpenChange(change(), literal_episode(name(events)), at(onset), at(noticed or onset + 5))


@pytest.mark.parametrize("delay", [2, 5, 200])
def test_a_change_that_both_found_is_not_repeated_whichever_was_quicker(delay):
    old, new = episode(100), episode(103, delay=delay)
    assert compare_episodes(old, new, None, None) == ([], {name(new): name(old)}, None)


def test_one_change_is_not_repeated_as_another_kind_or_for_another_of_its_fields():
    flow, temp = change(), change(name="temp")
    old = episode(100, fields=(flow, temp))
    new = episode(101, fields=(change(-1, kind="trend"),)) + episode(102, fields=(temp,))
    assert compare_episodes(old, new, None, None).late == []
    assert compare_episodes(episode(100), episode(102, fields=(temp,)), None, None).late == []


@pytest.mark.parametrize(
    "news",
    [
        episode(300),
        episode(300, fields=(change(name="temp"),)),
        episode(300, fields=(change(kind="spread"),)),
    ],
    ids=["a second step", "another field", "another kind"],
)
def test_what_only_the_replay_found_is_published_late_and_whole(news):
    late = compare_episodes(episode(100), episode(101) + news, None, None).late
    assert [(event["type"], event["episode"]) for event in late] == [(kind, name(news)) for kind in WHOLE]


def test_a_change_that_came_and_went_is_not_taken_for_a_later_one_that_was_published():
    fault = episode(100)
    late = compare_episodes(episode(500), fault + episode(200, undoes=fault), None, None).late
    assert [(e["change_index"], e["recovers"]) for e in late if e["type"] == "confirmed"] == [
        (100, None),
        (200, name(fault)),
    ]


def test_a_late_recovery_names_the_published_episode_and_ends_its_change():
    old, new = episode(100), episode(101)
    late = compare_episodes(old, new + episode(200, undoes=new), None, None).late
    assert [event["recovers"] for event in late if event["type"] == "confirmed"] == [name(old)]
    assert compare_ledger([], alert("a", 100), old, late) == Corrections()


def test_a_published_warning_is_confirmed_by_the_replay_or_stays_open():
    old, new = episode(100, "warning", delay=9), episode(100, "warning", "confirmed")
    late, _, still = compare_episodes(old, new, None, name(new))
    assert [(event["type"], event["episode"]) for event in late] == [("confirmed", name(old))]
    assert still == ("relearning", name(old))
    assert compare_episodes(old, episode(50, "warning", "cleared"), None, None) == (
        [],
        {},
        ("warning", name(old)),
    )


def test_a_spike_is_published_late_only_if_it_was_not_before():
    old, new = episode(100, "spike"), episode(100, "spike", delay=3) + episode(300, "spike")
    assert said(compare_episodes(old, new, None, None).late) == [("spike", 300)]


COURSES = WHOLE, ("warning", "cleared")
RUN = st.tuples(
    st.lists(
        st.tuples(st.sampled_from([*COURSES, None]), st.sampled_from([-8, 8]), st.integers(3, 4)), max_size=4
    ),
    st.sampled_from([1, 2, 3]),
)


@settings(max_examples=300)
@given(RUN, RUN, st.sampled_from([None, *COURSES]), st.sampled_from(COURSES))
def test_whatever_each_found_every_warning_is_closed_once(old, new, first_old, first_new):
    def run(first, episodes, cut):
        each = [episode(0, *first)] if first_old else []
        for number, (course, step, delay) in enumerate(episodes, 1):
            each += [episode(100 * number, *course, delay=delay, fields=(change(step),))] if course else []
        is_open = bool(each) and cut < len(each[-1])
        each[-1:] = [last[:cut] for last in each[-1:]]
        return [event for events in each for event in events], name(each[-1]) if is_open else None

    (published, _), (found, running) = run(first_old, *old), run(first_new, *new)
    began = OpenEpisode("warning", name(published)) if first_old else None  # before the checkpoint
    late, _, still = compare_episodes(published[bool(began) :], found[bool(began) :], began, running)
    events = published + late
    assert len({event["id"] for event in events}) == len(events)
    for one in {event["episode"] for event in events}:
        course = tuple(event["type"] for event in events if event["episode"] == one)
        unfinished = {"warning": WHOLE[:1], "relearning": WHOLE[:2]}
        assert course == unfinished[still.phase] if still and one == still.id else course in COURSES


def test_a_change_that_both_hold_open_goes_on_under_its_published_episode():
    old, new = episode(100), episode(101)
    renamed = {literal_episode(name(new)): literal_episode(name(old))}
    assert compare_ledger([held(new, 101)], alert("a", 100), old, [], renamed) == Corrections(
        reopened=[held(old, 101)]
    )


@pytest.mark.parametrize("published", [alert("a", 100), None], ids=["with an alert", "before there were any"])
def test_a_published_change_that_the_replay_lacks_is_reopened(published):
    old = episode(100)
    recovered, (reopened,), accepted = vars(compare_ledger([], published, old)).values()
    assert (recovered, accepted) == ([], [])
    assert (reopened.field.name, reopened.since) == ("flow", at(100))
    assert reopened.episode == literal_episode(name(old))


def test_an_alert_without_fields_is_of_the_classifier_unless_it_is_of_a_silence():
    (errors,) = compare_ledger([], alert("a") | {"fields": []}).reopened
    assert errors.field.name == NO_FIELD
    assert compare_ledger([], alert("a", field=None)) == Corrections()


def test_a_return_is_known_by_its_values_where_the_release_did_not_name_it():
    old = episode(100) + episode(200, fields=(change(-7, before=8),))
    for event in old:
        event.pop("recovers", None)
    assert compare_ledger([held(old, 100)], None, old) == Corrections(recovered=[FLOW])


@pytest.mark.parametrize(("reason", "corrections"), [("recovered", "recovered"), ("accepted", "accepted")])
def test_what_a_published_alert_has_ended_is_withdrawn_and_what_came_after_is_not(reason, corrections):
    ended = resolved(alert("a", 300)) | {"reason": reason}
    assert compare_ledger([held(episode(100), 100)], ended) == Corrections(**{corrections: [FLOW]})
    assert compare_ledger([held(episode(400), 400)], ended) == Corrections()


def test_a_change_that_was_accepted_before_the_replay_could_confirm_it_is_not_confirmed_again():
    corrections = compare_ledger([], resolved(alert("a", 300)) | {"reason": "accepted"}, episode(100))
    assert (len(corrections.reopened), corrections.accepted) == (1, [FLOW])
