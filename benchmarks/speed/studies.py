"""Each study yields rows of a table: what was measured, and the figure."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.speed import payloads
from benchmarks.speed.alerts import alerts
from benchmarks.speed.backlog import asset_backlog, backlog
from benchmarks.speed.finding import finding
from benchmarks.speed.fleet import a_million, fleet, takeover
from benchmarks.speed.formats import formats, other_formats
from benchmarks.speed.live import delays, send_live
from benchmarks.speed.load import RUNS, feed, hundreds, running, singles
from benchmarks.speed.machines import machines
from benchmarks.speed.pages import pages
from benchmarks.speed.stalls import drawn_stalls, stalls
from tests.harness import releases
from tests.harness.cluster import ROOT, driftwire

QUIX = ["quixstreams==3.28.1", "river==0.27.0"]


def _quix_python():
    """Quix Streams pins other versions of pydantic and confluent-kafka, so it gets its own environment."""
    folder = Path(sys.prefix) / "quix"
    if not (folder / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *QUIX], check=True)
        (folder / "installed").touch()
    return folder / "bin/python"


def peers(new_app):
    with running(new_app) as (app, topics):
        cost = feed(app, topics, singles(1000, 4000))
        app.workers[0].stop()
        yield (
            "1,000 streams, one reading per record, training included",
            f"{cost.rate:,.0f} readings per CPU-second",
        )
        for name, title, count in (
            ("bare", "bare aiokafka consumer that parses the JSON", cost.readings),
            ("quix", "Quix Streams with River's ADWIN", 1_000_000),
            ("faust", "plain Faust agent with River's ADWIN", 100_000),
        ):
            python = _quix_python() if name == "quix" else sys.executable
            arguments = [
                ROOT / "benchmarks/speed/peers.py",
                name,
                app.broker,
                topics[0],
                str(count),
                app.folder / name,
            ]
            seen, cpu = map(float, subprocess.check_output([python, *arguments], timeout=900).split()[-2:])
            yield title, f"{seen / cpu:,.0f}; driftwire is {cost.rate * cpu / seen:,.2f} times that"


def release(new_app):
    """Against the last release. Both read one topic at once, so a busy machine slows them alike."""
    for title, shape, rounds in (
        ("our JSON, 1 field", payloads.WITH_A_PEER["our JSON, 1 field"], 2000),
        ("our JSON, 8 fields", payloads.WITH_A_PEER["our JSON, 8 fields"], 500),
        ("nested JSON, every record of a new shape", payloads.NEVER_ALIKE, 200),
        ("our JSON, with 19 optional fields", payloads.SPARSE, 30),
    ):
        with running(new_app, source=shape.source) as (app, topics), new_app() as old:
            sources = [{"topics": topics, **shape.source}]
            old.configure(kafka={"partitions": 8, "session_timeout": 10}, sources=sources)
            old.start(command=releases.LAST.command()).ready()
            costs = [
                feed(app, topics, payloads.records(shape, run * rounds, rounds), beside=[old])
                for run in range(RUNS + 1)
            ]
            memory = app.workers[0].memory() / 1e6
        new, old = np.median([cost.readings / 2 / np.array(cost.cpu) for cost in costs[1:]], axis=0)
        yield (
            f"{title}, against commit {releases.LAST.commit}",
            f"{new:,.0f} against {old:,.0f} records per CPU-second; ratio {new / old:.2f}; {memory:.0f} MB",
        )


def shapes(new_app):
    for title, records in (
        ("100 readings per record", hundreds(1000, 60)),
        ("8 fields, one reading per record", singles(1000, 2000, fields=8)),
        ("8 fields, 100 readings per record", hundreds(1000, 20, fields=8)),
    ):
        with running(new_app) as (app, topics):
            yield title, f"{feed(app, topics, records).rate:,.0f} readings per CPU-second"


def latency(new_app):
    streams, seconds = 1000, 30
    # With a topic each, nearly every reading is a request of its own, which is much for one small broker.
    for title, count, rates in (
        ("in one topic", 1, [20_000]),
        ("with a topic each", streams, [5000, 20_000]),
    ):
        with running(new_app, topics=count, source_partitions=8 if count == 1 else 1) as (app, topics):
            rounds = _Rounds(app, topics, streams)
            for rate in rates:
                rounds.live(rate, seconds)  # for the broker's JIT
                runs = [rounds.live(rate, seconds) for _ in range(RUNS)]
                yield f"reading to event: 1,000 streams {title}, {rate:,} a second", delays(runs)
            (worker,) = app.workers
            time.sleep(10)  # for the last checkpoints
            cpu = worker.cpu_seconds()
            time.sleep(30)
            yield (
                "and then idle",
                f"{(worker.cpu_seconds() - cpu) / 30:.1%} of a core, {worker.memory() / 1e6:.0f} MB",
            )


class _Rounds:
    """Streams that learn a level in each run, and then step. Steps of one size would become routine."""

    def __init__(self, app, topics, streams):
        self._app, self._topics, self._streams, self._next, self._level = app, topics, streams, 0, 20

    def live(self, rate, seconds):
        level, rounds = self._level, rate * seconds // self._streams
        feed(self._app, self._topics, hundreds(self._streams, 6, self._next, level=lambda index: level))
        first = self._next + 600
        steps = first + np.linspace(5, rounds - 20, self._streams)[:, None]
        records = singles(
            self._streams, rounds, first, level=lambda index: 4 * level - 3 * level * (index < steps)
        )
        self._next, self._level = first + rounds, 4 * level
        return send_live(self._app, self._topics, records, streams=self._streams, first=first, rate=rate)


def scaling(new_app):
    costs = {}
    for count in (1, 4):
        with running(new_app, count) as (app, topics):
            costs[count] = feed(app, topics, singles(1000, 8000))
            shares = [worker.metric("readings_total") / costs[count].readings for worker in app.workers]
    yield "CPU per reading, from 1 worker to 4", f"{costs[1].rate / costs[4].rate - 1:+.0%}"
    yield (
        "the four workers' shares of readings, and of CPU",
        "; ".join(
            ", ".join(f"{part / sum(parts):.0%}" for part in parts) for parts in (shares, costs[4].cpu)
        ),
    )


def memory(new_app):
    with running(new_app) as (app, topics):
        sizes = []
        for first in range(0, 50_000, 10_000):
            feed(app, topics, hundreds(1000, 100, first))
            sizes.append(f"{app.workers[0].memory() / 1e6:.0f}")
        yield "memory after each 10 million readings of 1,000 streams", ", ".join(sizes) + " MB"


def hostile(new_app):
    bad = [
        b'{"value": 1',
        b"[" * 5000 + b"]" * 5000,
        b"\xff" * 1000,
        b'{"key":"%s","value":1}' % (b"k" * 50_000),
    ]
    with running(new_app) as (app, topics):
        sizes = []
        for _ in range(5):
            feed(app, topics, ((None, bad[number % 4]) for number in range(10_000)))
            sizes.append(f"{app.workers[0].memory() / 1e6:.0f}")
        yield "memory after each 10,000 bad records", ", ".join(sizes) + " MB"


def start_up(new_app):
    with new_app() as app:
        (app.folder / "small.csv").write_text(
            "flow\n" + "".join(f"{20 + n % 7 + 30 * (n > 700)}\n" for n in range(1000))
        )
        for arguments in (["--help"], ["replay", "small.csv"]):
            seconds = []
            for _ in range(6):
                started = time.monotonic()
                driftwire(*arguments, cwd=app.folder).check_returncode()
                seconds.append(time.monotonic() - started)
            yield f"`driftwire {' '.join(arguments)}`, warm", f"{np.median(seconds[1:]):.2f} s"
        app.configure(sources=[{"topics": [app.topic("*")]}])
        replays, workers = [], []
        for run in range(RUNS):  # each with an empty cache of machine code
            started = time.monotonic()
            cold = {"cwd": app.folder, "NUMBA_CACHE_DIR": str(app.folder / f"replay-{run}")}
            driftwire("replay", "small.csv", **cold).check_returncode()
            replays.append(time.monotonic() - started)
            started = time.monotonic()
            worker = app.start(NUMBA_CACHE_DIR=str(app.folder / f"worker-{run}")).ready()
            workers.append(time.monotonic() - started)
            worker.stop()
        yield "a first `replay`, with its compiling", f"{np.median(replays):.0f} s"
        yield "a first worker, until it is ready", f"{np.median(workers):.0f} s"


STUDIES = {
    study.__name__: study
    for study in (
        formats,
        other_formats,
        peers,
        release,
        shapes,
        machines,
        fleet,
        a_million,
        takeover,
        latency,
        alerts,
        backlog,
        asset_backlog,
        scaling,
        memory,
        hostile,
        stalls,
        drawn_stalls,
        start_up,
        finding,
        pages,
    )
}
