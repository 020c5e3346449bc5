"""What the second release had learned is still known to this one."""

import gzip
from pathlib import Path

import pytest

from benchmarks.quality.running import alarms
from driftwire.detectors.fleet import Fleet, Settings
from tests.detectors.fleet.feeding import Sensor, confirmed
from tests.detectors.fleet.learned import DAY, HOUR, NAMES, SAVED_AT, START, TIMES, values


def after_upgrade(name, is_faulty=False):
    fleet = Fleet(Settings())
    saved = gzip.decompress(Path(__file__).with_name(f"learned-2-{name}.bin.gz").read_bytes())
    return Sensor(fleet=fleet, row=fleet.load(saved)).send(
        TIMES[SAVED_AT:], x=values(name, is_faulty)[SAVED_AT:]
    )


@pytest.mark.parametrize("name", NAMES)
def test_there_is_no_false_alarm(name):
    assert alarms(after_upgrade(name), ("confirmed", "spike")) == []


@pytest.mark.parametrize(
    ("name", "against"), [("shop", "calendar"), ("compressor", "mode"), ("solar", "calendar")]
)
def test_a_fault_on_the_next_day_is_found_by_what_was_learned(name, against):
    first, *_ = alarms(after_upgrade(name, is_faulty=True))
    assert 0 < first.time / 1e9 - START - 25 * DAY < 18 * HOUR
    assert first.fields[0].against == against


def test_an_open_change_ends_under_its_episode():
    (repair,) = confirmed(after_upgrade("pump"))
    assert repair.recovers.time / 1e9 - START == pytest.approx(22.5 * DAY, abs=HOUR)
