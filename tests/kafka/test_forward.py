"""`driftwire forward`, between real Kafka and a real Alertmanager or a webhook."""

import json
import subprocess
import uuid
from contextlib import contextmanager

from confluent_kafka import TopicPartition

from driftwire.pipeline.local.broker import die_with_parent
from tests.harness import telemetry
from tests.harness.cluster import environment, until
from tests.pipeline.forwarding.receivers import RealAlertmanager, confirmations, webhook


@contextmanager
def forwarding(app, *arguments, **variables):
    """Gives the process, and a function that reads its log."""
    path = app.folder / f"forward-{uuid.uuid4().hex[:6]}.log"
    command = [*app.command, "forward", "--config", app.config_path, "--log-level", "debug", *arguments]
    with (
        path.open("w") as output,
        subprocess.Popen(
            command, env=environment(**variables), stderr=output, preexec_fn=die_with_parent
        ) as process,
    ):

        def log():
            assert process.poll() in (None, 0), path.read_text()
            return path.read_text()

        try:
            yield process, log
        finally:
            process.kill()
            print(path.read_text())


def stop(process):
    process.terminate()
    assert process.wait(60) == 0


def publish(app, *events):
    """To one partition, so that they stay in order."""
    topic = app.config.output_topics["confirmations"]
    app.produce((topic, b"k", event if isinstance(event, bytes) else json.dumps(event)) for event in events)


def test_a_confirmation_reaches_an_alertmanager_that_was_down_at_first(app):
    alertmanager = RealAlertmanager(app.folder)
    app.produce(telemetry.records(telemetry.fleet([app.create("pumps")], 3, 800)))
    with forwarding(app, "--alertmanager", alertmanager.url) as (_, log):
        until(lambda: "waiting for" in log(), "forward to miss the topics")
        app.start()
        app.drain()
        until(lambda: "cannot be reached" in log(), "a failed delivery")
    confirmed = {event["id"]: event for event in app.events("confirmed")}
    assert len(confirmed) == 3

    with forwarding(app, "--alertmanager", alertmanager.url) as (process, log):  # the first was killed
        until(lambda: "cannot be reached" in log(), "another failed delivery")
        with alertmanager.running():
            until(lambda: log() and alertmanager.active().keys() == confirmed.keys(), "the alerts")
            for name, alert in alertmanager.active().items():
                assert alert["status"]["state"] == "active"
                assert alert["labels"]["key"] == confirmed[name]["key"]
                assert alert["annotations"]["summary"] == confirmed[name]["summary"]
            stop(process)


def test_a_webhook_misses_nothing_across_a_restart_and_a_refusal_becomes_a_dead_letter(app):
    app.create_topics(*app.config.output_topics.values())
    first, refused, delayed, aborted = confirmations()
    first = {**first, "added_later": 1}
    producer = app.producer(**{"transactional.id": app.name})
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(app.config.output_topics["confirmations"], json.dumps(aborted))
    producer.flush()
    producer.abort_transaction()
    publish(app, b"{", {"type": "confirmed"}, {**first, "type": "added_later"}, first, refused, delayed)

    statuses = {refused["id"]: 400, delayed["id"]: 503}
    with webhook(lambda event: statuses.get(event["id"], 200)) as (url, requests):
        (app.folder / "url").write_text(f"{url}/s3cret\n")
        secrets = {"DRIFTWIRE_WEBHOOK_URL_FILE": str(app.folder / "url"), "DRIFTWIRE_FORWARD_TOKEN": "s3cret"}
        for awaited in ("answered 503", f"delivered confirmed {delayed['id']}"):
            with forwarding(app, **secrets) as (process, log):
                until(lambda awaited=awaited: awaited in log(), awaited)
                stop(process)
                assert "s3cret" not in log()
            statuses.clear()

    assert [(body, status) for *_, body, status in requests if status != 503] == [
        (first, 200),
        (refused, 400),
        (delayed, 200),
    ]
    assert {(path, headers["Authorization"]) for path, headers, *_ in requests} == {
        ("/s3cret", "Bearer s3cret")
    }
    (letter,) = map(
        json.loads, (record.value() for record in app.records(app.config.output_topics["dead-letters"]))
    )
    assert json.loads(letter["value"]) == refused
    assert "answered 400" in letter["reason"]
    assert "s3cret" not in letter["reason"]


def test_from_now_skips_the_past_only_once_and_a_loss_to_retention_is_said(app):
    topic = app.config.output_topics["confirmations"]
    app.create_topics(*app.config.output_topics.values())
    past, lost, meanwhile, _ = confirmations()
    publish(app, past)
    with webhook(lambda _: 200) as (url, requests):
        with forwarding(app, "--webhook", url, "--from-now") as (process, log):
            until(lambda: "info: reading " in log(), "forward to join")
            stop(process)
        publish(app, lost, meanwhile)
        for deleted in app.admin.delete_records([TopicPartition(topic, 0, 2)]).values():
            deleted.result()
        with forwarding(app, "--webhook", url, "--from-now") as (_, log):
            until(lambda: "delivered" in log(), "a delivery")
            assert f"EVENTS LOST: retention removed offsets 1 to 1 of {topic}:0" in log()
    assert [body for *_, body, _ in requests] == [meanwhile]


def test_a_removed_marker_is_no_loss_and_an_expired_group_is_said(app):
    topic, group = app.config.output_topics["confirmations"], f"{app.name}.forward"
    app.create_topics(*app.config.output_topics.values())
    first, second, *_ = confirmations()
    producer = app.producer(**{"transactional.id": app.name})
    producer.init_transactions()
    producer.begin_transaction()
    producer.produce(topic, json.dumps(first))
    producer.commit_transaction()
    with webhook(lambda _: 200) as (url, requests), app.consumer(**{"group.id": group}) as onlooker:
        arguments = "--webhook", url, "--group", group
        with forwarding(app, *arguments) as (process, _):
            until(lambda: onlooker.committed([TopicPartition(topic, 0)], 10)[0].offset > 0, "a commit")
            stop(process)
        for deleted in app.admin.delete_records([TopicPartition(topic, 0, 2)]).values():
            deleted.result()
        publish(app, second)
        with forwarding(app, *arguments) as (process, log):
            until(lambda: "delivered" in log(), "a delivery")
            stop(process)
            assert "EVENTS LOST" not in log() and "expired" not in log()
        app.admin.delete_consumer_groups([group])[group].result()
        with forwarding(app, *arguments) as (_, log):
            until(lambda: "delivered" in log(), "the event again")
            assert f"the group {group} is new, or Kafka has expired it" in log()
    assert [body for *_, body, _ in requests] == [first, second, second]
