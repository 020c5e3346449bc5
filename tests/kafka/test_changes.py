"""Configs and stored state that change between one worker and the next."""

from collections import Counter

import orjson
import pytest
from confluent_kafka.admin import ConfigResource, NewPartitions

from tests.harness import telemetry


def test_a_rolling_restart_with_a_changed_profile_corrupts_nothing(app):
    topic = app.create("pumps", partitions=3)
    records = telemetry.records(telemetry.fleet([topic], 12, 2400, every=1000))
    old = app.start().ready()
    app.produce(records[:6000])
    app.drain()
    app.configure(profile={"direction": "down", "detectors": ["page_hinkley", "adwin"]})
    new = app.start().ready()
    app.produce(records[6000:7200])
    app.drain()
    old.kill()
    app.produce(records[7200:7500])
    new.ready()
    app.drain()
    app.produce(records[7500:])
    app.drain()

    events = app.events()
    assert len({event["id"] for event in events}) == len(events)
    every_stream_once = {f"s{number}": 1 for number in range(12)}
    assert Counter(e["key"] for e in events if e.get("reason") == "config") == every_stream_once
    confirmed = [event for event in events if event["type"] == "confirmed"]
    assert Counter(event["key"] for event in confirmed) == every_stream_once
    assert all(e["fields"][0]["direction"] == "down" and 1650 < e["index"] < 2050 for e in confirmed)


def refusal(worker):
    assert worker.process.wait(120) in (1, 2)
    assert "Traceback" not in worker.log
    return worker.log.splitlines()[-1]


def test_another_count_of_partitions_is_refused(app):
    app.start().ready().stop()
    app.configure(kafka={"partitions": 6})
    assert "has 4 partitions, but kafka.partitions is 6" in refusal(app.start())
    grown = [NewPartitions(topic, 6) for topic in (app.config.log_topic, app.config.changelog_topic)]
    for done in app.admin.create_partitions(grown).values():
        done.result()
    message = refusal(app.start())
    assert "the saved state is for 4 internal partitions" in message
    assert "another `app` name" in message


def test_state_from_a_newer_release_is_refused(app):
    app.start().ready().stop()
    producer = app.producer()
    producer.produce(app.config.changelog_topic, orjson.dumps({"version": 99}), b"manifest", partition=2)
    producer.flush()
    message = refusal(app.start())
    assert "newer driftwire (format 99" in message
    assert "Upgrade this worker" in message


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_changelog_that_would_lose_state_is_refused(app, policy):
    app.create_topics(app.config.changelog_topic, partitions=4, cleanup_policy=policy)
    result = app.run("topics")
    assert result.returncode == 2
    assert f"cleanup.policy={policy}; set it to compact" in result.stderr


def test_replication_and_retention_follow_the_config(app):
    app.configure(kafka={"replication_factor": 3})
    assert "replication factor" in app.run("topics").stderr.lower()
    app.configure(kafka={"retention": "2d", "event_retention": "1h"})
    assert app.run("topics").returncode == 0
    for topic, hours in ((app.config.log_topic, 48), (app.config.output_topics["warnings"], 1)):
        (found,) = app.admin.describe_configs([ConfigResource("topic", topic)]).values()
        assert found.result()["retention.ms"].value == str(hours * 3_600_000)


def test_a_worker_stops_when_its_log_is_deleted_and_the_next_goes_on_from_the_checkpoint(app):
    readings = telemetry.fleet([app.create("pumps")], 6, 1200)
    first = app.start()
    app.produce(telemetry.records(readings[:4200]))
    app.drain()
    first.stop()
    second = app.start().ready()
    app.delete(app.config.log_topic)
    assert f"{app.config.log_topic} was deleted" in refusal(second)
    app.produce(telemetry.records(readings[4200:]))
    app.start().ready()
    app.drain()
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))
