"""Readings in, events out."""

import json
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from driftwire.schemas.events import OUTPUT_OF
from driftwire.schemas.readings import Reading
from tests.conftest import soak
from tests.harness import plant, telemetry
from tests.harness.chaos import FAULTY
from tests.harness.cluster import DRIFTWIRE, App, environment, until


@pytest.mark.parametrize("killed", [soak(False, id="steady"), pytest.param(True, id="one killed")])
def test_two_workers_publish_the_events_of_replay(app, killed):
    topic = app.create("pumps", partitions=5)
    readings = telemetry.fleet([topic], 40, 2400, fields=("flow", "temp"))
    records = telemetry.records(readings)
    first, second = app.start(), app.start()
    until(
        lambda: (
            first.metric("partitions", stage="detect") == second.metric("partitions", stage="detect") == 2
        ),
        "a fair share",
    )
    app.produce(records[:40_000])
    until(lambda: first.metric("events_total", type="confirmed"), "the first worker's events")
    app.produce(records[40_000:70_000])
    if killed:
        first.kill()
    app.produce(records[70_000:])
    app.drain()

    csv = app.folder / "pumps.csv"
    rows = (f"{r.key},{r.time // 10**9},{r.values['flow']},{r.values['temp']}\n" for _, r in readings)
    csv.write_text("key,time,flow,temp\n" + "".join(rows))
    replay = app.run("replay", csv, "--json", "--topic", topic)
    telemetry.assert_same(app.events(), [json.loads(line) for line in replay.stdout.splitlines()])


def test_events_have_their_topics_keys_and_headers_and_metrics_count_them(app):
    app.configure(outputs={"confirmations": f"{app.name}-alerts"})
    topic = app.create("pumps")
    readings = telemetry.fleet([topic], 3, 1100)
    bad = [(topic, b"k", b"{broken"), (topic, None, b'{"value": "NaN"}'), (topic, b"k", b"\xff\x00")]
    late = (topic, Reading("s0", telemetry.START * 10**9, {"flow": 20.0}))
    app.produce([*bad, (topic, b"gone", None), *telemetry.records([*readings, late])])
    worker = app.start().ready()
    app.drain()

    records = app.records(*app.config.output_topics.values())
    for record in records:
        event, headers = json.loads(record.value()), dict(record.headers())
        assert record.topic() == app.config.output_topics[OUTPUT_OF[event["type"]]]
        assert (record.key() or b"").decode() == f"{event['topic']}/" * (event["type"] == "alert") + event[
            "key"
        ]
        assert headers["ce_specversion"] == b"1.0"
        assert headers["content-type"] == b"application/json"
        assert (headers["ce_id"].decode(), headers["ce_time"].decode()) == (event["id"], event["time"])
        assert headers["ce_type"].decode() == f"driftwire.{event['type']}"
    assert any(record.topic() == f"{app.name}-alerts" for record in records)
    letters = sorted(app.events("rejected"), key=lambda event: event["offset"])
    assert [(e["topic"], e["partition"], e["offset"]) for e in letters] == [(topic, 0, n) for n in range(3)]
    assert [(e["value"], e["encoding"]) for e in letters[::2]] == [("{broken", "utf-8"), ("/wA=", "base64")]
    assert all(event["reason"] for event in letters)

    assert worker.get("/healthz") == (200, "ok\n")
    assert worker.metric("readings_total") == 3301
    assert worker.metric("events_total") == len(records)
    counted = "rejected_total", "tombstones_total", "late_readings_total", "streams", "lag_records"
    assert [worker.metric(name) for name in counted] == [3, 1, 1, 3, 0]
    assert worker.metric("commit_seconds_count") > 0
    assert worker.metric("recovery_seconds_count") == 4
    families = text_string_to_metric_families(worker.get("/metrics")[1])
    assert {label for family in families for s in family.samples for label in s.labels} == {
        "stage",
        "type",
        "kind",
        "severity",
        "le",
    }


def test_sigterm_saves_the_state_and_hands_over(app):
    topic = app.create("pumps", partitions=2)
    readings = telemetry.fleet([topic], 10, 1400)
    first = app.start(arguments=["--log-format", "json"]).ready()
    app.produce(telemetry.records(readings[:7000]))
    app.drain()
    first.stop()
    assert [json.loads(line)["message"] for line in first.log.splitlines()][-1] == "stopping"
    assert list(first.data_dir.rglob("MANIFEST-*")), "there is no RocksDB"
    assert not app.admin.describe_consumer_groups([app.name])[app.name].result().members

    second = app.start().ready()
    app.produce(telemetry.records(readings[7000:]))
    app.drain()
    assert second.metric("readings_total") == 7000, "it had to replay"
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_every_detector_every_check_and_the_classifier_match_replay_across_restarts(app):
    kinds = ["ici", "ici_window", "page_hinkley", "adwin", "spc", "lsdd", "fcwm"]
    methods = {"detectors": [*kinds, {"type": "modl", "window": "1m"}], "classifier": True}
    topic, plant_topic = app.create("pumps", partitions=2), app.create("plant", partitions=2)
    app.configure(
        sources=[{"topics": [plant_topic], "profile": "plant"}, {"topics": [topic]}],
        profiles={"default": methods, "plant": plant.PROFILE},
    )
    labelled = [
        (topic, reading._replace(label=str(reading.values["temp"] > 20) if number % 5 == 0 else None))
        for number, (_, reading) in enumerate(
            telemetry.fleet([topic], 3, 2400, fields=("flow", "temp"), every=900)
        )
    ]
    weeks = plant.readings(plant_topic)

    def send(first, end):
        """From one hundredth of each topic's readings to another."""
        parts = (own[len(own) * first // 100 : len(own) * end // 100] for own in (labelled, weeks))
        app.produce(record for part in parts for record in telemetry.records(part))

    worker = app.start().ready()
    send(0, 52)  # which ends within the history that is sent again
    app.drain()
    assert worker.metric("repeated_readings_total") > 1000
    worker.stop()
    worker = app.start().ready()
    send(52, 70)
    app.drain()
    send(70, 72)  # the pump's short fault begins
    worker.kill()
    app.start(worker.data_dir).ready()
    send(72, 100)
    app.drain()

    events = app.events()
    assert sum(event["type"] == "prediction" for event in events) > 6000
    plant.assert_found([event for event in events if event["topic"] == plant_topic])
    telemetry.assert_same(events, telemetry.replayed(app.config, labelled + weeks))


def test_a_stream_of_200_fields_fits_kafka(app):
    topic = app.create("wide")
    readings = telemetry.fleet([topic], 1, 1200, fields=[f"field-{n}" for n in range(200)], every=700)
    for part in (readings[:500], readings[500:]):
        worker = app.start().ready()  # on an empty disk each time
        app.produce(telemetry.records(part))
        app.drain()
        worker.stop()
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_send_and_tail_give_the_events_of_replay_on_real_data(app):
    from river.datasets import WaterFlow

    path, topic = WaterFlow().path, app.topic("water")
    assert app.run("topics").stdout.count("created") == len(app.config.own_topics)
    assert app.run("topics").stdout.count("verified") == len(app.config.own_topics)
    assert app.run("send", path, "--topic", topic).stdout == f"sent 1,268 readings to {topic}\n"
    app.start()
    app.drain()
    expected = app.run("replay", path, "--topic", topic, "--json").stdout.splitlines()
    assert any('"confirmed"' in line for line in expected)
    command = [*DRIFTWIRE, "tail", "--json", "--from-start", "--config", app.config_path]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as tail:
        lines = [tail.stdout.readline().strip() for _ in expected]
        tail.terminate()
    telemetry.assert_same(*([json.loads(line) for line in own] for own in (lines, expected)))
    assert tail.returncode == 0


def test_the_probes_tell_of_an_outage_and_sigterm_still_ends_the_worker(local_kafka, tmp_path):
    with local_kafka() as kafka, App(kafka.address, tmp_path) as app:
        worker = app.start(command=FAULTY).ready()  # which counts as stalled sooner
        kafka.stop(gently=False)
        until(lambda: worker.get("/healthz")[0] == 503, "/healthz to fail")
        assert worker.get("/readyz") == (503, "cannot reach Kafka\n")
        worker.stop()
        assert "Traceback" not in worker.log
