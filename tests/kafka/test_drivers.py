"""A turbine whose sensors have a topic each, judged by its wind."""

import re

import numpy as np
import pytest

from benchmarks.quality.context import load
from driftwire.schemas.readings import Reading
from tests.detectors.fleet.test_machines import TIMES, turbine
from tests.harness import machines, telemetry
from tests.harness.cluster import until
from tests.kafka.test_joins import settled

DAY = 144  # readings


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.soak)])
def columns(request):
    """Times, power and wind. A fifth of the power is taken off in the last 4 days."""
    if request.param == "real":
        (real,) = load(request.getfixturevalue("real_data") / "context")["relations", "wind"]
        rows = np.flatnonzero(~np.isnan(real.values).any(axis=1))[: 104 * DAY]
        times, (power, wind) = real.seconds[rows].astype(np.int64) * 10**9, real.values[rows].T
    else:
        times, (wind, power) = TIMES[: 24 * DAY], (values[: 24 * DAY] for values in turbine(0).values())
    return times, power * np.where(np.arange(len(power)) < len(power) - 4 * DAY, 1, 0.8), wind


def test_drivers_are_added_by_a_rolling_restart_and_a_lost_fifth_names_the_power_and_its_driver(app, columns):
    times = columns[0]
    records = [
        Reading("t1", time, {"power": power, "wind": wind})
        for time, power, wind in zip(*(column.tolist() for column in columns), strict=True)
    ]
    app.create_topics(app.topic("t1.power"), app.topic("t1.wind"), partitions=1)

    def start(**profile):
        app.configure(
            sources=[{"topics": app.topic("*")}],
            assets={"turbines": {"from": [{"topic": app.topic("{unit}.{field}")}], "profile": "turbines"}},
            profiles={"turbines": {"grace": 1, **profile}},
        )
        return app.start()

    def produce(part):
        app.produce(telemetry.records(machines.apart(records[part], app.topic("{key}.{field}"))))
        app.drain()

    def watched():
        lines = app.run("control", "unmute", "*", "--json").stdout.splitlines()
        return [int(re.search(r'"index":\s*(\d+)', line)[1]) + 1 for line in lines]

    first_days = machines.apart(records[: 3 * DAY], app.topic("{key}.{field}"))
    app.produce(telemetry.records(first_days))
    old = start()
    until(lambda: old.ready().metric("readings_total") >= 3 * DAY, "the first days")
    new = start(drivers=["wind"])
    settled(app, old, new)
    old.stop()
    produce(slice(3 * DAY, None))
    until(lambda: watched() == [len(records)], "every reading", 60)

    assert [event["reason"] for event in app.events("reconfigured")].count("config") == 1
    alert = app.events("alert")[-1]
    assert (alert["topic"], alert["key"], alert["state"]) == ("turbines", "t1", "open")
    assert [(f["name"], f["direction"], f["against"]) for f in alert["fields"]] == [
        ("power", "down", "drivers")
    ]
    assert re.match(r"power is [12]\d% below what wind predicts", alert["summary"])
    assert np.datetime64(alert["noticed"].rstrip("Z"), "ns").astype(np.int64) >= times[-4 * DAY]
