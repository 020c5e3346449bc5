from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.schemas.times import LATEST, format_time, from_epoch, parse_time
from tests.schemas.formats.decoding import TEN


@pytest.mark.parametrize(
    ("text", "after_ten"),
    [
        ("2026-03-01T10:00:00Z", 0),
        ("2026-03-01 10:00", 0),
        ("2026-03-01t15:30:00.25+05:30", 250_000_000),
        ("2026-03-01T02:00:00,1234567899-0800", 123_456_789),
        ("2026-03-01T09:59:60Z", 0),
        ("2026-03-01", -36_000 * 10**9),
        ("1772359200", 0),
        ("1772359200001", 1_000_000),
        ("1772359200000001", 1_000),
        ("1772359200000000001", 1),
        ("1772359200.1", 100_000_000),
        ("1.7723592000005e12", 500_000),
    ],
)
def test_parsing(text, after_ten):
    assert parse_time(text) == TEN + after_ten


@pytest.mark.parametrize(
    "text",
    ["", "2026-02-30", "2026-03-01T24:00:00", "2300-01-01", "03/04/2026", "1e999", "99999999999", "１２"],
)
def test_refusals(text):
    with pytest.raises(ValueError, match=r"^is "):
        parse_time(text)


def test_a_stated_unit_overrules_the_size():
    assert [from_epoch(1500, unit) for unit in ("s", "ms", "us", "ns")] == [
        1500 * 1000**n for n in (3, 2, 1, 0)
    ]


def test_a_fraction_is_written_only_where_there_is_one():
    written = [format_time(TEN + extra)[17:] for extra in (0, 500_000_000, 1_000, 1)]
    assert written == ["00Z", "00.500Z", "00.000001Z", "00.000000001Z"]


@settings(derandomize=True)
@given(st.integers(-LATEST, LATEST))
def test_written_times_agree_with_the_standard_library_and_read_back(time):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time // 1000)
    assert datetime.fromisoformat(format_time(time)) == moment
    assert parse_time(format_time(time)) == time
