"""One worker with many streams: the steady state, the close of an hour, a common change and a crash."""

import threading
import time
from contextlib import contextmanager
from itertools import islice

import numpy as np

from benchmarks.speed.live import CHUNK, delays, gateways, send_live
from benchmarks.speed.load import RUNS, START, feed, hundreds, running, singles
from driftwire.detectors.fleet.settings import WINDOW
from tests.harness.cluster import until

STREAMS = 100_000
PERIOD = 600  # seconds between readings, so that the streams have days behind them and often close an hour
TRAINED = 600  # readings of each stream
LIVE = TRAINED + RUNS * WINDOW  # the first round that is sent at a steady rate


@contextmanager
def _memory(worker):
    """A list that grows by the worker's memory ten times a second."""
    sizes, done = [worker.memory()], threading.Event()

    def watch():
        while not done.wait(0.1):
            sizes.append(worker.memory())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield sizes
    finally:
        done.set()
        watcher.join()


@contextmanager
def _rise(worker, metric, **labels):
    """A list that gets the rise of a metric."""
    rise, before = [], worker.metric(metric, **labels)
    yield rise
    rise.append(worker.metric(metric, **labels) - before)


def fleet(new_app):
    # A fetch of one partition holds fewer readings than there are streams, so no batch has a stream twice.
    with running(new_app, source_partitions=1) as (app, topics):
        (worker,) = app.workers
        with _memory(worker) as sizes, _rise(worker, "rebalances_total") as rebalances:
            _train(app, topics, STREAMS)
            yield from _steady(app, topics, new_app, STREAMS, RUNS, WINDOW)
            yield from _through_hours(app, topics)
            yield _per_stream(sizes, STREAMS)
            changed = singles(STREAMS, 10, LIVE + RUNS * WINDOW, level=lambda index: 50, period=PERIOD)
            with _rise(worker, "events_total", type="confirmed") as confirmed:
                cost = feed(app, topics, changed)
        yield "all streams change together", f"{confirmed[0]:,.0f} confirmations in {cost.wall:.0f} s"
        yield "rebalances through all that", f"{rebalances[0]:.0f}"
        yield "with an alert open on each", _per_stream(sizes, STREAMS)[1]
        yield from _crash(app, STREAMS)


def takeover(new_app):
    """A kill as a backlog ends, which is when a replay is longest, while readings and steps go on."""
    with running(new_app, source_partitions=1) as (app, topics):
        _train(app, topics, STREAMS)
        for run in range(RUNS):
            first = TRAINED + run * 200
            feed(app, topics, singles(STREAMS, 50, first, period=PERIOD))
            app.workers[-1].kill()
            killed, heir = time.monotonic(), app.start()
            keys = {b"sensor-%06d" % number for number in range(run * 100, run * 100 + 100)}
            stepped = singles(run * 100 + 100, 10, first + 50, level=lambda index: 50, period=PERIOD)
            app.produce((topics[0], key, value) for key, value in stepped if key in keys)
            heir.ready()
            restored = time.monotonic() - killed
            until(lambda heir=heir: heir.metric("events_total", type="alert") >= 100, "the alerts", 900)
            yield (
                f"from SIGKILL to alerts from every partition, at {STREAMS:,} streams on an empty disk",
                f"{time.monotonic() - killed:.0f} s, with the state back after {restored:.0f} s, and "
                f"{heir.metric('readings_total'):,.0f} readings replayed",
            )


def a_million(new_app):
    """It needs 23 GB of memory and 30 GB of disk. To save time, each stream has only 200 readings."""
    streams, trained, rounds = 1_000_000, 200, 12
    with running(new_app, source_partitions=1) as (app, topics):
        (worker,) = app.workers
        with _memory(worker) as sizes:
            for first in range(0, trained, 100):
                feed(app, topics, hundreds(streams, 1, first, period=PERIOD), compression="lz4")
            cost = feed(app, topics, singles(streams, rounds, trained, period=PERIOD))
        yield (
            f"{streams:,} streams, interleaved, with checkpoints",
            f"{cost.rate:,.0f} readings per CPU-second",
        )
        yield _per_stream(sizes, streams)
        checkpoints, written = (
            worker.metric("checkpoint_seconds_count"),
            worker.metric("changelog_bytes_total"),
        )
        yield "checkpoints of a partition, so far", f"{checkpoints:.0f}, with {written / 1e9:.1f} GB"
        yield from _crash(app, streams)
        yield "the heir's memory", f"{app.workers[-1].peak_memory() / 1e9:.1f} GB at the peak"


def _train(app, topics, streams):
    for first in range(0, TRAINED, 100):
        feed(app, topics, hundreds(streams, 1, first, period=PERIOD), compression="lz4")


def _per_stream(sizes, streams):
    last = np.median(sizes[-len(sizes) // 10 :])  # the first samples lack streams
    usual, peak = ((size - sizes[0]) / streams / 1000 for size in (last, max(sizes)))
    return "memory per stream above the idle worker", f"{usual:.1f} KB; {peak:.1f} KB at the peak"


def _steady(app, topics, new_app, streams, runs, rounds):
    """Runs of 1,000 streams come in between, as a shared machine's speed drifts by the minute."""
    (worker,), rates, size = app.workers, [], 0
    with running(new_app) as small, _rise(worker, "changelog_bytes_total") as written:
        _train(*small, 1000)
        for run in range(runs):
            cpu = worker.cpu_seconds()  # with the pauses, in which checkpoints go on
            cost = feed(app, topics, singles(streams, rounds, TRAINED + run * rounds, period=PERIOD))
            few = feed(*small, singles(1000, 2000, TRAINED + run * 2000, period=PERIOD))
            rates.append((cost.readings / (worker.cpu_seconds() - cpu), few.rate))
            size += cost.input_bytes
    many, few = np.median(rates, axis=0)
    yield (
        f"{streams:,} streams, interleaved, {streams * rounds:,} readings a run",
        f"{many:,.0f} readings per CPU-second; {many / few:.0%} of the {few:,.0f} at 1,000",
    )
    yield "changelog bytes per input byte, meanwhile", f"{written[0] / size:.2f}"


def _through_hours(app, topics):
    """A round a second. The streams are in step, so all close their hours and their windows together."""
    steps = LIVE + np.arange(STREAMS) * 7919 % STREAMS // 20  # so many streams step in each round
    records = gateways(STREAMS, LIVE, lambda index: 20 + 8 * (index >= steps), PERIOD)
    options = {"streams": STREAMS, "rate": STREAMS, "per_record": CHUNK, "period": PERIOD}
    runs = [
        send_live(app, topics, islice(records, WINDOW * STREAMS // CHUNK), first=first, **options)
        for first in range(LIVE, LIVE + RUNS * WINDOW, WINDOW)
    ]
    yield f"reading to event, at {STREAMS:,} a second", delays(runs)
    yield (
        "in the rounds that close an hour",
        delays(runs, lambda turn: (START + turn * PERIOD) % 3600 < PERIOD),
    )


def _crash(app, streams):
    app.workers[0].kill()
    started, heir = time.monotonic(), app.start()
    until(lambda: heir.get("/readyz")[0] == 200, "the state", 1800)
    restored = time.monotonic() - started
    time.sleep(2)  # until it has seen its lag
    until(lambda: heir.metric("lag_records") == 0, "the replay", 1800)
    assert heir.metric("streams") == streams
    yield (
        "from SIGKILL to the state being back, on an empty disk",
        f"{restored:.0f} s, with start-up and the 10 s session timeout",
    )
    yield (
        "and to having caught up",
        f"{time.monotonic() - started:.0f} s, replaying {heir.metric('readings_total'):,.0f} readings",
    )
