import json
from decimal import Decimal

import pytest

from driftwire.schemas.errors import UsageError
from driftwire.schemas.formats import Record, Unavailable, decoder
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source
from tests.schemas.formats.decoding import STAMP_NS, TEN, readings, reason
from tests.schemas.formats.encode import SchemaRegistry, encode, framed

RECORD = Record(*encode("avro", "p", TEN, 1.5), 0)
READING = Reading("p", TEN, {"value": 1.5})


@pytest.fixture
def registry():
    with SchemaRegistry() as running:
        yield running


def avro(registry, **changes):
    return {"format": "avro", "registry": registry.settings | changes}


def record_of(name="R", **types):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in types.items()]}


def test_logical_types_unions_and_a_framed_key(registry):
    schema = record_of(
        seen=["null", {"type": "long", "logicalType": "timestamp-nanos"}],
        price={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        gone=["null", "double"],
        on="boolean",
        blob="bytes",
    )
    registry.register(1, schema)
    registry.register(2, "string")
    value = framed(
        1, schema, {"seen": TEN + 1, "price": Decimal("-1.25"), "gone": None, "on": True, "blob": b"1"}
    )
    expected = Reading("pump", TEN + 1, {"price": -1.25, "on": 1})
    assert readings(value, framed(2, "string", "pump"), **avro(registry)) == [expected]


@pytest.mark.parametrize("in_an_array", [False, True])
def test_references_are_followed(registry, in_an_array):
    inner = record_of("Inner", a="float")
    registry.answers["/subjects/in%2Fner/versions/3"] = 200, {"schema": json.dumps(inner)}
    references = [{"name": "Inner", "subject": "in/ner", "version": 3}]
    wrap = (
        (lambda kind: {"type": "array", "items": kind})
        if in_an_array
        else lambda kind: record_of(values=kind)
    )
    registry.register(1, wrap("Inner"), references=references)
    value = framed(1, wrap(inner), [{"a": 0.5}] if in_an_array else {"values": {"a": 0.5}})
    assert readings(value, **avro(registry)) == [Reading("", STAMP_NS, {"a": 0.5})]


def test_an_outage_is_waited_out_and_a_known_schema_needs_no_registry(registry):
    decode = decoder(Source(topics="t", **avro(registry)))
    registry.stop()
    with pytest.raises(Unavailable, match="cannot reach the schema registry"):
        decode(RECORD)
    registry.start()
    assert decode(RECORD) == ([READING], None)
    registry.stop()
    assert decode(RECORD) == ([READING], None)
    assert len(registry.requests) == 1


def test_a_wrong_password_rejects_nothing_stays_secret_and_can_be_mended(registry, tmp_path):
    (file := tmp_path / "password").write_text("wrong-word\n")
    source = Source(topics="t", **avro(registry, password=None, password_file=file))
    decode = decoder(source)
    with pytest.raises(Unavailable, match="refused the login") as raised:
        decode(RECORD)
    assert "wrong-word" not in f"{raised.value} {source}"
    file.write_text(registry.password)
    assert decode(RECORD) == ([READING], None)


def test_a_password_that_is_not_there_is_a_usage_error(registry, tmp_path):
    with pytest.raises(UsageError, match="cannot read password_file"):
        decoder(Source(topics="t", **avro(registry, password=None, password_file=tmp_path / "none")))


@pytest.mark.parametrize("answer", [(500, {"error_code": 50001}), (404, {"error_code": 404}), (200, "hello")])
def test_only_the_registry_s_own_word_rejects_a_record(registry, answer):
    registry.answers["/schemas/ids/7"] = answer
    with pytest.raises(Unavailable, match=f"HTTP {answer[0]}"):
        readings(RECORD.value, **avro(registry))


@pytest.mark.parametrize(
    ("value", "why"),
    [
        (b"\0\0", "framing"),
        (b"\0\0\0\0\x09x", "schema 9, or one that it refers to, is not in the registry"),
        (RECORD.value[:-1], "do not fit schema 7"),
        (RECORD.value + b"x", "left over"),
        (RECORD.value[:5] + b"\xfe" + b"\xff" * 7 + b"\x7f", "do not fit schema 7"),
    ],
)
def test_bad_records(registry, value, why):
    assert why in reason(value, **avro(registry))


@pytest.mark.parametrize(
    ("schema", "more", "why"),
    [
        ("syntax = 'proto3';", {"schemaType": "PROTOBUF"}, "PROTOBUF, not Avro"),
        ({"type": "nonsense"}, {}, "not valid Avro"),
        ({"type": "array", "items": "null"}, {}, "items hold nothing"),
        (record_of(next=["null", "R"]), {}, "limit on nesting"),
    ],
)
def test_schemas_that_cannot_be_used(registry, schema, more, why):
    registry.register(1, schema, **more)
    assert why in reason(b"\0\0\0\0\x01\xfe\xff\xff\xff\xff\xff\x7f", **avro(registry))
