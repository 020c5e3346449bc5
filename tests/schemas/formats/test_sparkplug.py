"""Sparkplug B, as pysparkplug's copy of the specification's definitions writes it."""

import gzip
import json
import random
import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from google.protobuf.message import DecodeError
from pysparkplug import DataType
from pysparkplug._protobuf.sparkplug_b_pb2 import Payload

from driftwire.schemas import aliases
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.formats.sparkplug import batches, wire
from driftwire.schemas.formats.sparkplug.fields import Fields
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import Source
from tests.schemas.formats.decoding import TEN, decode, readings, reason
from tests.schemas.formats.sparkplug_messages import any_record
from tests.schemas.formats.test_templates import assert_same, left_by

MS = TEN // 10**6
KEY = "plant/edge/p7"


def message(kind, *metrics, second=0, **settings):
    value = Payload(timestamp=MS + second * 1000, metrics=metrics).SerializeToString()
    return readings(value, f"spBv1.0/plant/{kind}/edge/p7".encode(), format="sparkplug", **settings)


def resolved(table, *messages, now=0):
    return [reading for _, reading in table.resolve(Readings.of("t", [r for m in messages for r in m]), now)]


def test_types_quality_templates_and_times():
    found = message(
        "DDATA",
        {"name": "small", "datatype": DataType.INT8, "int_value": 251},
        {"name": "wide", "datatype": DataType.INT16, "int_value": 2**32 - 5},
        {"name": "long", "datatype": DataType.INT64, "long_value": 2**64 - 5},
        {"name": "count", "datatype": DataType.UINT32, "int_value": 2**32 - 5},
        {"name": "on", "datatype": DataType.BOOLEAN, "boolean_value": False},
        {"name": "when", "datatype": DataType.DATETIME, "long_value": MS},
        {"name": "text", "datatype": DataType.STRING, "string_value": "12"},
        {"name": "gone", "is_null": True, "double_value": 0},
        {"name": "bad", "double_value": 0, "properties": {"keys": ["Quality"], "values": [{"int_value": 0}]}},
        {"name": "bdSeq", "long_value": 1},
        {
            "name": "motor",
            "datatype": 19,
            "template_value": {"metrics": [{"name": "amps", "float_value": 2.5}]},
        },
        {"name": "small", "timestamp": MS - 1, "datatype": DataType.INT8, "int_value": 1},
    )
    values = {"small": -5, "wide": -5, "long": -5, "count": 2**32 - 5, "on": 0, "motor/amps": 2.5}
    nulls = Reading(KEY, TEN, dict.fromkeys((aliases.NULL, "gone", "bad"), 0))
    assert found == [Reading(KEY, TEN - 10**6, {"small": 1}), nulls, Reading(KEY, TEN, values)]


@pytest.mark.parametrize("topic", ["spBv1.0/plant/DCMD/edge/p7", "spBv1.0/STATE/scada"])
def test_commands_and_states_are_no_readings(topic):
    value = Payload(metrics=[{"name": "setpoint", "double_value": 1}]).SerializeToString()
    assert decode(value, topic.encode(), format="sparkplug") == ([], None)


def test_the_topic_may_be_in_a_header():
    value = Payload(metrics=[{"name": "v", "double_value": 1}]).SerializeToString()
    headers = {"mqtt.topic": b"spBv1.0/plant/NDATA/edge"}
    assert readings(value, headers=headers, format="sparkplug")[0].key == "plant/edge"


def birth(*names, second=0, **settings):
    metrics = [{"name": name, "alias": alias, "datatype": DataType.INT16} for alias, name in enumerate(names)]
    return message("DBIRTH", *metrics, second=second, **settings)


def data(second, *values):
    metrics = [{"alias": alias, "int_value": value} for alias, value in enumerate(values)]
    return message("DDATA", *metrics, second=second)


@pytest.mark.parametrize("birth_first", [True, False])
def test_aliases_get_their_names_and_types_whichever_comes_first(birth_first):
    table, messages = aliases.Aliases(), [birth("temp", "flow", fields="temp"), data(1, 65535, 3)]
    found = [r for one in messages[:: 1 if birth_first else -1] for r in resolved(table, one)]
    assert found == [Reading(KEY, TEN + 10**9, {"temp": -1})]
    assert table.give_up(10**9) == []


def test_a_late_reading_keeps_the_names_of_its_own_time():
    found = resolved(aliases.Aliases(), birth("temp"), birth("flow", second=5), data(4, 1), data(6, 2))
    assert [reading.values for reading in found] == [{"temp": 1}, {"flow": 2}]


def test_readings_with_no_birth_are_given_up_in_time_or_for_room(monkeypatch):
    monkeypatch.setattr(aliases, "HELD_VALUES", 2)
    table = aliases.Aliases()
    assert resolved(table, data(1, 1), data(2, 2), data(3, 3)) == []
    assert [reading.values for _, reading in table.give_up(0)] == [{"alias 0": 3}]
    assert len(table.give_up(aliases.HELD_MS)) == 2
    assert table.streams == {}


@pytest.mark.parametrize("pack", [gzip.compress, zlib.compress])
def test_a_compressed_payload_is_read_or_is_a_dead_letter(pack):
    def packed(body):
        algorithm = {"name": "algorithm", "string_value": "GZIP" if pack is gzip.compress else "DEFLATE"}
        return Payload(uuid="SPBV1.0_COMPRESSED", body=body, metrics=[algorithm]).SerializeToString()

    topic = b"spBv1.0/plant/DDATA/edge/p7"
    inner = Payload(timestamp=MS, metrics=[{"name": "v", "double_value": 1}]).SerializeToString()
    assert readings(packed(pack(inner)), topic, format="sparkplug") == [Reading(KEY, TEN, {"v": 1})]
    for body, why in [
        (inner, "damaged"),
        (pack(inner)[:-9], "cut short"),
        (pack(packed(pack(inner))), "twice"),
        (pack(bytes(20 << 20)), "limit on unpacked size"),
    ]:
        assert why in reason(packed(body), topic, format="sparkplug")


@pytest.mark.parametrize(
    "key",
    [
        "spBv1.0/plant/DDATA/edge/p7",
        {"schema": {"type": "string", "optional": False}, "payload": "spBv1.0/plant/DDATA/edge/p7"},
        {"schema": {"type": "struct"}, "payload": {"topic": "spBv1.0/plant/DDATA/edge/p7", "id": "12"}},
    ],
)
def test_a_key_as_connects_json_converter_writes_it(key):
    value = Payload(metrics=[{"name": "v", "double_value": 1}]).SerializeToString()
    assert readings(value, json.dumps(key).encode(), format="sparkplug")[0].key == KEY


def test_a_templates_members_are_found_through_any_alias():
    def instance(*members, **address):
        return {**address, "template_value": {"metrics": members}}

    amps = {"name": "amps", "alias": 3, "datatype": DataType.INT8, "int_value": 1}
    motor = instance(amps, name="motor", alias=2)
    born = message("DBIRTH", instance(motor, name="pump", alias=1), {"name": "flow", "alias": 4})
    by_name, by_alias, flow = (
        {"name": "amps", "int_value": 251},
        {"alias": 3, "int_value": 251},
        {"alias": 4, "float_value": 2},
    )
    sent = [
        message("DDATA", template, flow)
        for template in (
            instance(instance(by_name, name="motor"), alias=1),
            instance(instance(by_name, alias=2), alias=1),
            instance(instance(by_name, alias=2), name="pump"),
            instance(instance(by_alias, name="motor"), alias=1),
            instance(instance(by_name, name="motor"), name="pump"),
        )
    ]
    found = resolved(aliases.Aliases(), born, *sent)
    assert [reading.values for reading in found[1:]] == [{"pump/motor/amps": -5, "flow": 2}] * 5


def test_metrics_of_one_scan_make_one_reading():
    metrics = [{"name": name, "timestamp": MS + n, "double_value": n} for n, name in enumerate("abab")]
    assert [(r.time - TEN, r.values) for r in message("DDATA", *metrics)] == [
        (10**6, {"a": 0, "b": 1}),
        (3 * 10**6, {"a": 2, "b": 3}),
    ]


def test_limits():
    topic, nested = b"spBv1.0/plant/NDATA/edge", {"name": "v", "double_value": 1}
    wide = Payload(metrics=[nested | {"name": f"m{n}"} for n in range(513)])
    assert "limit on fields" in reason(wide.SerializeToString(), topic, format="sparkplug")
    for _ in range(33):
        nested = {"name": "t", "template_value": {"metrics": [nested]}}
    assert "limit on nesting" in reason(
        Payload(metrics=[nested]).SerializeToString(), topic, format="sparkplug"
    )


def fetch(records):
    return Records.of((offset, *record) for offset, record in enumerate(records))


@pytest.mark.parametrize("settings", [{}, {"by_exception": False}, {"fields": ["a", "b/a"]}])
def test_a_fetch_gives_what_its_records_give_one_by_one(settings, monkeypatch):
    monkeypatch.setattr(batches, "MOST_BYTES", 100_000)
    monkeypatch.setattr(batches, "RECORDS_AT_ONCE", 150)
    rng = random.Random(0)
    fetches = [fetch(any_record(rng) for _ in range(400)) for _ in range(4)]
    assert_same(Source(topics="t", format="sparkplug", **settings), fetches)


def test_data_needs_no_python_for_each_record():
    topic, member = b"spBv1.0/plant/DDATA/edge/p7", {"name": "amps", "float_value": 2}
    metrics = [
        {"alias": 1, "datatype": DataType.INT8, "int_value": 251},
        {"alias": 2, "timestamp": MS - 1, "double_value": 1},
        {"alias": 3, "is_null": True},
        {"alias": 4, "is_historical": True, "double_value": 1},
        {"alias": 5, "template_value": {"metrics": [member]}},
    ]
    value = Payload(timestamp=MS, metrics=metrics).SerializeToString()
    packed = Payload(uuid="SPBV1.0_COMPRESSED", body=gzip.compress(value)).SerializeToString()
    plain = fetch([(topic, value, MS), (topic, packed, MS), (b"own", value, MS), (None, value, MS)])
    header = struct.pack("BB1sB", 2, 2, b"t", 2 * len(topic)) + topic  # of the last record
    records = replace(plain, data=np.frombuffer(plain.data.tobytes()[:-1] + header, np.uint8))
    source = Source(topics="t", format="sparkplug")
    assert left_by(batches.Batches(source), records) == 0
    assert_same(source, [records])


def test_the_wire_kernel_reads_what_protobuf_reads_and_nothing_past_a_payloads_end():
    rng, outcomes = random.Random(1), set()
    for _ in range(100):
        value = any_record(rng)[1]
        data = np.frombuffer(value, np.uint8)
        payloads, metrics = wire.read(data, np.zeros(len(value), np.int64), np.arange(len(value)), 1000)
        for size, outcome in enumerate(payloads["outcome"].tolist()):
            alone = wire.read(np.frombuffer(value[:size], np.uint8), np.array([0]), np.array([size]), 1000)
            assert outcome == alone[0]["outcome"][0]
            outcomes.add(outcome)
            try:
                expected = [metric.alias for metric in Payload.FromString(value[:size]).metrics]
            except DecodeError:
                continue
            found = metrics["alias"][(metrics["record"] == size) & (metrics["depth"] == 0)].tolist()
            assert found == expected or outcome == wire.COMPRESSED
    assert outcomes >= {wire.READ, wire.MALFORMED}


def test_too_many_different_metrics_are_refused_before_their_names_are_learned(monkeypatch):
    monkeypatch.delattr(Fields, "_add")
    many = Payload(timestamp=MS, metrics=[{"name": f"m{n}", "int_value": 1} for n in range(33_000)])
    said = reason(many.SerializeToString(), b"spBv1.0/plant/DDATA/edge/p7", format="sparkplug")
    assert "over the limit on fields per record" in said
