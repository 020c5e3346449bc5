"""What holds for every format, and for a source's settings."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from driftwire.schemas import limits
from driftwire.schemas.formats import Record, decoder
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import FORMATS, Source
from tests.schemas.formats.decoding import TEN
from tests.schemas.formats.encode import NEED_A_REGISTRY, SchemaRegistry, encode, stream_of


@pytest.fixture(scope="module")
def decoders():
    with SchemaRegistry() as registry:
        yield {
            name: decoder(
                Source(
                    topics="t", format=name, registry=registry.settings if name in NEED_A_REGISTRY else None
                )
            )
            for name in FORMATS
        }


@pytest.mark.parametrize("format", FORMATS)
def test_the_same_reading_in_every_format(format, decoders):
    time = TEN + (123_000_000 if format == "sparkplug" else 123_456_000)
    record = Record(*encode(format, "pump-7", time, 0.1 + 0.2), 0)
    expected = Reading(stream_of(format, "pump-7"), time, {"value": 0.1 + 0.2})
    assert decoders[format](record) == ([expected], None)


@pytest.mark.parametrize("format", FORMATS)
def test_a_record_of_another_format_is_rejected_with_its_name(format, decoders):
    for other in FORMATS.keys() - {format}:
        found, reason = decoders[format](Record(*encode(other, "pump-7", TEN, 1.5), 0))
        assert found == []
        assert reason.endswith(f"set `format: {other}`")


_NAMES = (
    "key time label value values schema payload fields name tags timestamp metrics labels __name__ type "
    "field items parameters scale n bn v bv t bt u s bver vb org.apache.kafka.connect.data.Decimal "
    "org.apache.kafka.connect.data.Timestamp 2026-03-01T10:00:00Z 1e400 AQ== \ud800"
)
_WORDS = st.sampled_from(_NAMES.split())
_DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | _WORDS | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_WORDS, inner, max_size=5),
    max_leaves=10,
)


@st.composite
def _damaged(draw, format):
    """A good record with some bytes changed, or with one member's value changed."""
    value = encode(format, "pump-7", TEN, 1.5)[1]
    if value[:1] in b"[{" and draw(st.booleans()):
        document = json.loads(value)
        (document[0] if isinstance(document, list) else document)[draw(_WORDS)] = draw(_DOCUMENTS)
        return json.dumps(document).encode()
    at = draw(st.integers(0, len(value)))
    return value[:at] + draw(st.binary(max_size=3)) + value[at + draw(st.integers(0, 3)) :]


def _check(decode, record):
    found, reason = result = decode(record)
    assert decode(record) == result
    assert reason is None or 0 < len(reason.encode()) < 1000
    assert all(reading.values and all(map(math.isfinite, reading.values.values())) for reading in found)
    assert len(Readings.of("topic", found)) == len(found)  # names are UTF-8, and times fit an int64
    json.dumps([reading.label for reading in found], ensure_ascii=False).encode()


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=200, derandomize=True, deadline=None)
@given(data=st.data())
def test_any_bytes_give_readings_or_a_reason(format, decoders, data):
    envelopes = st.fixed_dictionaries({"schema": _DOCUMENTS, "payload": _DOCUMENTS})
    value = data.draw(
        st.binary() | _damaged(format) | (_DOCUMENTS | envelopes).map(json.dumps).map(str.encode)
    )
    key, stamp = data.draw(st.none() | st.binary(max_size=8)), data.draw(st.integers(-(2**63), 2**63 - 1))
    _check(decoders[format], Record(key, value, stamp))


_PATHS = st.lists(
    st.sampled_from(
        ["values", "value", "key", "t", "*", "[*]", "[0]", "$", "$key", "$name", "$headers", "²", ""]
    ),
    min_size=1,
    max_size=4,
).map(lambda steps: ".".join(steps).replace(".[", "[") or "t")


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries({}, optional=dict.fromkeys(("each", "key", "time", "fields", "quality"), _PATHS)),
    st.lists(_DOCUMENTS, min_size=3, max_size=3),
)
def test_any_paths_give_readings_or_a_reason(paths, documents):
    decode = decoder(Source(topics="t", time_zone="Asia/Tokyo", **paths))
    for document in (*documents, {"values": documents, "t": json.dumps(documents)}):
        _check(decode, Record(b"[1]", json.dumps(document).encode(), 0, {"t": b"\xff"}))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("start", "unit"),
    [
        (b"", b"["),
        (b"", b"\\"),
        (b"", b"9"),
        (b"", b" "),
        (b"[" * 40, b'"\\"'),
        (b"m", b",a=b"),
        (b"m ", b'a="x",'),
        (b'm a="', b"\n" + b"x" * 90 + b' b=\\"'),
        (b"[{", b" ,"),
    ],
)
def test_the_largest_records_of_one_repeated_piece_end_with_a_reason(format, start, unit, decoders):
    """Work that grew with the square of the size would take hours here, and so meet the suite's timeout."""
    found, reason = decoders[format](
        Record(None, (start + unit * limits.RECORD_BYTES)[: limits.RECORD_BYTES], 0)
    )
    assert found == []
    assert reason


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"format": "xml"}, "choose from json, influx"),
        ({"format": "avro"}, "needs `registry"),
        ({"format": "senml", "key": "n"}, "`key` has no meaning"),
        ({"registry": "http://localhost"}, "`registry` has no meaning"),
        ({"format": "avro", "registry": "localhost:8081"}, "write the URL like"),
        ({"format": "avro", "registry": "http://me:hush@localhost"}, "keep the login out of the URL"),
        ({"format": "avro", "registry": {"url": "http://localhost", "password": "hush"}}, "needs a username"),
    ],
)
def test_bad_settings_are_refused_without_showing_secrets(given, message):
    with pytest.raises(ValidationError, match=message) as raised:
        Source(topics="t", **given)
    assert "hush" not in str(raised.value)
