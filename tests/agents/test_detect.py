"""The detect step's events depend on the readings, and not on how they arrive."""

import os
from pathlib import Path

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.agents import metrics
from driftwire.agents.detect import admission, copies, snapshot, streams
from driftwire.agents.detect.events import finding_event, literal_episode
from driftwire.detectors.fleet import UNDATED, Episode, Finding
from driftwire.schemas import log
from driftwire.schemas.config import Config
from driftwire.schemas.events import event_id
from tests.agents.log import ORIGIN, Partition, command, ingested, rules, tick
from tests.harness import telemetry


def reading(key, time=1, **values):
    return orjson.dumps({"key": key, "time": time, "values": values or {"v": 1}})


def kinds(events):
    return [(event["type"], event["key"]) for event in events]


@pytest.fixture(scope="module")
def sample():
    """Records of up to three readings, some with a field missing, and some broken; and replay's events."""
    readings = telemetry.fleet([ORIGIN.topic], 3, 900, fields=("flow", "temp"), every=400)
    for _, some in readings[:200] + readings[::7]:
        some.values.pop("temp", None)
    values = [
        b"[%s]" % b",".join(telemetry.as_json(r) for _, r in readings[n : n + 3]) for n in range(0, 2700, 3)
    ]
    for position in (5, 300, 301):
        values.insert(position, b"{broken")
    return values, telemetry.replayed(Config(), readings)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(1, 400), st.integers(0, 50), st.sampled_from(["go on", "full", "partial"])),
        min_size=1,
        max_size=12,
    )
)
def test_any_batches_resends_and_restores_give_the_events_of_replay(sample, steps):
    values, expected = sample
    partition, events, sent = Partition(rules()), [], 0
    for length, again, then in [*steps, (len(values), 0, "go on")]:
        start = max(sent - again, 0)
        events += partition.apply(*ingested(values[start : sent + length], start))
        sent = min(sent + length, len(values))
        if then != "go on":
            partition.restart(full=then == "full")
    assert [event["offset"] for event in events if event["type"] == "rejected"] == [5, 300, 301]
    assert [telemetry.placeless(event) for event in events if event["type"] != "rejected"] == expected
    assert sum(event["type"] == "confirmed" for event in expected) == 6


@pytest.mark.parametrize(("folder", "files"), [(None, 0), (".", 1), ("not there", 0)])
def test_a_snapshot_holds_the_state_of_its_moment_whatever_happens_while_it_is_read(
    sample, folder, files, tmp_path, monkeypatch
):
    def open_files():
        return sum(str(tmp_path) in os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())

    monkeypatch.setattr(copies, "MOST_IN_MEMORY", 1)
    still, moving = Partition(rules({"expire_after": "1m"})), Partition(rules({"expire_after": "1m"}))
    for partition in (still, moving):
        partition.apply(*ingested([*sample[0][:200], reading("idle"), reading("other")]))
    frames = snapshot.take(moving.detect, True, folder and tmp_path / folder)
    moving.apply(command("relearn", "other"))
    moving.apply(*ingested(sample[0][200:400], 202), after=40)
    moving.apply(
        *ingested([reading("takes a free slot")], 402), log.pack(rules({"direction": "up"})), after=40
    )
    assert open_files() == files
    assert list(frames) == list(snapshot.take(still.detect, full=True))
    assert not open_files()


def test_a_record_cut_across_entries_is_applied_once_even_if_only_its_start_arrived():
    entries = ingested([b"[%s]" % b",".join([b"1"] * 60_000)])
    assert len(entries) > 1
    assert all(len(entry) <= log.MAX_BYTES for entry in entries)
    partition = Partition(rules())
    partition.apply(entries[0], *entries)
    assert partition.detect.watch.counts["readings"] == 60_000


def test_a_topic_made_again_is_not_taken_for_a_repeat():
    partition = Partition(rules())
    partition.apply(*ingested([b"1", b"2"]), *ingested([b"3"], origin=ORIGIN._replace(topic_id="second")))
    assert partition.detect.watch.counts["readings"] == 3


def test_equal_times_are_used_and_a_date_in_2099_makes_nothing_late():
    times = [1_770_000_000 + t for t in (0, 0, 0, 1, 2_300_000_000, 2, 3, -50, 4)]
    partition = Partition(rules())
    partition.apply(*ingested([reading("a", time) for time in times]))
    assert partition.detect.watch.counts["readings"] == 9
    assert partition.detect.watch.counts["late"] == 1


def test_a_stream_is_refused_further_fields_past_the_limit():
    first, second = ({f"{side}{n}": n for n in range(300)} for side in "ab")
    partition = Partition(rules({"detectors": ["page_hinkley"]}))
    (letter,) = partition.apply(
        *ingested([reading("a", **first), reading("a", **second), reading("a", a1=2)])
    )
    assert (letter["offset"], letter["key"]) == (1, "a")
    assert "512 fields per stream" in letter["reason"]
    assert orjson.loads(letter["value"])["values"] == second
    assert partition.detect.watch.counts["readings"] == 2


def test_wide_streams_meet_the_limit_on_fields_per_partition():
    partition = Partition(rules(limits={"fields_per_partition": 5}))
    (letter,) = partition.apply(*ingested([reading(key, x=1, y=2) for key in "abc"]))
    assert "limits.fields_per_partition" in letter["reason"]


def test_one_off_keys_give_way_in_a_full_partition_and_stay_gone_after_a_restore():
    partition = Partition(rules(limits={"streams_per_partition": 3}))
    events = partition.apply(*ingested([reading(key) for key in ("real", "real", "x", "y", "new")]))
    assert kinds(events) == [("rejected", "new")]
    partition.restart()
    assert partition.apply(*ingested([reading("new")], 5), after=admission.ONE_OFF_IDLE_MS / 1000) == []
    partition.restart()
    table = partition.detect.watch.streams
    assert [table.identity(slot)[1] for slot in table.where()] == ["new", "real"]


def test_an_outage_does_not_expire_the_fleet():
    partition = Partition(rules({"expire_after": "1d"}))
    partition.apply(*ingested([reading("a")]))
    partition.apply(tick(), after=40 * 86400)
    assert len(partition.detect.watch.streams) == 1
    for _ in range(24):
        partition.apply(tick(), after=3600)
    assert len(partition.detect.watch.streams) == 0


def test_ever_new_mixes_of_fields_do_not_pile_up():
    partition = Partition(rules({"detectors": ["page_hinkley"]}))
    for mix in range(1, 1024):
        partition.apply(*ingested([reading("a", **{f"f{n}": 1 for n in range(10) if mix >> n & 1})], mix))
    assert len(partition.detect.watch.streams.series) <= streams.MOST_SERIES + 1
    group, row = partition.detect.watch.streams.home(0)
    assert group.fleet.status(row).readings == 1023


def test_held_readings_survive_a_restore_and_leave_in_order_of_time():
    partition = Partition(rules({"grace": "5s"}))
    partition.apply(*ingested([reading("a", 3, v=3), reading("a", 1, v=1)]))
    partition.apply(*ingested([reading("a", 2, v=2), reading("a", 4, v=4)], 2), after=4)
    partition.restart()
    partition.apply(tick(), after=1)
    group, row = partition.detect.watch.streams.home(0)
    assert group.fleet.status(row).readings == 3
    partition.apply(tick(), after=4)
    assert group.fleet.status(row).recent["v"][0] == [n * 10**9 for n in (1, 2, 3, 4)]


def test_silence_counts_only_while_every_partition_is_read_to_its_end():
    partition = Partition(rules({"silent_after": "10s"}))
    partition.apply(tick(0, 1, count=2), *ingested([reading("a")]))
    for _ in range(60):  # partition 1 has a backlog
        assert partition.apply(tick(0, count=2), after=1) == []
    assert partition.apply(tick(0, 1, count=2), after=3600) == []  # and then the pipeline was down
    events = []
    for _ in range(30):
        events += partition.apply(tick(0, count=2), tick(1, count=2), after=1)
        partition.restart()
    assert kinds(events) == [("silent", "a"), ("alert", "a")]
    resumed, _ = partition.apply(*ingested([reading("a", 2), reading("a", 3)], 1))
    assert (resumed["type"], resumed["index"], resumed["time"]) == ("resumed", 1, "1970-01-01T00:00:02Z")


def test_a_mute_covers_later_streams_ends_by_itself_and_has_exceptions():
    values = [telemetry.as_json(r) for _, r in telemetry.fleet([""], 2, 1400)]
    partition = Partition(rules())
    assert partition.apply(command("mute", "s*", seconds=60), command("unmute", "s1")) == []
    partition.restart()
    assert {e["key"] for e in partition.apply(*ingested(values[:1400])) if e["type"] == "confirmed"} == {"s1"}
    later = partition.apply(*ingested(values[1400:], 1400), after=61)
    assert {event["key"] for event in later if event["type"] == "confirmed"} == {"s0", "s1"}


def test_a_mute_delays_silent_and_lets_resumed_close_it():
    partition = Partition(rules({"silent_after": "2s"}))
    partition.apply(*ingested([reading("a")]), command("mute", "a", seconds=20))
    said = [kinds(partition.apply(tick(0), after=1)) for _ in range(25)]
    assert said == [[]] * 19 + [[("silent", "a"), ("alert", "a")]] + [[]] * 5
    partition.apply(command("mute", "a"))
    assert kinds(partition.apply(*ingested([reading("a", 2)], 1))) == [("resumed", "a"), ("alert", "a")]


def test_a_command_names_a_key_with_brackets_and_an_unknown_profile_changes_nothing():
    partition = Partition(rules())
    partition.apply(*ingested([reading("tank[1]")]))
    (answer,) = partition.apply(command("profile", "tank[1]", profile="missing"))
    assert (answer["type"], answer["summary"]) == ("controlled", "not applied: no profile 'missing'")


def test_only_streams_whose_detection_changed_are_reconfigured():
    sources = [{"topics": ["sensors.b"], "profile": "b"}]
    partition = Partition(rules(sources=sources, profiles={"b": {}}))
    partition.apply(
        *ingested([reading("a")]), *ingested([reading("b")], origin=ORIGIN._replace(topic="sensors.b"))
    )
    partition.restart()
    changed = log.pack(
        rules(sources=sources, profiles={"default": {"silent_after": "5m"}, "b": {"direction": "up"}})
    )
    assert kinds(partition.apply(changed)) == [("reconfigured", "b")]
    partition.restart()
    assert partition.apply(changed) == []
    assert len(partition.detect.watch.streams) == 2


def test_episodes_at_one_index_and_other_times_have_other_ids_and_published_ones_keep_theirs():
    def episode(kind, opened):
        return finding_event("t", "k", Finding(0, 0, kind, 610, 5, opened), 0, None)["episode"]

    assert len({episode(kind, Episode(600, 0)) for kind in ("warning", "confirmed", "reconfigured")}) == 1
    assert episode("warning", Episode(600, 7)) == event_id("t", "k", "episode", 600, 7)
    assert episode("confirmed", Episode(600, 7, UNDATED)) == event_id("t", "k", "episode", 600)
    for published in ("0" * 32, "f" * 32, event_id("any")):
        assert episode("cleared", literal_episode(published)) == published


@pytest.mark.parametrize(
    "then",
    [
        lambda: ingested([b"2"], 1),
        lambda: [command("relearn", "*")],
        lambda: [log.pack(rules({"direction": "up"}))],
    ],
)
def test_a_contained_bug_reaches_the_metrics_once(then):
    def counted():
        return metrics.REGISTRY.get_sample_value("driftwire_detector_errors_total")

    partition, before = Partition(rules()), counted()
    partition.apply(*ingested([b"1"]))
    partition.detect.watch.streams.groups[0].fleet.errors = 2
    for _ in range(2):
        partition.apply(*then())
        metrics.drain(partition.detect.watch.counts)
        assert counted() == before + 2
