"""The windows' rules, seen through the readings that each window holds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.detectors.core.windows import CURSOR, SHAPE, closes
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.memory import record
from driftwire.detectors.methods.registry import method

YEAR_2099 = 4_070_908_800


@kernel
def _cut(shape, cursor, stamps, times, found):
    position = record(cursor, CURSOR)
    for i in range(len(times)):
        if closes(record(shape, SHAPE), position, stamps, times[i]):
            found[i, 0], found[i, 1] = position.start, position.stop


def windows(seconds, **params):
    """Each window, as (the reading that closed it, its first reading, the one after its last)."""
    shape, cursor = method("modl", **params)._shape(), np.zeros(1, CURSOR)
    stamps, found = np.zeros(shape["slots"], np.int64), np.zeros((len(seconds), 2), np.int64)
    _cut(shape.ctypes.data, cursor.ctypes.data, stamps, np.array(seconds, np.int64) * 10**9, found)
    return [(i, start, stop) for i, (start, stop) in enumerate(found.tolist()) if stop]


def test_counts_tumble_unless_there_is_a_hop():
    assert windows([0] * 10, window=4) == [(3, 0, 4), (7, 4, 8)]
    assert windows([0] * 10, window=4, hop=3) == [(3, 0, 4), (6, 3, 7), (9, 6, 10)]


def test_durations_are_aligned_to_the_epoch():
    assert windows(range(30, 190), window="1m") == [(30, 0, 30), (90, 30, 90), (150, 90, 150)]


def test_durations_slide():
    expected = [(20, 0, 20), (40, 0, 40), (60, 0, 60), (80, 20, 80), (100, 40, 100)]
    assert windows(range(101), window="1m", hop="20s") == expected


def test_equal_times_are_all_used():
    assert windows([0] * 25 + [60] * 25 + [120], window="1m") == [(25, 0, 25), (50, 25, 50)]


def test_a_full_window_closes_early():
    assert windows([0] * 55 + [60], window="1m", max_readings=20) == [(19, 0, 20), (39, 20, 40), (55, 40, 55)]


def test_too_few_readings_join_the_next_window():
    assert windows(range(0, 200, 10), window="1m") == [(12, 0, 12)]


def test_a_late_reading_joins_the_open_window():
    seconds = np.arange(181)
    seconds[[70, 130, 131]] = [59, 0, 1]
    assert windows(seconds, window="1m") == windows(range(181), window="1m")


def test_a_gap_closes_the_window_at_the_second_reading_after_it():
    assert windows([*range(30), *range(600, 661)], window="1m") == [(31, 0, 30), (90, 30, 90)]


@pytest.mark.parametrize("hop", [None, "20s"])
@pytest.mark.parametrize("at", [1, 30, 59, 61])
def test_one_reading_from_2099_changes_no_window(at, hop):
    seconds = np.arange(400)
    seconds[at] = YEAR_2099
    assert windows(seconds, window="1m", hop=hop) == windows(range(400), window="1m", hop=hop)


@pytest.mark.parametrize("hop", [None, "20s"])
@pytest.mark.parametrize("wrong", [slice(0, 1), slice(70, 100)])
def test_the_clock_comes_back_after_it_was_misled(wrong, hop):
    seconds = np.arange(400)
    seconds[wrong] = YEAR_2099
    assert windows(seconds, window="1m", hop=hop)[-3:] == windows(range(400), window="1m", hop=hop)[-3:]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    steps=st.lists(
        st.sampled_from([0, 0, 1, 1, 3, -2, 7, -40, 40, 10**7, -(10**7)]), min_size=20, max_size=200
    ),
    hop=st.sampled_from([None, "2s"]),
)
def test_whatever_the_times_every_reading_is_used_and_fits_the_ring(steps, hop):
    reached = 0
    for closer, start, stop in windows(
        np.cumsum(steps), window="6s", hop=hop, min_readings=3, max_readings=9
    ):
        assert start <= reached if hop else start == reached
        assert reached < stop <= closer + 1
        assert 3 <= stop - start <= 9
        assert closer + 1 - start <= 11
        reached = stop
    assert len(steps) - reached < 9
