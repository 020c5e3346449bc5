"""Records to measure with, and the measuring of workers."""

import time
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from tests.harness.cluster import until

START = 1_770_000_000
RUNS = 3  # of which a figure is the median


def singles(streams, rounds, first=0, fields=1, level=lambda index: 20, period=1):
    """One reading per record, a reading of every stream in turn. With one field, a record has 70 bytes."""
    random = np.random.default_rng(first)
    keys = [b"sensor-%06d" % number for number in range(streams)]
    template = b'{"key":"%%s","time":%%d,"values":{%s}}' % _members(fields)
    for index in range(first, first + rounds):
        rows = random.normal(level(index), 1, (streams, fields)).tolist()
        millis = (START + index * period) * 1000
        yield from ((key, template % (key, millis, *row)) for key, row in zip(keys, rows, strict=True))


def hundreds(streams, rounds, first=0, fields=1, level=lambda index: 20, period=1):
    """100 readings per record, under the record's key. Streams draw their records from a pool of 200."""
    random = np.random.default_rng(first)
    template = b'{"time":%%d,"values":{%s}}' % _members(fields)
    for index in range(first, first + 100 * rounds, 100):
        millis = [(START + (index + n) * period) * 1000 for n in range(100)]
        pool = [
            b"[%s]" % b",".join(template % (at, *row) for at, row in zip(millis, rows, strict=True))
            for rows in random.normal(level(index), 1, (200, 100, fields)).tolist()
        ]
        yield from (
            (b"sensor-%06d" % n, pool[pick])
            for n, pick in enumerate(random.integers(0, 200, streams).tolist())
        )


def _members(fields):
    return b",".join(b'"flow%s":%%.4f' % (b"%d" % n if n else b"") for n in range(fields))


@dataclass
class Cost:
    readings: int
    cpu: list[float]  # of each worker
    wall: float
    input_bytes: int

    @property
    def rate(self):
        return self.readings / sum(self.cpu)


def feed(app, topics, records, beside=(), compression="none"):
    """Deal records to the topics in one transaction, so that all appear at once, and measure the workers.

    `beside` are further apps that read those topics.
    """
    workers = [worker for one in (app, *beside) for worker in one.workers if worker.alive]
    options = {"transactional.id": f"{app.name}-load", "transaction.timeout.ms": 900_000, "linger.ms": 20}
    options |= {"delivery.report.only.error": True, "compression.type": compression}
    producer, size = app.producer(**options), 0
    producer.init_transactions()
    producer.begin_transaction()
    for number, (key, value) in enumerate(records):
        producer.produce(topics[number % len(topics)], value, key)
        if number % 50_000 == 0:
            producer.flush()  # or its queue fills up
        size += len(value)
    producer.flush()

    def totals():
        return sum(worker.metric("readings_total") for worker in workers), np.array(
            [w.cpu_seconds() for w in workers]
        )

    (readings, cpu), started = totals(), time.monotonic()
    producer.commit_transaction()
    for one in (app, *beside):
        one.drain(900)
    done, spent = totals()
    return Cost(int(done - readings), (spent - cpu).tolist(), time.monotonic() - started, size)


@contextmanager
def running(
    new_app, workers=1, topics=1, source_partitions=8, source=None, settings=lambda app: {}, **options
):
    """An app with the default config but for `settings`, its source topics, and workers that have settled."""
    with new_app() as app:
        sources = [{"topics": [app.topic("*")], **(source or {})}]
        app.configure(kafka={"partitions": 8, "session_timeout": 10}, sources=sources, **settings(app))
        names = [app.topic(f"load-{number}") for number in range(topics)]
        app.create_topics(*names, partitions=source_partitions)
        started = [app.start(**options) for _ in range(workers)]
        until(
            lambda: all(w.metric("partitions", stage="detect") == 8 // workers for w in started),
            "the workers",
            300,
        )
        for worker in started:
            worker.ready()
        yield app, names
        for worker in app.workers:
            worker.kill()
        made = {*names, *app.config.own_topics} & set(app.admin.list_topics(timeout=30).topics)
        for deleted in app.admin.delete_topics(list(made)).values():
            deleted.result()
