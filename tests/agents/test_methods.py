"""Bare profiles, evidence, scores, models and positions, through the detect step."""

import numpy as np
import orjson
import pytest
from pydantic import ValidationError

from driftwire import MODL, Monitor, PageHinkley
from driftwire.agents import notices
from driftwire.pipeline.runners.replay import Replay, parse_detector
from driftwire.schemas import log
from driftwire.schemas.config import Config
from driftwire.schemas.formats import Record, decoder
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source
from driftwire.schemas.times import parse_time
from tests.agents.log import ORIGIN, Partition, command, ingested, rules, tick
from tests.harness import methods

BARE = {"bare": True, "detectors": ["page_hinkley"]}


def of(kind, events):
    return [event for event in events if event["type"] == kind]


def steps(*levels, length=600, seed=1):
    return np.repeat(levels, length) + np.random.default_rng(seed).normal(size=length * len(levels))


def records(values, first=0, **more):
    rows = enumerate(values.tolist(), first)
    return [orjson.dumps({"key": "k", "time": methods.START + n, "x": x, **more}) for n, x in rows]


@pytest.mark.parametrize("name", methods.PROFILES)
def test_a_bare_profile_says_what_the_library_does(name):
    replay = Replay(Config.model_validate({"profiles": {"default": methods.PROFILES[name]}}))
    events = replay.process(Readings.of("t", methods.readings(name, 1)))
    assert methods.of_events(events) == methods.of_library(name, 1)
    assert not replay.watch.counts["errors"]
    for event in of("confirmed", events) + of("warning", events):
        assert event["evidence"][0]["score"] > event["evidence"][0]["threshold"]


def test_replay_with_a_detector_is_a_bare_profile():
    readings = Readings.of("t", methods.readings("modl-count", 2))
    profile = Config.model_validate({"profiles": {"default": {"bare": True, "detectors": ["modl"]}}})
    events = Replay(Config(), detector=parse_detector("modl")).process(readings)
    assert events == Replay(profile).process(readings)
    changes = MODL().update_many(methods.sample("modl-count", 2)[1]).changes
    assert [event["index"] for event in of("confirmed", events)] == [change.index for change in changes] != []


def test_a_bare_alarm_opens_an_alert_and_the_alarm_of_its_return_resolves_it():
    events = Monitor(**BARE).update_many({"a": steps(0, 10, 0), "b": steps(0, 0, 0, seed=2) / 10})
    change, back = of("confirmed", events)
    assert [(field.name, field.direction) for field in change.fields] == [("a", "up")]
    assert back.recovers == change.episode
    assert [(alert.state, alert.reason) for alert in of("alert", events)] == [
        ("open", None),
        ("resolved", "recovered"),
    ]


def test_a_muted_alarm_clears_no_warning_that_was_never_raised():
    partition = Partition(rules(BARE))
    events = partition.apply(command("mute", "k"), *ingested(records(steps(0, 10))))
    assert [(event["type"], event.get("muted")) for event in events] == [
        ("alert", True),
        ("reconfigured", None),
    ]


def test_a_stream_can_move_into_a_bare_profile_and_out_again():
    partition, values, found = Partition(rules()), records(steps(0, 10, 10, 20, 20, 30)), []
    for first, profile in ((0, {}), (1200, BARE), (2400, {})):
        events = partition.apply(log.pack(rules(profile)), *ingested(values[first : first + 1200], first))
        found += [(e["change_index"], e["evidence"][0]["detector"]) for e in of("confirmed", events)]
        partition.restart()
    assert [index for index, _ in found] == pytest.approx([600, 1800, 3000], abs=2)
    assert [name == "page_hinkley" for _, name in found] == [False, True, False]


def test_a_change_that_began_before_the_readings_held_is_dated_by_their_pace():
    values = steps(0, 12, length=30_000) / 1000
    change = PageHinkley(fading=1, delta=0.003).update_many(values).changes[0]
    monitor = Monitor(bare=True, detectors=[{"type": "page_hinkley", "fading": 1, "delta": 0.003}])
    event = of("confirmed", monitor.update_many(values))[0]
    assert event.index - event.change_index > 4096
    assert (event.change_index, parse_time(event.change_time)) == (
        change.change_index,
        change.change_index * 10**9,
    )


@pytest.mark.parametrize("bare", [True, False])
def test_the_classifiers_errors_are_evidence_too(bare):
    values = steps(0, length=1500)
    labels = (values + steps(0, length=1500, seed=2) / 2 > 0) != (np.arange(1500) >= 1000)
    sent = [
        orjson.dumps(orjson.loads(r) | {"label": label})
        for r, label in zip(records(values), labels.tolist(), strict=True)
    ]
    events = Partition(rules({"bare": bare, "detectors": ["spc"], "classifier": True, "scores": True})).apply(
        *ingested(sent)
    )
    fired = {(e["type"], f["field"], f["threshold"]) for e in events for f in e.get("evidence", ())}
    assert fired == {("warning", None, 2), ("confirmed", None, 3)}


def test_ici_names_the_readings_that_it_trains_on_again():
    (event,) = of("reconfigured", Monitor(bare=True, detectors=["ici"]).update_many(steps(0, 1)))
    assert event.index - event.from_index == 200
    assert event.from_index >= event.change_index


@pytest.mark.parametrize(
    ("profile", "problem"),
    [
        ({"bare": True}, "needs `detectors`"),
        (BARE | {"bounds": {"x": {"min": 0}}}, "`bounds` has no meaning"),
        ({"scores": 0}, "write true, or the number"),
        ({"scores": "often"}, "write true, or the number"),
    ],
)
def test_a_profile_that_cannot_work_is_refused(profile, problem):
    with pytest.raises(ValidationError, match=problem):
        rules(profile)


@pytest.mark.parametrize("profile", [{}, {"detectors": ["page_hinkley", "modl"]}])
def test_every_warning_and_confirmation_has_evidence_that_passed_its_threshold(profile):
    events = Monitor(**profile).update_many({"a": steps(0, 1.5, 0, 12, 0, length=1500)})
    assert len(of("confirmed", events)) >= 3
    for event in of("warning", events) + of("confirmed", events):
        assert {fired["detector"] for fired in event.evidence} == set(event.detectors)
        assert all(fired["score"] >= fired["threshold"] and fired["field"] == "a" for fired in event.evidence)


def test_scores_change_no_other_event_and_need_a_topic_only_where_they_are_on():
    table = {"a": steps(0, 3, length=1500), "b": steps(0, 0, length=1500, seed=2)}
    events = Monitor(scores=True).update_many(table)
    assert [event for event in events if event.type != "score"] == Monitor().update_many(table)
    scores = of("score", events)
    assert len({event.id for event in scores}) == len(scores)
    assert {event.detector for event in scores} == {"page_hinkley", "ici", "fcwm", "modl", "lsdd"}
    for event in scores:
        assert (event.field is None) == (event.detector == "lsdd")
        assert sum(event.contributions.values()) == pytest.approx(event.score)
        if event.window:
            assert (event.window["first_index"], event.window["last_index"]) == (
                event.index - 127,
                event.index,
            )
        else:
            assert (event.index + 1) % 100 < 8  # the default profile tests at the end of each block
    assert "driftwire.scores" not in Config().own_topics
    assert "driftwire.scores" in Config.model_validate({"profiles": {"p": {"scores": 5}}}).own_topics


@pytest.mark.parametrize("grace", [None, "1s"])
def test_a_confirmation_and_its_reconfiguration_name_the_record_across_restarts(grace):
    partition, events = Partition(rules({"grace": grace})), []
    values = [b"junk"] * 7 + records(steps(0, 10))
    for first, end in ((0, 640), (640, len(values))):
        events += partition.apply(*ingested(values[first:end], first, ORIGIN._replace(partition=3)))
        partition.restart()
        events += partition.apply(tick(0), after=2)
        partition.restart()
    events += partition.apply(command("relearn", "k"))
    (confirmed,), (closing, asked) = of("confirmed", events), of("reconfigured", events)
    assert confirmed["position"] == {"partition": 3, "offset": confirmed["index"] + 7}
    for member in ("position", "change_index", "change_time"):
        assert (closing[member], asked[member]) == (confirmed[member], None)
    assert closing["profile"] == "default"


@pytest.mark.parametrize(
    ("record", "values"),
    [
        ({"said": "cat", "label": "dog"}, [{"error": 1}]),
        ({"said": 7.0, "label": "7", "x": 2}, [{"x": 2, "error": 0}]),
        ({"said": 1, "x": 2}, [{"x": 2}]),
        ({"said": "cat"}, []),
    ],
)
def test_a_prediction_and_a_label_give_an_error(record, values):
    found = decoder(Source(topics=("t",), prediction="said"))(Record(None, orjson.dumps(record), 0))
    assert ([reading.values for reading in found.readings], found.rejected) == (values, None)


@pytest.mark.parametrize("bare", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_rise_of_a_models_errors_is_a_level_with_both_rates(bare, seed):
    errors = np.random.default_rng(seed).random(6000) < np.repeat([0.05, 0.23], 3000)
    events = Monitor(bare=bare, detectors=["spc", "adwin", "page_hinkley"]).update_many({"error": errors})
    (field,) = next(event for event in of("confirmed", events) if event.index >= 3000).fields
    assert (field.name, field.kind, field.direction) == ("error", "level", "up")
    assert (field.before, field.after) == (pytest.approx(0.05, abs=0.03), pytest.approx(0.23, abs=0.12))


@pytest.mark.parametrize("delay", [20, 300])
def test_an_error_that_comes_with_its_reading_sent_again_is_watched(delay):
    errors = (np.random.default_rng(0).random(6000) < np.repeat([0.05, 0.23], 3000)).tolist()
    plain, sent = records(steps(0, length=6000)), []
    for n in range(delay, 6000):
        sent += [plain[n], orjson.dumps(orjson.loads(plain[n - delay]) | {"error": errors[n - delay]})]
    partition = Partition(rules({"detectors": ["spc", "adwin", "page_hinkley"]}))
    (event,) = of("confirmed", partition.apply(*ingested(plain[:delay] + sent)))
    assert [(field["name"], field["direction"]) for field in event["fields"]] == [("error", "up")]


@pytest.mark.parametrize("bare", [True, False])
def test_a_method_with_nothing_to_watch_says_so(bare):
    partition, origin = (
        Partition(rules({"bare": bare, "detectors": ["spc"]})),
        ORIGIN._replace(topic=f"idle-{bare}"),
    )

    def said():
        return [notice.text for notice in notices.current() if notice.topic == origin.topic]

    partition.apply(*ingested(records(np.arange(100) % 2), 0, origin))
    assert not said()
    partition.apply(*ingested(records(steps(5), 100), 100, origin))
    assert "spc takes only 0 and 1" in said()[0]
    notices.clear("doubt", origin.topic, "unwatched")


def test_the_classifier_learns_late_labels_once_and_says_how_sure_it_is():
    partition, values = Partition(rules({"classifier": {"k": 5}})), steps(0, length=2000)
    plain = records(values)
    labelled = [orjson.dumps(orjson.loads(r) | {"label": orjson.loads(r)["x"] > 0}) for r in plain[600:1480]]
    counts = partition.detect.watch.counts
    assert not of("prediction", partition.apply(*ingested(plain[:1480] + labelled + labelled)))
    assert (counts["repeated"], counts["checked"]) == (1760, 879)
    assert 0.95 < counts["correct"] / counts["checked"] < 1
    predictions = of("prediction", partition.apply(*ingested(plain[1480:], 5000)))
    right = [(e["label"] == "true") == (x > 0) for e, x in zip(predictions, values[1480:], strict=True)]
    assert np.mean(right) > 0.98
    assert {event["confidence"] for event in predictions} >= {0.6, 1.0}
