"""How long `driftwire events` takes to find one stream's events among a million."""

import statistics
import time

from benchmarks.speed.load import RUNS
from driftwire.schemas.events import encode
from tests.harness import telemetry

EVENTS, STREAMS = 1_000_000, 10_000


def finding(new_app):
    with new_app() as app:
        app.configure()
        assert app.run("topics").returncode == 0
        found = telemetry.replayed(app.config, telemetry.spike_and_short_fault("sensors.pumps", "pump"))
        model = next(event for event in found if event["type"] == "confirmed")
        topic, keys = (
            app.config.output_topics["confirmations"],
            (f"pump-{n % STREAMS}" for n in range(EVENTS)),
        )
        records = ((topic, key, encode(model | {"id": str(n), "key": key})) for n, key in enumerate(keys))
        app.produce(records, **{"compression.type": "snappy"})
        seconds = []
        for _ in range(RUNS):
            started = time.monotonic()
            lines = app.run("events", "pump-77", "--json").stdout.splitlines()
            seconds.append(time.monotonic() - started)
            assert len(lines) == EVENTS // STREAMS
        yield f"`events` for one stream among {EVENTS:,} confirmations", f"{statistics.median(seconds):.1f} s"
