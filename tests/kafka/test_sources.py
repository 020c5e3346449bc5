"""Source topics as they really are."""

import psutil
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from driftwire.schemas.source import FORMATS
from tests.harness import telemetry
from tests.harness.cluster import App, until
from tests.schemas.formats.encode import NEED_A_REGISTRY, SchemaRegistry, encode


@pytest.mark.soak
def test_over_a_thousand_topics_are_spread_over_the_workers(local_kafka, tmp_path):
    with local_kafka() as kafka, App(kafka.address, tmp_path) as app:
        # Listed for each member, these names would not fit the record in which Kafka stores the group.
        names = [f"{number:x>225}" for number in range(1100)]
        app.create(*names)
        workers = [app.start().ready(), app.start()]
        until(
            lambda: [w.metric("partitions", stage="ingest") for w in workers] == [550, 550], "an even share"
        )
        readings = telemetry.fleet([app.topic(name) for name in names], 1100, 200, every=170)
        app.produce(telemetry.records(readings))
        app.drain()
        assert all(worker.metric("records_total") for worker in workers)
        telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_new_topics_new_partitions_and_a_topic_made_again_are_read(app):
    worker = app.start().ready()
    topic = app.create("late")
    readings = telemetry.fleet([topic], 2, 2000)
    records = telemetry.records(readings)

    def expect(count):
        until(lambda: worker.metric("readings_total") == count, f"{count} readings", 60)

    app.produce(records[:600])
    expect(600)
    app.admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
    producer = app.producer()
    until(lambda: len(producer.list_topics(topic).topics[topic].partitions) == 2, "the new partition")
    for _, key, value in records[600:1000]:
        producer.produce(topic, value, key, partition=1)
    producer.flush()
    expect(1000)

    # The worker sleeps through it, and finds a log that is longer than its offset in the old one.
    psutil.Process(worker.process.pid).suspend()
    app.delete(topic)
    app.create("late")
    app.produce(records[1000:3000])
    psutil.Process(worker.process.pid).resume()
    expect(3000)

    app.delete(topic)
    until(lambda: worker.metric("partitions", stage="ingest") == 0, "the topic to be dropped")
    assert topic not in app.admin.list_topics().topics, "the worker had the broker make it again"
    app.create("late")
    app.produce(records[3000:])  # a shorter log this time
    expect(4000)
    app.drain()
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_every_codec_is_read_and_aborted_records_are_not(app):
    topic = app.create("mixed")
    readings = telemetry.fleet([topic], 2, 1500)
    records = telemetry.records(readings)
    spoiler = app.producer(**{"transactional.id": f"{app.name}-spoiler"})
    spoiler.init_transactions()
    for part, codec in enumerate(["none", "gzip", "snappy", "lz4", "zstd"]):
        producer = app.producer(**{"transactional.id": f"{app.name}-{codec}", "compression.type": codec})
        producer.init_transactions()
        own = records[600 * part : 600 * (part + 1)]
        spoiler.begin_transaction()
        for some, commit in ((own[:300], True), (own, False), (own[300:], True)):
            producer.begin_transaction()
            for _, key, value in some:
                producer.produce(topic, value, key)
            producer.flush()
            spoiler.produce(topic, b"1e6", b"s0")  # inside the other's transaction
            spoiler.flush()
            (producer.commit_transaction if commit else producer.abort_transaction)()
        spoiler.abort_transaction()
    worker = app.start()
    app.drain()
    assert worker.metric("readings_total") == 3000
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_records_that_retention_removed_are_reported_and_counted(app):
    topic = app.create("short")
    records = telemetry.records(telemetry.fleet([topic], 1, 100))
    app.produce(records[:10])
    first = app.start()
    app.drain()
    first.stop()
    app.produce(records[10:])
    for done in app.admin.delete_records([TopicPartition(topic, 0, 70)]).values():
        done.result()
    second = app.start()
    app.drain()
    assert second.metric("lost_records_total", stage="ingest") == 60
    assert second.metric("readings_total") == 30
    assert f"DATA LOST: retention removed offsets 10 to 69 of {topic}:0" in second.log


def test_start_latest_skips_only_what_was_there_at_the_first_start(app):
    app.configure(sources=[{"topics": [app.topic("*")], "start": "latest"}])
    topic = app.create("old")
    records = telemetry.records(telemetry.fleet([topic], 1, 600))
    app.produce([*records[:60], (topic, b"bygone", b"1")])
    worker = app.start().ready()
    app.produce(records[60:100])
    app.drain()
    assert worker.metric("readings_total") == 40
    worker.stop()

    app.admin.delete_consumer_groups([app.name])[app.name].result()
    app.produce(records[100:])
    app.admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
    producer = app.producer()
    until(lambda: len(producer.list_topics(topic).topics[topic].partitions) == 2, "the new partition")
    for _ in range(300):
        producer.produce(topic, b"1", b"added", partition=1)
    producer.flush()
    app.produce([(app.create("new"), b"new", b"1")] * 7)
    worker = app.start()
    app.drain()
    assert worker.metric("readings_total") == 500 + 300 + 7


def test_a_grace_period_orders_what_a_keyless_producer_spread(app):
    app.configure(profile={"grace": "3s"})
    topic = app.create("keyless", partitions=4)
    readings = telemetry.fleet([topic], 3, 1200)
    producer = app.producer()
    for number, (_, reading) in enumerate(readings):
        producer.produce(topic, telemetry.as_json(reading), partition=number % 4)
    producer.flush()
    worker = app.start()
    until(lambda: worker.metric("readings_total") == 3600, "the readings to be released")
    app.drain()  # readings are counted before their events are committed
    assert worker.metric("late_readings_total") == 0
    telemetry.assert_same(app.events(), telemetry.replayed(app.config, readings))


def test_every_wire_format_confirms_at_the_same_indices_and_a_registry_is_waited_for(app):
    series = [reading for _, reading in telemetry.fleet([""], 1, 1700, fields=("value",))]
    with SchemaRegistry() as registry:
        extra = {name: {"registry": registry.settings} for name in NEED_A_REGISTRY}
        app.configure(sources=[{"topics": [app.topic(f)], "format": f, **extra.get(f, {})} for f in FORMATS])
        app.create(*FORMATS)
        registry.stop()
        app.produce(
            (app.topic(f), *encode(f, r.key, r.time, r.values["value"])) for f in FORMATS for r in series
        )
        worker = app.start()
        others = 1700 * (len(FORMATS) - len(NEED_A_REGISTRY))
        until(lambda: worker.metric("readings_total") == others, "the formats that need no registry")
        until(lambda: "schema registry" in worker.log, "the warning about the registry")
        registry.start()
        app.drain()
    expected = telemetry.replayed(app.config, [("", reading) for reading in series])
    indices = [event["index"] for event in expected if event["type"] == "confirmed"]
    assert len(indices) == 3
    confirmed = app.events("confirmed", "rejected")
    for name in FORMATS:
        assert [event["index"] for event in confirmed if event["topic"] == app.topic(name)] == indices, name
    assert registry.password not in worker.log
