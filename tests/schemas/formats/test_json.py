import pytest

from driftwire.schemas import limits
from driftwire.schemas.readings import Reading
from tests.schemas.formats.decoding import STAMP_NS, TEN, decode, readings, reason


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ({"key": "p", "time": "2026-03-01T10:00:00Z", "values": {"a": 1}, "b": 2}, [("p", TEN, {"a": 1})]),
        ({"value": 1.5}, [("own", STAMP_NS, {"value": 1.5})]),
        ("-2e1", [("own", STAMP_NS, {"value": -20})]),
        ({"key": 7, "ts": TEN // 10**6, "a": "2.5", "on": True, "b": "x"}, [("7", TEN, {"a": 2.5, "on": 1})]),
        ({"key": 7.0, "Timestamp": TEN, "a": 0, "label": 3}, [("7", TEN, {"a": 0}, "3")]),
        (
            '{"key": null, "time": null, "a": NaN, "b": null, "c": 1e999, "d": 4}',
            [("own", STAMP_NS, {"d": 4})],
        ),
        ([1, {"key": "", "a": 2}], [("own", STAMP_NS, {"value": 1}), ("", STAMP_NS, {"a": 2})]),
        (b'\xef\xbb\xbf{"a": 1}\0', [("own", STAMP_NS, {"a": 1})]),
    ],
)
def test_shapes(value, expected):
    assert readings(value, b"own") == [Reading(*reading) for reading in expected]


def test_the_key_of_last_resort():
    assert [readings("1", key)[0].key for key in (None, b"\xff\x01")] == ["", "0xff01"]


def test_paths():
    document = {
        "dev": {"ids": [4, 9]},
        "at": 5,
        "m": {"a.b": 1, "c": 2},
        "class": "hot",
        "key": "unused",
        "x": 3,
    }
    paths = {"key": "$.dev.ids[1]", "time": "at", "label": "class", "time_unit": "ms"}
    assert readings(document, **paths) == [Reading("9", 5_000_000, {"x": 3}, "hot")]
    assert readings(document, fields="m.a.b, x")[0].values == {"m.a.b": 1, "x": 3}
    assert readings(document, fields="m")[0].values == {"a.b": 1, "c": 2}
    assert readings({"values": {"a": 1, "b": 2}}, fields="b")[0].values == {"b": 2}


def test_a_connect_envelope_with_its_timestamp_decimal_and_key():
    data = "org.apache.kafka.connect.data."
    fields = [
        {"field": "seen", "type": "int64", "name": data + "Timestamp"},
        {"field": "up", "type": "bytes", "name": data + "Decimal", "parameters": {"scale": "4"}},
        {"field": "down", "type": "bytes", "name": data + "Decimal", "parameters": {"scale": "1"}},
        {"field": "plain", "type": "bytes", "name": data + "Decimal", "parameters": {"scale": "1"}},
        {"field": "blob", "type": "bytes"},
    ]
    payload = {"seen": 5, "up": "AY/J", "down": "/w==", "plain": 2.5, "blob": "1234"}
    envelope = {"schema": {"type": "struct", "fields": fields}, "payload": payload}
    key = b'{"schema": {"type": "string"}, "payload": "p"}'
    assert readings(envelope, key) == [Reading("p", 5_000_000, {"up": 10.2345, "down": -0.1, "plain": 2.5})]
    assert "not base64" in reason(envelope | {"payload": {"up": "?"}})


@pytest.mark.parametrize(
    ("value", "why"),
    [
        ("", "empty"),
        ('{"a": 1', "not valid JSON"),
        (b'{"a\xff": 1}', "not UTF-8"),
        ({"key": "p", "time": 5, "a": "n/a"}, "no number in it"),
        ([], "no number in it"),
        ({"data": {"a": 1}}, "no number in it"),
        ({"time": "yesterday", "a": 1}, "the time 'yesterday' is neither"),
        ({"time": 10**19, "a": 1}, "outside the years"),
        ({"key": [1], "a": 1}, "the key is an array"),
        ({"key": 10**25, "a": 1}, "send it as a string"),
        ('{"key": "\\ud800", "a": 1}', "not valid Unicode"),
        (" " * limits.RECORD_BYTES + "1", "limit on record size"),
        ("[" * 500_000, "limit on nesting"),
        ({"key": "é" * 513, "a": 1}, "limit on key length"),
        ({"a" * 257: 1}, "limit on field name length"),
        ({"a": 1, "label": "a" * 257}, "limit on label length"),
        ({f"f{n}": n for n in range(513)}, "limit on fields per stream"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_reasons(value, why):
    assert why in reason(value)


def test_a_record_at_every_limit_passes():
    nested = "[" * (limits.NESTING - 1) + '"[[\\"["' + "]" * (limits.NESTING - 1)
    fields = "".join(f', "{n:0{limits.NAME_BYTES}}": 1' for n in range(limits.FIELDS_PER_STREAM))
    text = f'{{"key": "{"k" * limits.KEY_BYTES}", "deep": {nested}{fields}}}'.ljust(limits.RECORD_BYTES)
    assert len(readings(text)[0].values) == limits.FIELDS_PER_STREAM


def test_the_good_readings_of_a_partly_bad_record_are_kept():
    found, why = decode([1, "x", {"a": 2}, None])
    assert [reading.values for reading in found] == [{"value": 1}, {"a": 2}]
    assert why == "item 2: no number in it: it is 'x' (and 1 more in this record)"


def test_a_record_with_no_time_at_all_is_rejected():
    assert "no usable timestamp" in reason("1", stamp=-1)
