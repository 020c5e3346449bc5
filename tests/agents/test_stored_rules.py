"""Rules are stored as the user set them, so that releases with other keys can read each other's."""

import orjson
import pytest

from driftwire.schemas import log
from driftwire.schemas.errors import NewerFormat
from tests.agents.log import Partition, entry, ingested, rules
from tests.harness import plant

# What release 0.1.0 stored for the profile {direction: up, classifier: true}.
SPELLED_OUT = {
    "routes": [["sensors.*", "default"]],
    "profiles": {
        "default": {
            "false_alarm_every": 1000000,
            "direction": "up",
            "min_change": 0.0,
            "ignore": [],
            "counters": [],
            "detectors": None,
            "classifier": {},
            "silent_after": None,
            "grace": None,
            "expire_after": 2592000.0,
        }
    },
    "limits": {"streams_per_partition": 125000, "fields_per_partition": 250000},
}


def test_an_entry_holds_only_what_the_user_set():
    given = rules({"direction": "up", "classifier": True, "grace": "2s"})
    packed = log.pack(given)
    assert orjson.loads(packed[8:-4]) == {
        "routes": [["sensors.*", "default"]],
        "profiles": {"default": {"direction": "up", "classifier": {}, "grace": 2.0}},
        "limits": {},
    }
    assert log.unpack(memoryview(packed)) == given


def test_rules_with_every_key_spelled_out_are_the_same_rules_and_reconfigure_nothing():
    old, today = (
        log.unpack(memoryview(entry(b"R", SPELLED_OUT))),
        rules({"direction": "up", "classifier": True}),
    )
    assert old == today
    partition = Partition(old)
    partition.apply(*ingested([b"1"]))
    partition.restart()
    assert partition.apply(log.pack(today)) == []
    assert [event["type"] for event in partition.apply(log.pack(rules()))] == ["reconfigured"]


def test_a_key_of_a_later_release_is_refused_by_name():
    with pytest.raises(NewerFormat, match=r"profiles\.default\.novelty"):
        log.unpack(memoryview(entry(b"R", {"profiles": {"default": {"novelty": 1}}}, checksum=True)))


def test_dates_bounds_and_durations_survive_the_log_and_a_restore():
    given = rules(plant.PROFILE)
    assert log.unpack(memoryview(log.pack(given))) == given
    partition = Partition(given)
    partition.apply(*ingested([b"1"]))
    partition.restart()
    assert partition.apply(log.pack(given)) == []
