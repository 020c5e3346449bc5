"""A record of the internal topic is applied safely, or skipped, or refused as a later release's.

For a long fuzzing run: python -m tests.agents.test_entries ROUNDS
"""

import random
import struct
import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import orjson
import pytest

from driftwire.agents.detect.profiles import check_rules
from driftwire.schemas import events, log
from driftwire.schemas.errors import NewerFormat
from driftwire.schemas.names import Names
from tests.agents.log import ORIGIN, Partition, command, entry, ingested, rules, tick

RECORDS = [
    b'{"key": "a", "values": {"f1": 1.5, "f2": 2}, "label": "on"}',
    '{"key": "größe", "value": 3}'.encode(),
    b'[{"key": "a", "values": {"f1": 4}}, {"key": "b", "value": 1e300}]',
]
PROFILES = {"default": {"silent_after": "2s"}, "held": {"grace": "1s", "detectors": ["page_hinkley"]}}
RULES = rules(profiles=PROFILES, sources=[{"topics": ["held"], "profile": "held"}])
MUTE = {"id": "i", "action": "mute", "key": "*", "topic": "*", "seconds": 5, "profile": None}
ODD_VALUES = [None, True, -1, 0, 1, 2**31, 2**63, 2**64 - 1, -1e308, 0.5, "", "x", [], [[]], {}, {"x": 1}]


def unpack(value):
    return log.unpack(memoryview(value), check_rules)


@pytest.mark.parametrize(
    "value", [b"", b"DW", b"DWELL time=3", b"DWELL " * 9999, b"DW\x09B\x01\0\0\0x", b"{}"], ids=len
)
def test_foreign_bytes_are_no_entry(value):
    with pytest.raises(log.NotAnEntry):
        unpack(value)


@pytest.mark.parametrize(
    ("kind", "head"),
    [
        (b"C", {**MUTE, "action": "snooze"}),
        (b"C", {**MUTE, "field": "flow"}),
        (b"T", {"interval": 1, "caught_up": {}, "more": 1}),
        (b"R", {"profiles": {"default": {"detectors": ["oracle"]}}}),
        (b"R", {"profiles": {"default": {"direction": "sideways"}}}),
        (b"Z", {}),
    ],
)
def test_what_is_not_understood_is_newer_with_a_checksum_and_damaged_without(kind, head):
    with pytest.raises(NewerFormat):
        unpack(entry(kind, head, checksum=True))
    with pytest.raises(log.NotAnEntry):
        unpack(entry(kind, head))


@pytest.mark.parametrize(
    "change",
    [
        {"values": np.array([np.nan])},
        {"values": np.array([1.0, 2.0])},
        {"series_of": np.array([-1])},
        {"series_of": np.array([1])},
        {"labels": ["a", "b"]},
        {"labels": [1]},
        *({"series": Names.of([name])} for name in (b"t\xffk", b"t\xffk\xffa\xffb", b"t\xff\xc3\xff\xa4")),
        {"series": Names.of([b"t\xff%s\xffv" % (b"k" * 1025)])},
    ],
)
def test_unsafe_readings_are_no_entry(change):
    batch = unpack(*ingested([b"1"]))
    with pytest.raises(log.NotAnEntry):
        unpack(log.pack(replace(batch, readings=replace(batch.readings, **change))))


def test_names_at_their_limits_are_read():
    reading = {"key": "ä" * 512, "values": {"ö" * 128: 1}, "label": "l" * 256}
    ((_, found),) = unpack(*ingested([orjson.dumps(reading)])).readings.rows()
    assert (found.key, found.values, found.label) == tuple(reading.values())


def test_a_field_that_is_named_twice_gives_a_dead_letter():
    (packed,) = ingested(RECORDS[:1])
    (letter,) = Partition(RULES).apply(packed.replace(b"f2", b"f1"))
    assert letter["reason"] == "a field is named twice"


def with_odd_value(chance, value):
    """A JSON value with one thing in it replaced or left out."""
    if not isinstance(value, dict | list) or not value or chance.random() < 0.1:
        return chance.choice(ODD_VALUES)
    place = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if chance.random() < 0.1:
        del value[place]
    else:
        value[place] = with_odd_value(chance, value[place])
    return value


def damaged(chance, packed):
    """Changed bytes, a cut, or a head of another shape."""
    data, end, how = bytearray(packed), 8 + int.from_bytes(packed[4:8], "little"), chance.random()
    if how < 0.6:
        for _ in range(chance.choice([1, 1, 3])):
            at = chance.randrange(len(data))
            data[at] = chance.choice([chance.randrange(256), data[at] ^ 1 << chance.randrange(8)])
    elif how < 0.65:
        del data[chance.randrange(len(data)) :]
    else:
        head = orjson.dumps(with_odd_value(chance, orjson.loads(packed[8:end])))
        data[4:end] = struct.pack("<I", len(head)) + head
    return bytes(data)


def fuzz(rounds):
    """Each damaged entry that is accepted must leave a partition that goes on, and that can be restored."""
    chance, outcomes = random.Random(1), Counter()
    rejections, batch = ingested([*RECORDS, b"{broken"], 10)
    others = [
        rejections,
        tick(0),
        command("mute", "a", 5),
        command("profile", "b", profile="held"),
        log.pack(RULES),
    ]
    held = ingested(RECORDS, origin=ORIGIN._replace(topic="held"))
    samples = [*[batch, *held] * 4, *others, *(packed[:-4] for packed in others)]  # the last with no checksum
    first, later = ingested(RECORDS), ingested(RECORDS, 20)
    for _ in range(rounds):
        value = damaged(chance, chance.choice(samples))
        try:
            unpack(value)
        except log.NotAnEntry:
            outcomes["refused"] += 1
            continue
        except NewerFormat:
            assert value[2] > log.VERSION, "only a raised version byte may pass for a later release"
            outcomes["newer"] += 1
            continue
        outcomes["applied"] += 1
        partition = Partition(RULES)
        raised = partition.apply(*first, value)
        partition.restart()
        for event in raised + partition.apply(*later, tick(0), after=3):
            assert events.encode(event) and events.headers(event, "app")
        assert not partition.detect.watch.counts["errors"]
    return outcomes


def test_damaged_entries_are_refused_or_applied_safely():
    outcomes = fuzz(1000)
    assert min(outcomes["refused"], outcomes["applied"]) > 100


if __name__ == "__main__":
    print(fuzz(int(sys.argv[1])))


def test_a_long_text_record_stays_text_where_the_cut_splits_a_character():
    rejection = log.rejection_of(0, 0, "", "why", b"x" + "é".encode() * log.KEPT_BYTES)
    assert (rejection.encoding, rejection.value) == ("utf-8", "x" + "é" * (log.KEPT_BYTES // 2 - 1))
