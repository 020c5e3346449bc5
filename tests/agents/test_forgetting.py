"""What is kept for each source topic goes once the topic is long unused, and no sooner."""

import pytest

from driftwire.agents.detect import snapshot
from driftwire.agents.detect.step import TOPIC_MEMORY_MS
from driftwire.schemas import log
from tests.agents.log import ORIGIN, Partition, ingested, rules, tick

HOURS = TOPIC_MEMORY_MS // 3_600_000
IDLE = log.pack(log.Tick(1.0, {}))


def wait(partition, hours):
    for _ in range(hours):
        partition.apply(IDLE, after=3600)


def readings_applied(partition, entries):
    before = partition.detect.watch.counts["readings"]
    partition.apply(*entries)
    return partition.detect.watch.counts["readings"] - before


def test_expired_topics_leave_nothing_behind():
    partition, unused = Partition(rules({"expire_after": "1h"})), Partition(rules({"expire_after": "1h"}))
    for number in range(100):
        origin = ORIGIN._replace(topic=f"sensors.{number}")
        partition.apply(tick(0, topic=origin.topic), *ingested([b"1", b"{broken"], origin=origin))
    unused.apply(IDLE)
    for each in (partition, unused):
        wait(each, HOURS + 1)
    assert partition.detect.watch.streams.topics == {}
    assert list(snapshot.take(partition.detect, True)) == list(snapshot.take(unused.detect, True))


@pytest.mark.parametrize("restarts", [False, True])
def test_a_repeat_is_dropped_long_after_its_stream_expired_and_after_any_outage(restarts):
    partition, entries = Partition(rules({"expire_after": "1m"})), ingested([b"1", b"{broken"])
    assert [event["type"] for event in partition.apply(*entries)] == ["rejected"]
    for hours, expected in ((HOURS - 2, 0), (HOURS - 2, 0), (HOURS + 1, 1)):  # a repeat renews the mark
        wait(partition, hours)
        partition.apply(IDLE, after=400 * 86400)
        if restarts:
            partition.restart()
        assert len(partition.detect.watch.streams) == 0
        assert len(partition.apply(entries[0])) == readings_applied(partition, entries[1:]) == expected


def test_a_topic_with_a_stream_keeps_its_idle_partitions_but_not_its_deleted_namesakes():
    partition = Partition(rules({"expire_after": "365d"}))
    deleted, other = ORIGIN._replace(topic_id="deleted"), ORIGIN._replace(partition=1)
    for origin in (deleted, ORIGIN, other):
        partition.apply(tick(0), *ingested([b"1"], origin=origin), after=1)
    wait(partition, HOURS + 2)
    assert set(partition.detect.deduplicator.marks) == {ORIGIN, other}
    assert list(partition.detect.watch.clocks.topics) == [ORIGIN.topic]
    assert readings_applied(partition, ingested([b"1"]) + ingested([b"1"], origin=other)) == 0


def test_a_stream_keeps_its_own_topics_clock_when_an_earlier_topic_goes():
    profiles = {"default": {"silent_after": "10s"}, "brief": {"expire_after": "1m"}}
    partition = Partition(rules(profiles=profiles, sources=[{"topics": ["brief"], "profile": "brief"}]))
    partition.apply(*ingested([b"1"], origin=ORIGIN._replace(topic="brief")), tick(0), *ingested([b"1"]))
    wait(partition, 2)
    assert partition.detect.watch.streams.topics == {ORIGIN.topic: 0}
    events = [event for _ in range(15) for event in partition.apply(tick(0), after=1)]
    assert [(event["type"], event["topic"]) for event in events] == [
        ("silent", ORIGIN.topic),
        ("alert", ORIGIN.topic),
    ]
