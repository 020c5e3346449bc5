"""The example consumer in docs/events.md, and the schemas against what a worker really publishes."""

import asyncio
import json
import re
import signal
import subprocess
import sys
from contextlib import closing

import pytest
import yaml
from jsonschema import Draft7Validator

from driftwire import parse_event, subscribe
from driftwire.pipeline.local.broker import free_port
from driftwire.schemas.events import OUTPUT_OF
from tests.harness import telemetry
from tests.harness.cluster import ROOT, environment, until


def test_the_example_prints_each_committed_confirmation_and_all_events_fit_the_schemas(app):
    app.configure(profile={"silent_after": 1, "classifier": True, "scores": True})
    topic, confirmations = app.create("pumps"), app.config.output_topics["confirmations"]
    app.create_topics(confirmations)
    producer = app.producer(**{"transactional.id": f"{app.name}-crashed"})
    producer.init_transactions()
    producer.begin_transaction()
    aborted = {"id": "1", "type": "confirmed", "topic": "", "key": "", "index": 0, "summary": "aborted"}
    aborted["time"] = "2026-03-01T10:00:00Z"
    producer.produce(confirmations, json.dumps(aborted))
    producer.flush()
    producer.abort_transaction()

    readings = [(topic, reading._replace(label="a")) for _, reading in telemetry.fleet([topic], 2, 800)]
    readings += telemetry.spike_and_short_fault(topic, "s2")
    app.produce([(topic, None, b"\xff"), *telemetry.records(readings)])
    app.start().ready()
    until(lambda: len(app.events("silent")) == 3, "the streams to fall silent")
    app.produce(telemetry.records(readings[-1:]))
    assert app.run("control", "relearn", "s0").returncode == 0
    app.drain()

    folder = ROOT / "docs/schemas"
    values = Draft7Validator(json.loads((folder / "event.schema.json").read_text()))
    headers = yaml.safe_load((folder / "asyncapi.yaml").read_text())["components"]["schemas"]["Headers"]
    events = []
    for record in app.records(*app.config.output_topics.values()):
        events.append(json.loads(record.value()))
        values.validate(events[-1])
        assert set(headers["required"]) <= dict(record.headers()).keys() <= headers["properties"].keys()
    assert {event["type"] for event in events} >= OUTPUT_OF.keys() - {"cleared"}
    assert any(event.get("recovers") for event in events)

    assert {event.id for event in subscribe(config=app.config_path, from_start=True, timeout=1)} >= {
        event["id"] for event in events
    }
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/events.md").read_text(), re.DOTALL)[1]
    assert len(example.splitlines()) == 3
    confirmed = [parse_event(json.dumps(e)) for e in events if e["type"] == "confirmed"]
    with subprocess.Popen(
        [sys.executable, "-u", "-c", example],
        env=environment(DRIFTWIRE_CONFIG=str(app.config_path)),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as consumer:
        try:
            printed = {consumer.stdout.readline() for _ in confirmed}
            consumer.send_signal(signal.SIGINT)
            assert consumer.communicate(timeout=30)[1].splitlines()[-1] == "KeyboardInterrupt"
        finally:
            consumer.kill()
    assert printed == {f"{e.time} {e.key!r} {e.summary!r}\n" for e in confirmed}


def test_a_subscription_begins_at_the_call_and_a_group_goes_on_where_it_stopped(app):
    topic = app.config.output_topics["health"]
    app.create_topics(topic)

    def publish(*names, kind="silent"):
        event = {"type": kind, "topic": "t", "key": "k", "time": "2026-03-01T10:00:00Z", "summary": ""}
        app.produce([(topic, b"k", json.dumps({**event, "id": name, "index": 0})) for name in names])

    def subscribed():
        return subscribe("silent", config=app.config_path, group=f"{app.name}-mine", timeout=1)

    async def in_a_notebook():
        return [event.id for event in subscribed()]

    publish("before")
    subscription = subscribed()
    publish("a", "b")
    publish("other", kind="resumed")
    assert [event.id for event in subscription] == ["a", "b"]
    publish("c")
    with closing(subscribed()) as subscription:
        assert next(subscription).id == "c"  # and it is not dealt with
    assert asyncio.run(in_a_notebook()) == ["c"]
    assert list(subscribed()) == []


def test_subscribe_names_what_is_wrong(tmp_path):
    with pytest.raises(ValueError, match="'confirmed'"):
        subscribe("confirmd")
    with pytest.raises(ValueError, match="cannot read"):
        subscribe(config=tmp_path / "absent.yaml")
    with pytest.raises(ConnectionError, match="nothing answers"):
        subscribe(broker=f"127.0.0.1:{free_port()}")
