from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from driftwire import ICI, MODL, SPC, PageHinkley, Signal


@pytest.mark.parametrize(
    ("detector", "readings", "message"),
    [
        (ICI, np.zeros((5, 2)), "must have 1 field"),
        (MODL, np.zeros((5, 2, 2)), "must have the shape"),
        (MODL, [[1, 2], [3]], "must be numbers"),
        (ICI, ["1.5"], "must be numbers"),
        (ICI, [1j], "must be numbers"),
        (ICI, 1.5, "must have the shape"),
        (SPC, [0, 1, 0.5], "only 0 .* not 0.5"),
    ],
)
def test_unusable_readings_are_refused(detector, readings, message):
    with pytest.raises(ValueError, match=message):
        detector().update_many(readings)


def test_the_first_reading_fixes_the_width():
    detector = MODL()
    detector.update([1, 2, 3])
    with pytest.raises(ValueError, match="must have 3 field"):
        detector.update(1.0)


def test_any_layout_and_type_of_array_is_read_alike():
    readings = np.random.default_rng(0).integers(0, 50, (1200, 2))
    readings[700:] += 30
    expected = MODL().update_many(readings.astype(float)).changes
    assert expected
    for form in (
        readings,
        np.asfortranarray(readings, float),
        np.repeat(readings, 2, 0)[::2],
        readings.tolist(),
    ):
        assert MODL().update_many(form).changes == expected


def test_no_readings_change_nothing():
    detector = MODL()
    assert detector.update_many([]).changes == []
    assert (detector.readings, detector.score, detector.contributions) == (0, None, ())


def test_only_an_alarm_is_true():
    assert [signal for signal in Signal if signal] == [Signal.ALARM]


def test_detectors_with_the_same_parameters_are_not_the_same():
    assert len({PageHinkley(), PageHinkley()}) == 2


def test_times_may_be_seconds_or_dates():
    readings, seconds = np.random.default_rng(0).normal(size=600), 1_700_000_000 + np.arange(600)
    dates = [datetime.fromtimestamp(second, UTC) for second in seconds.tolist()]
    forms = (seconds.astype("datetime64[s]"), dates, [date.replace(tzinfo=None) for date in dates])
    expected = MODL(window="1m").update_many(readings, seconds).scores
    assert np.isfinite(expected).sum() == 5
    for times in forms:
        scores = MODL(window=timedelta(minutes=1)).update_many(readings, times).scores
        np.testing.assert_array_equal(scores, expected)


@pytest.mark.parametrize("time", [None, np.nan, 1.7e12, "noon", np.datetime64("NaT"), datetime(9999, 1, 1)])
def test_a_duration_needs_usable_times(time):
    with pytest.raises(ValueError, match="time"):
        MODL(window="1m").update(1.0, time)
