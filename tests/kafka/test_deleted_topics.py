"""After one of the app's topics was deleted, the alerts topic and the state agree again."""

import json
import sys

import numpy as np

from driftwire.schemas.readings import Reading
from tests.harness import telemetry

UNSAVED = """
from driftwire.agents.delivery import task
task.LEAST_INTERVAL_SECONDS = 1e9
import driftwire.__main__
"""


def send(app, keys, first, end, flow=80):
    noise = np.random.default_rng(first).normal(0, 1, end - first).round(3).tolist()
    readings = [
        (app.topic("pumps"), Reading(key, (telemetry.START + index) * 10**9, {"flow": flow + one}))
        for index, one in enumerate(noise, first)
        for key in keys
    ]
    app.produce(telemetry.records(readings))
    app.drain()


def states(app):
    return {alert["key"]: alert["reason"] or alert["severity"] for alert in app.events("alert")}


def test_open_alerts_are_published_again_once_and_an_open_transaction_holds_no_other_recovery_up(app):
    app.create("pumps")
    topic, worker = app.config.output_topics["alerts"], app.start()
    send(app, "abc", 0, 600)
    send(app, "ab", 600, 700, flow=0)
    assert states(app) == {"a": "critical", "b": "critical"}
    app.delete(topic)
    assert worker.process.wait(60) == 1

    worker = app.start().ready()
    app.drain()
    (incident,) = map(json.loads, app.run("status", "--json").stdout.splitlines())
    assert [alert["key"] for alert in incident["alerts"]] == ["a", "b"]
    send(app, "c", 600, 700, flow=0)
    before = app.events()

    stranger = app.producer(**{"transactional.id": app.name})
    stranger.init_transactions()
    stranger.begin_transaction()
    stranger.produce(topic, b"no alert", b"key")
    stranger.flush()
    worker.stop()
    app.start().ready()
    stranger.abort_transaction()
    app.drain()
    assert sorted(event["id"] for event in app.events()) == sorted(event["id"] for event in before)


def test_alerts_raised_since_the_checkpoint_outlive_the_internal_topic_and_can_end(app):
    app.create("pumps")
    worker = app.start()
    send(app, ["returns", "accepted"], 0, 600)
    worker.stop()
    worker = app.start(command=[sys.executable, "-c", UNSAVED])
    send(app, ["unsaved"], 0, 600)
    send(app, ["returns", "accepted", "unsaved"], 600, 700, flow=0)
    before = app.events()
    app.delete(app.config.log_topic)
    assert worker.process.wait(60) == 1

    app.start().ready()
    assert len(app.events()) == len(before)
    assert app.run("control", "accept", "[au]*").returncode == 0
    send(app, ["returns"], 700, 900)
    assert states(app) == {"returns": "recovered", "accepted": "accepted", "unsaved": "accepted"}
    fault, recovery = (event for event in app.events("confirmed") if event["key"] == "returns")
    assert recovery["recovers"] == fault["episode"]
