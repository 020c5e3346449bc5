"""Four weeks of a small plant, in which each check of the default profile has something to find."""

from datetime import datetime

import numpy as np

from driftwire.schemas.readings import Reading

HOUR, DAY, STEP = 3600, 86_400, 600
START = 1_772_406_000  # Monday, 2 March 2026, at midnight in Berlin, where the clocks change on day 27
HOLIDAY, NO_START = 17, 22  # days
YEAR_2099 = 4_080_000_000
PROFILE = {
    "time_zone": "Europe/Berlin",
    "holidays": ["2026-03-19"],
    "angles": ["heading"],
    "missing_values": [-9999],
    "bounds": {"pressure": {"min": 2, "max": 10}},
    "false_alarm_every": "3650d",
}
# The stream, the type of event, the kind of change and the day on which it is raised.
FAULTS = [
    ("shop", "confirmed", "level", NO_START),
    ("compressor", "confirmed", "cycle", 20),
    ("silo", "confirmed", "trend", 21),
    ("pump", "spike", "level", 12),
    ("pump", "confirmed", "level", 18),
    ("pump", "recovered", "level", 18),
    ("boiler", "confirmed", "bound", 15),
    ("boiler", "recovered", "bound", 16),
    ("boiler", "confirmed", "missing", 24),
    ("vane", "confirmed", "level", 21),
]


def _sensors(t):
    random, day, hour = np.random.default_rng(5), t / DAY, t % DAY / HOUR

    def noise(sd):
        return random.normal(0, sd, len(t))

    def during(first, last):
        return (first <= day) & (day < last)

    def cycle(*hours):
        return (np.resize(hours, 1000) * HOUR * random.uniform(0.7, 1.3, 1000)).cumsum().searchsorted(t) % 2

    works = (t // DAY % 7 < 5) & (hour >= 6) & (hour < 17) & ~np.isin(t // DAY, [HOLIDAY, NO_START])
    running, short_cycling = cycle(4, 3), cycle(1, 0.7)
    return {
        "shop": {"power": 12 + 40 * works + noise(1.5)},
        "compressor": {"current": 15 * np.where(day < 20, running, short_cycling) + noise(0.3)},
        "silo": {"level": 12 * day - 24 * np.maximum(day - 21, 0) + noise(1)},
        "pump": {"flow": 30 + 40 * (t == 12 * DAY) - 15 * during(18.5, 18.85) + noise(0.5)},
        "boiler": {
            "pressure": 6 + 5 * during(15, 16) + noise(0.1),
            "temp": np.where(day >= 24, np.nan, 70 + noise(0.3)),
        },
        "vane": {"heading": (2 - 60 * (day >= 21) + noise(5)) % 360},
        "probe": {"temp": np.where(random.random(len(t)) < 0.05, -9999, 20 + noise(1))},
    }


def readings(topic):
    """(topic, reading) pairs, as they are sent: with a gap, repeats and two wrong dates."""
    t = np.arange(0, 28 * DAY, STEP)
    sensors, daily = _sensors(t), DAY // STEP
    order = np.r_[
        : 9 * daily,
        np.arange(9 * daily, 10 * daily).repeat(2),
        10 * daily : 14 * daily,
        11 * daily : 13 * daily,
        14 * daily : 26 * daily,
        27 * daily : 28 * daily,
    ]
    times = START + t
    times[[7 * daily + 20, 16 * daily + 20]] = 0, YEAR_2099
    return [
        (topic, Reading(key, int(times[n]) * 10**9, _values(fields, n)))
        for n in order
        for key, fields in sensors.items()
    ]


def _values(fields, n):
    return {name: round(float(values[n]), 3) for name, values in fields.items() if not np.isnan(values[n])}


def assert_found(events):
    """Each fault was raised, and nothing that the profile explains."""
    said = {
        (
            event["key"],
            "recovered" if event.get("recovers") else event["type"],
            field["kind"],
            int(datetime.fromisoformat(event["time"]).timestamp() - START) // DAY,
        )
        for event in events
        if event["type"] in ("confirmed", "spike")
        for field in event["fields"]
    }
    assert said >= set(FAULTS), f"lacks {set(FAULTS) - said}, and has {sorted(said)}"
    days = {key: {day for own, *_, day in said if own == key} for key in ("shop", "vane", "probe")}
    assert (HOLIDAY in days["shop"], days["vane"], days["probe"]) == (False, {21}, set()), sorted(said)
    for key, check in ("shop", "calendar"), ("compressor", "modes"), ("pump", "jump"):
        assert any(check in event.get("detectors", ()) for event in events if event["key"] == key), check
