"""For plain JSON, the kernels give exactly what the Python decoder gives, and do take the common shapes."""

import json
import random
import struct
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.schemas import limits
from driftwire.schemas.formats.batches import BatchDecoder, batch_decoder
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.source import Source
from driftwire.schemas.times import format_time

PLAIN = Source(topics="t")
SOURCES = [
    PLAIN,
    Source(topics="t", key="a", time="b", label="c", time_unit="ms"),
    Source(topics="t", key="ts", time_unit="ns"),
    Source(topics="t", key="values.a", fields="b"),
]


def records_of(values, key=b"own"):
    return Records.of(
        (n, key, v if isinstance(v, bytes) else v.encode(), 1000 + n) for n, v in enumerate(values)
    )


def agree(records, source=PLAIN, passes=3):
    """Check both paths against each other, bit for bit. Returns how many records the kernels came to take."""
    decoder, left = BatchDecoder(source), set()
    slow = batch_decoder(source, compiled=False)("topic", records)
    expected = list(slow.readings.rows())
    decode = decoder._decode
    decoder._decode = lambda record: left.add(record.timestamp) or decode(record)
    for _ in range(passes):
        left.clear()
        fast = decoder.all("topic", records)
        assert list(fast.readings.rows()) == expected
        assert fast.readings.values.tobytes() == slow.readings.values.tobytes()
        assert set(fast.readings.series) == set(slow.readings.series)
        assert (fast.record_of.tolist(), *fast[2:]) == (slow.record_of.tolist(), *slow[2:])
    return len(records) - len(left)


COMMON = [
    '{"key": "pump-7", "time": "2026-03-01T10:00:00Z", "values": {"temp": 71.20000000000002, "flow": -3}}',
    '{"values":{"a":1e-3,"b":null},"unit":"bar","x":5,"ts":1772359200123,"key":17}',
    '{"key": "Kühler 🔧", "timestamp": 1772359200.25, "on": true, "off": false, "a": "2.5", "s": "ok"}',
    '{"time": "2026-03-01 10:00:00.123456789+05:30", "key": null, "value": 0.0}',
    '[ 1.5 , {"value": 2, "time": 1772359200000000001}, -0.0 ]\r\n',
    "42",
]


def test_the_common_shapes_need_no_python():
    assert agree(records_of(COMMON)) == len(COMMON)
    assert agree(records_of(COMMON, None)) == len(COMMON)


def test_tombstones_rejections_and_unusual_records_keep_their_places():
    values = [b"1", None, b"{", b'{"a": 2, "label": "x"}', b'[3, 4, "?"]', b"5", None]
    records = Records.of((n, None, value, 0) for n, value in enumerate(values))
    readings, record_of, rejected, tombstones = batch_decoder(PLAIN)("topic", records)
    assert (readings.values.tolist(), record_of.tolist()) == ([1, 2, 3, 4, 5], [0, 3, 4, 4, 5])
    assert readings.labels == [None, "x", None, None, None]
    assert ([position for position, _ in rejected], tombstones) == ([2, 4], 2)
    assert agree(Records.of([])) == 0


def _some_fields(rng):
    return {name: rng.choice([rng.random(), None]) for name in "abc"} | {"d": 1}


VARYING = {
    "a key": lambda rng: {"key": f"k{rng.random()}", "a": 1},
    "a number as the key": lambda rng: {"key": rng.randrange(10**9), "a": 1},
    "a text": lambda rng: {"id": f"x{rng.random()}", "a": 1},
    "fields": _some_fields,
    "a field's name": lambda rng: {f"tag{rng.randrange(200)}": 1},
    "an array": lambda rng: [
        {"key": rng.random().hex(), **_some_fields(rng)} for _ in range(rng.randrange(1, 9))
    ],
}


@pytest.mark.parametrize("name", VARYING)
def test_records_that_vary_need_no_python(name):
    rng = random.Random(0)
    values = (json.dumps(VARYING[name](rng)).encode() for _ in range(3000))
    assert agree(Records.of((n, b"own%d" % n, value, n) for n, value in enumerate(values)), passes=4) == 3000


def test_a_fetch_lists_each_series_once():
    records = records_of(json.dumps([{"key": n * 10 + k, "a": k} for k in range(10)] * 2) for n in range(200))
    decode = batch_decoder(PLAIN)
    readings = [decode("topic", records).readings for _ in range(2)][-1]
    assert list(readings.series) == [b"topic\xff%d\xffa" % key for key in range(2000)]
    assert readings.series_of.tolist() == [n * 10 + k % 10 for n in range(200) for k in range(20)]


@pytest.mark.parametrize("past", [0, 1])
def test_at_and_past_the_limits(past):
    values = [
        json.dumps({"key": "k" * (limits.KEY_BYTES + past), "a": 1}),
        json.dumps({f"f{n}": n for n in range(limits.FIELDS_PER_STREAM + past)}),
        json.dumps({"a" * (limits.NAME_BYTES + past): 1}),
        "[1]".ljust(limits.RECORD_BYTES + past),
    ]
    short = json.dumps({"key": "k", "a": 1})  # whose template also fits the first
    values = [short, *values, short]
    assert agree(records_of(values, b"k" * (limits.KEY_BYTES + past))) == (0 if past else 6)
    assert agree(records_of(values)) == (2 if past else 6)


def test_floats_are_correctly_rounded():
    rng = random.Random(0)
    texts = [repr(rng.gauss(0, 1) * 10 ** rng.randint(-250, 250)) for _ in range(10_000)]
    texts += [f"{rng.randrange(10 ** rng.randint(1, 20))}e{rng.randint(-300, 280)}" for _ in range(10_000)]
    for _ in range(5_000):  # at the midpoint between two floats, and as near to it as 19 digits get
        bits = rng.randrange(0x3FF0 << 48, 0x43D0 << 48)
        midpoint = sum(map(Fraction, struct.unpack("2d", struct.pack("2q", bits, bits + 1)))) / 2
        places = 19 - len(str(int(midpoint)))
        texts += [f"{int(midpoint * 10**places) + step}e-{places}" for step in (-1, 0, 1)]
    assert agree(records_of(texts)) > 0.9 * len(texts)


def test_times_agree():
    rng = random.Random(0)
    moments = [rng.randrange(-(2**63) + 1, 2**63) // 10 ** rng.randrange(10) for _ in range(2_000)]
    times = [*moments, *(abs(moment) / 1000 for moment in moments), *map(format_time, moments)]
    times += [10**power + step for power in (11, 14, 17) for step in (-1, -0.5, 0)]
    for source in SOURCES[0], Source(topics="t", time_unit="us"):
        assert agree(records_of(json.dumps({"ts": time, "x": 1}) for time in times), source) > len(times) / 2


def test_every_small_damage_to_a_common_record():
    pieces = [b"", *(bytes([byte]) for byte in b'\0\t\x0b "\\,:.-+0169eEtZ[]{}\x7f\x80\xc0\xed\xf4')]
    damaged = [
        value[:at] + piece + value[at + replace :]
        for value in map(str.encode, COMMON)
        for at in range(len(value) + 1)
        for piece in pieces
        for replace in (0, 1)
    ]
    assert 0 < agree(records_of([*COMMON * 400, *damaged])) - 400 * len(COMMON) < len(damaged)


_SPECIAL = ["key", "time", "ts", "Time", "label", "value", "values", "bn", "schema", "payload", "é", ""]
_NAMES = st.sampled_from([*"aabbcnv", *_SPECIAL])
_SCALARS = st.one_of(
    st.sampled_from(["null", "true", "false", "NaN", "-0", "0e5", "1e999", "[]", "{}", "[1]", '"\\u0061"']),
    st.sampled_from(["", "x", "1", " 1", "+1", "-0", "1.", "True", "fine", "1-2", "2024-02-30T00:00:00"]).map(
        json.dumps
    ),
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.integers(0, 2**64).map(str),
    st.integers(0, 2**62).map(format_time).map(json.dumps),
)


def _objects(values):
    members = st.lists(st.tuples(_NAMES, values), min_size=1, max_size=4)
    return members.map(lambda pairs: "{" + ", ".join(f'"{name}": {value}' for name, value in pairs) + "}")


_FLAT = _objects(_SCALARS)
_ITEMS = _SCALARS | _FLAT | st.builds(lambda a, b, c: f'{a[:-1]},"values":{b},{c[1:]}', _FLAT, _FLAT, _FLAT)
_VALUES = _ITEMS | _objects(_FLAT) | st.lists(_ITEMS, max_size=3).map(lambda items: f"[{','.join(items)}]")
_RECORDS = st.tuples(
    st.just(0),
    st.sampled_from([None, b"", b"k", "é".encode(), b'"', b"\xff", b"\xe2\x82"]),
    st.none() | _VALUES.map(str.encode),
    st.sampled_from([5, 0, -1, 2**62]),
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(_RECORDS, max_size=6))
def test_both_paths_agree_on_any_fetch(records):
    for source in SOURCES:
        agree(Records.of(records), source)
