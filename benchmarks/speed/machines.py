"""What machines cost: assets of 8 fields with drivers, and groups of 100 siblings."""

import numpy as np

from benchmarks.speed.load import RUNS, START, feed, running
from tests.harness.cluster import until

MACHINES, GROUP = 1000, 100
FIELDS, DRIVERS = 8, 2
PERIOD = 60  # seconds
MINUTES = 500  # of a run. As many again come first, for the first fits.
_READING = b'{"time":%d,"value":%.4f}'


def _loads(first, count):
    """A row for each minute of a run, with so many smooth series."""
    minutes = np.arange(first, first + MINUTES)[:, None]
    lengths, phases = np.random.default_rng(0).uniform([[10], [0]], [[40], [7]], (2, count))
    return 50 + 20 * np.sin(minutes / lengths + phases)


def _records(keys, first, table):
    for minute, row in enumerate(table, first):
        noisy = row + np.random.default_rng(minute).normal(0, 0.5, len(row))
        time = START + minute * PERIOD
        yield from zip(keys, [_READING % (time, value) for value in noisy.tolist()], strict=True)


def _assets(first):
    """A record for each field. Those that are no drivers follow both that are."""
    loads = _loads(first, MACHINES * DRIVERS).reshape(MINUTES, MACHINES, DRIVERS)
    weights = np.c_[np.eye(DRIVERS), np.random.default_rng(1).uniform(0.2, 1, (DRIVERS, FIELDS - DRIVERS))]
    keys = [b"unit-%d/f%d" % (unit, field) for unit in range(MACHINES) for field in range(FIELDS)]
    return _records(keys, first, (loads @ weights).reshape(MINUTES, -1))


def _siblings(first):
    """Each follows its site's load, by a factor of its own."""
    factors = np.random.default_rng(1).uniform(0.8, 1.2, MACHINES)
    keys = [b"site-%d/unit-%d" % divmod(unit, GROUP) for unit in range(MACHINES)]
    return _records(keys, first, np.repeat(_loads(first, MACHINES // GROUP), GROUP, axis=1) * factors)


def _measure(app, topics, records, width):
    (worker,), rates, idle = app.workers, [], app.workers[0].memory()
    for run in range(1 + RUNS):
        cpu, rows = worker.cpu_seconds(), MACHINES * ((run + 1) * MINUTES - 1)
        feed(app, topics, records(run * MINUTES), compression="lz4")
        until(lambda rows=rows: worker.metric("readings_total") >= rows, "the rows to close", 600)
        rates.append(MACHINES * MINUTES * width / (worker.cpu_seconds() - cpu))
    assert worker.metric("streams") == MACHINES and not worker.metric("late_readings_total")
    least, median, most = np.percentile(rates[1:], [0, 50, 100])
    return (
        f"{median:,.0f} records per CPU-second ({least:,.0f} to {most:,.0f}); "
        f"{(worker.memory() - idle) / 1e6:,.0f} MB above the idle worker; "
        f"{worker.metric('events_total', type='confirmed'):.0f} confirmations"
    )


def machines(new_app):
    def assets(app):
        return {
            "assets": {"units": {"from": [{"topic": app.topic("load-0"), "key": "{unit}/{field}"}]}},
            "profiles": {"default": {"drivers": [f"f{number}" for number in range(DRIVERS)]}},
        }

    def siblings(_app):
        return {"profiles": {"default": {"siblings": {"by": "site"}}}}

    with running(new_app, settings=assets) as (app, topics):
        title = f"{MACHINES:,} assets of {FIELDS} fields, {DRIVERS} of them drivers"
        yield title, _measure(app, topics, _assets, FIELDS)
    with running(new_app, source={"tags": "{site}/{unit}"}, settings=siblings) as (app, topics):
        yield f"{MACHINES:,} siblings in groups of {GROUP}", _measure(app, topics, _siblings, 1)
