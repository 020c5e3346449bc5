"""The events and the metric that tell passing things from lasting ones."""

import numpy as np
import orjson
import pytest

from driftwire.agents import metrics
from driftwire.pipeline.clients.validation import checked_event
from driftwire.schemas.config import Config
from driftwire.schemas.events import OUTPUT_OF, headers
from driftwire.schemas.times import format_time
from tests.agents.log import ORIGIN, Partition, command, ingested, rules
from tests.harness.telemetry import START


def records(*offsets, length=2000):
    """Noise with an sd of 1. Each offset is (first index, end, size)."""
    values = np.random.default_rng(2).normal(20, 1, length)
    for first, end, size in offsets:
        values[first:end] += size
    return [
        orjson.dumps({"key": "a", "time": START + n, "flow": value})
        for n, value in enumerate(values.tolist())
    ]


def test_a_spike_is_one_event_on_its_own_topic_and_opens_no_episode():
    (spike,) = Partition(rules()).apply(*ingested(records((600, 601, 30), length=800)))
    assert checked_event(spike) == {
        "id": spike["id"],
        "type": "spike",
        "topic": ORIGIN.topic,
        "key": "a",
        "time": format_time((START + spike["index"]) * 10**9),
        "index": pytest.approx(604, abs=4),
        "change_time": format_time((START + 600) * 10**9),
        "change_index": 600,
        "severity": "critical",
        "fields": [
            {
                "name": "flow",
                "kind": "level",
                "direction": "up",
                "before": pytest.approx(20, abs=2),
                "after": pytest.approx(50, abs=3),
                "contribution": 1,
                "size": pytest.approx(28, abs=5),
                "against": "past",
            }
        ],
        "summary": spike["summary"],
    }
    assert spike["summary"].startswith("flow spiked from ")
    assert Config().output_topics[OUTPUT_OF["spike"]] == "driftwire.spikes"
    assert dict(headers(spike, "driftwire"))["ce_type"] == b"driftwire.spike"


@pytest.mark.parametrize(("size", "severity"), [(-12, "major"), (200, "critical")])
def test_a_spikes_severity_follows_its_size(size, severity):
    events = Partition(rules()).apply(*ingested(records((600, 601, size), length=800)))
    assert [(event["type"], event["severity"]) for event in events] == [("spike", severity)]


def test_a_mute_drops_spikes_while_it_lasts():
    sent, partition = records((600, 601, 30), (1600, 1601, 200)), Partition(rules())
    assert partition.apply(command("mute", "a", seconds=60), *ingested(sent[:1000])) == []
    later = partition.apply(*ingested(sent[1000:], 1000), after=61)
    assert [event["change_index"] for event in later if event["type"] == "spike"] == [1600]


def test_each_recovery_names_the_episode_that_it_undoes_even_across_a_restore():
    sent, partition = records((600, 650, 12), (1400, 1700, -20)), Partition(rules())
    events = partition.apply(*ingested(sent[:1500]))
    partition.restart()
    events += partition.apply(*ingested(sent[1500:], 1500))
    confirmed = [event for event in events if event["type"] == "confirmed"]
    assert [event["change_index"] for event in confirmed] == pytest.approx([600, 650, 1400, 1700], abs=2)
    episodes = [event["episode"] for event in confirmed]
    assert len(set(episodes)) == 4
    assert [event["recovers"] for event in confirmed] == [None, episodes[0], None, episodes[2]]


def test_readings_that_are_sent_again_reach_their_metric_once_and_raise_nothing():
    def counted():
        return metrics.REGISTRY.get_sample_value("driftwire_repeated_readings_total")

    sent, partition, before = records(length=600), Partition(rules()), counted()
    assert partition.apply(*ingested([*sent[:500], sent[499], *sent[450:550]])) == []
    metrics.drain(partition.detect.watch.counts)
    assert counted() == before + 51
    assert partition.apply(*ingested(sent[550:], 601)) == []
    metrics.drain(partition.detect.watch.counts)
    assert counted() == before + 51


def test_a_spike_is_dated_by_the_fields_that_it_lists():
    values = np.random.default_rng(2).normal(20, 1, (800, 2))
    values[600:603, 0] -= 30
    values[602, 1] += 30
    rows = [orjson.dumps({"time": START + n, "a": a, "b": b}) for n, (a, b) in enumerate(values.tolist())]
    (spike,) = Partition(rules({"direction": "up"})).apply(*ingested(rows))
    assert ([field["name"] for field in spike["fields"]], spike["change_index"]) == (["b"], 602)
