"""Templates of Avro and OTLP give exactly what the Python decoders give, and do take the usual records."""

import math
import random

import fastavro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from driftwire.schemas.formats import decoder, templates
from driftwire.schemas.formats.batches import batch_decoder
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.source import Source
from tests.schemas.formats.encode import SCHEMA_ID, SchemaRegistry, encode, framed
from tests.schemas.formats.test_templates import assert_same, fetch, left_by


def record(name, **members):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in members.items()]}


SCHEMA = record(
    "Uplink",
    key="string",
    ts={"type": "long", "logicalType": "timestamp-micros"},
    day={"type": "int", "logicalType": "date"},
    written="string",
    epoch="double",
    flow=["null", "double"],
    count="long",
    on="boolean",
    state={"type": "enum", "name": "State", "symbols": ["good", "bad"]},
    flag="int",
    tags={"type": "array", "items": record("Tag", id="string", v="float")},
    more={"type": "map", "values": "Tag"},
    serial={"type": "fixed", "name": "Serial", "size": 2},
)
AVRO = {
    "default": {},
    "a written time": {"time": "written", "fields": ["flow", "more.*.v"], "quality": "state"},
    "a time in a double": {"time": "epoch", "key": "$key", "fields": ["count", "on"]},
    "each": {"each": "tags[*]", "key": ["key", "id"], "fields": "v"},
    "a number as the flag": {"quality": {"path": "flag", "good": [1]}, "fields": "count"},
    "a number as the key": {"key": "flag", "time": "day", "fields": ["flag", "count"]},
}
KINDS = [*AVRO, "otlp"]
PARSED = fastavro.parse_schema(SCHEMA)
ODD_FLOATS = [math.nan, math.inf, -0.0, 0.0, 1e30, 1e9 + 1]
ODD_TEXTS = ["", "é", '"', "\\", "\n", "7", '{"a": 1}', "x" * 200]
ODD_INTEGERS = [0, -1, 2**62, 2**63 - 1, -(2**63), 10**9 + 1]


def written(name, rng, odd=0.0):
    def some(usual, odd_ones):
        return rng.choice(odd_ones) if rng.random() < odd else usual

    def number():
        return some(rng.gauss(0, 50), ODD_FLOATS)

    def text():
        return some(rng.choice(["p1", "Süd"]), ODD_TEXTS)

    second = 1_772_359_200 + rng.randrange(10**5)
    if name == "otlp":
        tags = [{"key": "host", "value": {"string_value": text()}}]
        point = {"time_unix_nano": some(second * 10**9, [0, 1, 2**63, 2**64 - 1]), "flags": some(0, [1])}
        whole = some(rng.randrange(-9, 9), ODD_INTEGERS)
        counts = {"count": some(second, [0, 2**63]), "sum": number(), "bucket_counts": [0, second]}
        total = {"is_monotonic": True, "aggregation_temporality": some(2, [1])}
        metrics = [
            {"name": text(), "gauge": {"data_points": [point | {"as_double": number(), "attributes": tags}]}},
            {"name": "n", "sum": total | {"data_points": [point | {"as_int": whole}]}},
            {"name": "h", "histogram": {"data_points": [point | counts]}},
        ]
        resource = {"resource": {"attributes": tags}, "scope_metrics": [{"metrics": metrics}]}
        return MetricsData(resource_metrics=[resource]).SerializeToString()
    datum = {
        "key": text(),
        "ts": some(second * 10**6, ODD_INTEGERS),
        "day": some(20_000, [0, -1]),
        "written": some(
            "2026-03-01T10:00:00Z" if name != "a written time" else f"2026-03-01T10:00:{second % 60:02}Z",
            ODD_TEXTS,
        ),
        "epoch": some(second + 0.25, ODD_FLOATS),
        "flow": rng.choice([None, number()]),
        "count": some(rng.randrange(-(10**6), 10**6), ODD_INTEGERS),
        "on": rng.random() < 0.5,
        "state": some("good", ["bad"]),
        "flag": rng.randrange(2),
        "tags": [{"id": "a", "v": number()} for _ in range(some(2, [0, 1]))],
        "more": {some("m", ODD_TEXTS): {"id": "b", "v": number()}},
        "serial": some(b"ab", [b"\0\0"]),
    }
    return framed(50, PARSED, datum)


@pytest.fixture(scope="module")
def sources():
    with SchemaRegistry() as registry:
        registry.register(50, SCHEMA)
        avro = {
            name: {"format": "avro", "registry": registry.settings, **keys} for name, keys in AVRO.items()
        }
        yield {
            name: Source(topics="t", **keys) for name, keys in (avro | {"otlp": {"format": "otlp"}}).items()
        }


@pytest.mark.parametrize("name", [name for name in KINDS if name != "a number as the key"])
def test_the_usual_records_soon_need_no_python(sources, name):
    source, rng = sources[name], random.Random(1)
    fetches = [fetch((written(name, rng) for _ in range(200)), rng) for _ in range(5)]
    learner = templates.Templates(source, decoder(source))
    assert [left_by(learner, records) for records in fetches][-1] == 0
    assert_same(source, fetches)


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=5)
@given(seed=st.integers(0, 10**6), odd=st.sampled_from([0.02, 0.1]))
def test_both_paths_agree_whatever_the_holes_hold(sources, name, seed, odd):
    rng = random.Random(seed)
    assert_same(sources[name], [fetch((written(name, rng, odd) for _ in range(50)), rng) for _ in range(6)])


@pytest.mark.parametrize("name", ["default", "a written time", "otlp"])
def test_every_small_damage_to_a_known_record(sources, name):
    rng = random.Random(2)
    value, pieces = written(name, rng), [b"", *(bytes([byte]) for byte in b"\0\1\2\x7f\x80\xc3\xff")]
    places = range(0 if name == "otlp" else 5, len(value) + 1)  # after the schema's id
    damaged = [value[:at] + p + value[at + cut :] for at in places for p in pieces for cut in (0, 1)]
    known = fetch([value] * 20, rng)
    assert_same(sources[name], [known, known, fetch(damaged, rng)])


def test_a_schema_id_in_a_header_overrules_a_known_shape(sources):
    key, value = encode("avro", "p7", 1_772_359_200 * 10**9, 1.5)
    plain, decode = Records.of([(0, key, value, 5)]), batch_decoder(sources["default"])
    assert [len(decode("t", plain).readings) for _ in range(3)] == [1, 1, 1]
    header = b"\x02\x22__value_schema_id\x0a\0" + SCHEMA_ID.to_bytes(4)
    data = Records.of([(0, key, value + header, 5)]).data
    headed = Records(data, *list(vars(plain).values())[1:])
    assert "do not fit schema" in decode("t", headed).rejected[0][1]
