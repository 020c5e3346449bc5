"""A topic for each sensor, from one worker to four and back: python -m benchmarks.topics.

Exits 1 unless every reading is processed once, and the events equal those of replay.
"""

import asyncio
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from aiokafka import AIOKafkaProducer

from driftwire.pipeline.local.broker import LocalKafka
from tests.harness import telemetry
from tests.harness.cluster import App, until

FLEETS = 1, 2, 3, 4, 3, 2, 1
READINGS = 40  # of each sensor, under each fleet
PER_RECORD = 10


async def send(app, readings):
    """They flow as the fleet changes. With so many topics, librdkafka took minutes and gigabytes."""
    texts = defaultdict(list)
    for topic, reading in readings:
        texts[topic].append(telemetry.as_json(reading))
    async with AIOKafkaProducer(bootstrap_servers=app.broker, enable_idempotence=True) as producer:
        await producer.client.set_topics(list(texts))
        for first in range(0, READINGS, PER_RECORD):
            records = {
                topic: b"[%s]" % b",".join(own[first : first + PER_RECORD]) for topic, own in texts.items()
            }
            await asyncio.gather(*[await producer.send(topic, record) for topic, record in records.items()])


def shares(workers, topics):
    """The workers' source partitions, once all are ready and have about as many."""
    counts = [int(worker.ready().metric("partitions", stage="ingest")) for worker in workers]
    return sum(counts) == topics and min(counts) > 0.8 * max(counts) and counts


@click.command(help=__doc__)
@click.option("--topics", default=6000, show_default=True)
def main(topics):
    with (
        LocalKafka(java_options=["-Xmx3g"]) as kafka,
        tempfile.TemporaryDirectory() as folder,
    ):
        kafka.wait_until_ready()
        with App(kafka.address, Path(folder)) as app:
            sys.exit(run(app, topics))


def run(app, count):
    names = [f"plant-a.line-3.unit-{number:06}" for number in range(count)]  # 44 characters with the prefix
    for first in range(0, count, 500):
        app.create(*names[first : first + 500])
    until(lambda: len(app.ends(lambda _: True)) == count, "every topic to have a leader", 300)
    length = READINGS * len(FLEETS)
    readings = telemetry.fleet(
        [app.topic(name) for name in names], count, length, every=length - 60, stagger=0.3
    )
    step, workers, sender = READINGS * count, [], ThreadPoolExecutor(1)
    print("| Workers | Seconds until shared | Topics of each |\n|---|---|---|")
    for turn, size in enumerate(FLEETS):
        sending = sender.submit(asyncio.run, send(app, readings[turn * step : (turn + 1) * step]))
        started = time.monotonic()
        if size > len(workers):
            workers.append(app.start())
        else:
            workers.pop(0).stop()
        counts = until(lambda: shares(workers, count), "an even share", 300)
        print(f"| {size} | {time.monotonic() - started:.0f} | {', '.join(map(str, counts))} |", flush=True)
        sending.result()
    app.drain(600)
    expected = telemetry.replayed(app.config, readings)
    outcome = telemetry.differences(app.events(), expected)
    # A stream answers a command with the index of its last reading.
    app.run("control", "unmute", "*")
    app.drain(600)
    processed = [event["index"] + 1 for event in app.events("controlled")]
    outcome["miscounted streams"] = count - processed.count(length)
    print(
        f"{len(readings):,} readings sent, {sum(processed):,} processed, {len(expected):,} events:", outcome
    )
    return any(outcome.values())


main()
