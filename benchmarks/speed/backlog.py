"""Flow control: alerts on a live topic behind a backlog, and an asset whose sensors all have one."""

import json
import sys
import threading
import time
from itertools import count, product

import numpy as np

from benchmarks.speed.load import START, singles
from tests.harness.cluster import DRIFTWIRE, until

STREAMS = 1000
# Records, their fields, and numbers of workers. With more fields, detect falls further behind ingest.
BACKLOGS = [(10_000_000, 1, [1, 2]), (2_000_000, 8, [1])]
SENSORS, SENSOR_RECORDS = 200, 50_000
PROBE_SECONDS = 0.1
UNPACED = [
    sys.executable,
    "-c",
    "from driftwire.agents.ingest import flow; flow.LEAST_WINDOW_BYTES = 1 << 60\n"
    "from driftwire.pipeline.cli import main; main()",
]


def _fill(app, records):
    producer = app.producer(**{"linger.ms": 20, "delivery.report.only.error": True})
    for number, (topic, key, value) in enumerate(records):
        producer.produce(topic, value, key)
        if number % 200_000 == 0:
            producer.flush()  # or its queue fills up
    producer.flush()


def _drain(workers, readings):
    """Seconds from the first reading that is processed to the last of so many."""

    def done():
        time.sleep(0.2)
        return sum(worker.metric("readings_total") for worker in workers)

    until(done, "the first readings", 300)
    started = time.monotonic()
    until(lambda: done() >= readings, "the backlog to drain", 900)
    return time.monotonic() - started


def _probed(app, topic, work):
    """What `work` returns, and the delays of the alerts of readings out of bounds that are sent meanwhile."""
    producer, consumer, done = app.producer(**{"linger.ms": 0}), app.consumer(), threading.Event()
    consumer.assign(app.partitions(app.config.output_topics["alerts"].__eq__))
    sent, delays = {}, []

    def send():
        for number in count():
            sent[f"probe-{number}"] = time.monotonic()
            producer.produce(topic, b'{"probe":2}', f"probe-{number}")
            if done.wait(PROBE_SECONDS):
                return

    def listen():
        while sent or not done.is_set():
            message = consumer.poll(0.1)
            if message and (when := sent.pop(json.loads(message.value())["key"], None)):
                delays.append(time.monotonic() - when)

    threads = [threading.Thread(target=job, daemon=True) for job in (send, listen)]
    for thread in threads:
        thread.start()
    result = work()
    done.set()
    for thread in threads:
        thread.join(120)
    assert not sent, "some alerts never came"
    consumer.close()
    return result, delays


def _behind(app, old, records, workers, command):
    live, profile = app.create("live"), {"bounds": {"probe": {"max": 1}}}
    app.configure(kafka={"partitions": 8}, profile=profile, sources=[{"topics": [old, live]}])
    started = [app.start(command=command) for _ in range(workers)]
    until(lambda: all(worker.metric("partitions", stage="detect") for worker in started), "a share", 300)
    left = records - sum(worker.ready().metric("readings_total") for worker in started)
    seconds, delays = _probed(app, live, lambda: _drain(started, records))
    return (
        f"{left / seconds:,.0f} a second; {len(delays)} live alerts took a median of "
        f"{np.median(delays):.2f} s, and at most {max(delays):.2f} s"
    )


def backlog(new_app):
    for records, fields, counts in BACKLOGS:
        with new_app() as store:
            old = store.create("old", partitions=8)
            _fill(store, ((old, *record) for record in singles(STREAMS, records // STREAMS, fields=fields)))
            for workers, (window, command) in product(counts, [("off", UNPACED), ("on", DRIFTWIRE)]):
                with new_app() as app:
                    yield (
                        f"{records:,} records of {fields} field(s), {workers} worker(s), window {window}",
                        _behind(app, old, records, workers, command),
                    )
            store.delete(old)


def asset_backlog(new_app):
    with new_app() as app:
        topics = [app.topic(f"f{number}") for number in range(SENSORS)]
        app.create_topics(*topics)
        noise = np.random.default_rng(1).normal
        _fill(
            app,
            (
                (topic, None, b'{"time":%d,"value":%.4f}' % (START + 60 * index, value))
                for topic in topics
                for index, value in enumerate(noise(20, 1, SENSOR_RECORDS).tolist())
            ),
        )
        app.configure(assets={"machine": {"from": [{"topic": app.topic("{field}")}]}})
        worker = app.start().ready()
        started = time.monotonic()
        _drain([worker], SENSOR_RECORDS)
        yield (
            f"One asset of {SENSORS} topics, each with a backlog of {SENSOR_RECORDS:,} records",
            f"{SENSORS * SENSOR_RECORDS / (time.monotonic() - started):,.0f} a second; "
            f"{worker.metric('readings_total'):,.0f} rows, {worker.metric('late_readings_total'):,.0f} late; "
            f"at most {worker.peak_memory() / 2**20:,.0f} MB",
        )
