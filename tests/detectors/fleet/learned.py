"""Streams that the second release was given up to `SAVED_AT`. It saved them as `learned-2-*.bin.gz`."""

import numpy as np

HOUR, DAY, STEP = 3600, 86_400, 600
START = 1_772_409_600  # a Monday
SAVED_AT, END = 24 * DAY // STEP, 34 * DAY // STEP
T = STEP * np.arange(END)
TIMES = (START + T) * 10**9


def values(name, is_faulty=False):
    """A fault begins a day after the stream was saved. The legacy generator never changes."""
    random, late = np.random.RandomState(4), is_faulty & (T >= 25 * DAY)
    noise = random.normal(size=END)
    if name == "shop":
        return 12 + 1.5 * noise + 40 * ((T // DAY % 7 < 5) & (abs(T % DAY - 12 * HOUR) < 5 * HOUR) & ~late)
    if name == "compressor":
        is_on = (np.resize([4, 3], 400) * HOUR * random.uniform(0.7, 1.3, 400)).cumsum().searchsorted(T) % 2
        return 15 * (is_on | late) + 0.3 * noise
    if name == "solar":
        return (
            900 * np.maximum(0, -np.cos(2 * np.pi * T / DAY)) * (1 + 0.03 * noise) * (1 - 0.6 * late)
        ).round()
    assert name == "pump"  # it was dead when it was saved
    return (30 + 3 * np.sin(2 * np.pi * T / DAY)) * ((T < 22.5 * DAY) | (T >= 27 * DAY)) + 0.5 * noise


NAMES = "shop", "compressor", "solar", "pump"
