"""One worker with 100,000 streams: training, the steady state, checkpoints, a common change and a crash."""

import threading
import time
from contextlib import contextmanager
from itertools import islice
from statistics import harmonic_mean

import numpy as np

from benchmarks.speed.live import CHUNK, gateways, send_live
from benchmarks.speed.load import feed, hundreds, running, singles
from detectors.fleet.settings import WINDOW
from tests.harness.cluster import until

STREAMS, TRAINED, STEADY = 100_000, 600, 1200  # the last two in readings of each stream
LIVE_RATE, LIVE_ROUNDS = 200_000, 600  # enough for every partition to be checkpointed


@contextmanager
def _sampled(measure, seconds):
    """A list that grows by a moment and a measurement every so many seconds."""
    samples, done = [(time.monotonic(), measure())], threading.Event()

    def watch():
        while not done.wait(seconds):
            samples.append((time.monotonic(), measure()))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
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
        with _sampled(worker.memory, 0.1) as samples, _rise(worker, "rebalances_total") as rebalances:
            for first in range(0, TRAINED, 300):
                feed(app, topics, hundreds(STREAMS, 3, first))
            yield from _steady(app, topics, new_app)
            yield from _through_checkpoints(app, topics)
            with _rise(worker, "events_total", type="confirmed") as confirmed:
                cost = feed(
                    app, topics, singles(STREAMS, 40, STEADY + WINDOW + LIVE_ROUNDS, level=lambda index: 50)
                )
        yield "all streams change together", f"{confirmed[0]:,.0f} confirmations in {cost.wall:.0f} s"
        yield "rebalances through all that", f"{rebalances[0]:.0f}"
        sizes = [size for _, size in samples]
        usual, peak = ((size - sizes[0]) / STREAMS / 1000 for size in (np.median(sizes), max(sizes)))
        yield "memory per stream above the idle worker", f"{usual:.1f} KB; {peak:.1f} KB at the peak"
        yield from _crash(app)


def _steady(app, topics, new_app):
    """Runs of 1,000 streams come in between, as a shared machine's speed drifts by the minute."""
    (worker,), large, small = app.workers, [], []
    cpu = worker.cpu_seconds()  # with the pauses, in which checkpoints go on
    with _rise(worker, "changelog_bytes_total") as written:
        for first in range(TRAINED, STEADY, 200):
            large.append(feed(app, topics, singles(STREAMS, 100, first)))
            with running(new_app) as other:
                small.append(feed(*other, singles(1000, 4000)).rate)
            large.append(feed(app, topics, singles(STREAMS, 100, first + 100)))
    rate, small_rate = (
        sum(cost.readings for cost in large) / (worker.cpu_seconds() - cpu),
        harmonic_mean(small),
    )
    yield (
        "100,000 streams, interleaved, 60 million readings after training",
        f"{rate:,.0f} readings per CPU-second; {rate / small_rate:.0%} of the {small_rate:,.0f} at 1,000",
    )
    yield (
        "changelog bytes per input byte, meanwhile",
        f"{written[0] / sum(cost.input_bytes for cost in large):.2f}",
    )


def _through_checkpoints(app, topics):
    first, chunks = STEADY + WINDOW, STREAMS // CHUNK
    steps = first + np.arange(STREAMS) * 7919 % STREAMS // 10  # ten streams step in each round
    records = gateways(STREAMS, STEADY, lambda index: 20 + 8 * (index >= steps))
    # Streams that all close their windows in one round would delay events by more than a checkpoint does.
    uneven = enumerate(islice(records, WINDOW * chunks))
    feed(app, topics, (record for n, record in uneven if n // chunks < n % chunks % WINDOW))
    (worker,), records = app.workers, islice(records, LIVE_ROUNDS * chunks)
    with _sampled(lambda: worker.metric("changelog_bytes_total"), 0.5) as samples:
        timed = send_live(
            app, topics, records, streams=STREAMS, first=first, rate=LIVE_RATE, per_record=CHUNK
        )
    moments, written = np.array(samples).T
    before, after = (np.interp(when, moments, written) for when in (timed.sent, timed.arrived))
    met = after - before > 100_000  # pages were written while the event was under way
    yield f"reading to event, at {LIVE_RATE:,} a second", f"{timed.delays(~met)}; {timed.busy:.0%} of a core"
    yield (
        f"and while {(written[-1] - written[0]) / 1e6:.0f} MB of checkpoints were written",
        timed.delays(met),
    )


def _crash(app):
    app.workers[0].kill()
    started, heir = time.monotonic(), app.start().ready()
    restored = time.monotonic() - started
    time.sleep(2)  # until it has seen its lag
    until(lambda: heir.metric("lag_records") == 0, "the replay", 900)
    assert heir.metric("streams") == STREAMS
    yield (
        "from SIGKILL to the state being back, on an empty disk",
        f"{restored:.0f} s, with start-up and the 10 s session timeout",
    )
    yield (
        "and to having caught up",
        f"{time.monotonic() - started:.0f} s, replaying {heir.metric('readings_total'):,.0f} readings",
    )
