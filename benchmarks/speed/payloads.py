"""The records of each format, for 1,000 sensors that report once a second."""

import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import fastavro
import numpy as np
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from pysparkplug._protobuf.sparkplug_b_pb2 import Payload

from benchmarks.speed.load import START
from driftwire.schemas.times import format_time
from tests.schemas.formats.encode import framed

STREAMS = 1000
AVRO_ID = 100
_INT16, _DOUBLE = 2, 10  # Sparkplug's datatypes


class Shape(NamedTuple):
    source: dict
    width: int  # values in a record
    writer: Callable  # given the width and a second, a function from a sensor and its values to a record
    peer: str = ""  # the name by which Kafka Streams reads it
    topics: int = 1  # to which the sensors are dealt


def records(shape, first, rounds):
    noise, keys = np.random.default_rng(first), [b"sensor-%06d" % n for n in range(STREAMS)]
    for second in range(START + first, START + first + rounds):
        rows = noise.normal(20, 1, (STREAMS, shape.width)).tolist()
        yield from map(shape.writer(shape.width, second), keys, rows)


def _text(pattern, member='"flow{}":%.4f'):
    """`pattern` has KEY, a time, and FIELDS."""

    def writer(width, second):
        text = pattern.replace("FIELDS", ",".join(member.replace("{}", str(n)) for n in range(width)))
        dated = text.replace("MILLIS", f"{second}000").replace("DATE", format_time(second * 10**9)).encode()
        return lambda key, values: (key, dated.replace(b"KEY", key) % tuple(values))

    return writer


def _never_alike(width, second):
    write = _NESTED.writer(width, second)
    return lambda key, values: (key, write(key, values)[1].replace(b"seq", b"%s-%d" % (key, second)))


def _sparse(_width, second):
    chosen = random.Random(second)

    def write(key, values):
        members = [
            b'"flow%d":%.4f' % pair for pair in enumerate(values) if not pair[0] or chosen.random() < 0.5
        ]
        return key, b'{"time":%d,"values":{%s}}' % (second, b",".join(members))

    return write


def avro_schema(width):
    time = {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}}
    flows = [{"name": f"flow{n}", "type": ["null", "double"]} for n in range(width)]
    return {"type": "record", "name": "Reading", "fields": [{"name": "key", "type": "string"}, time, *flows]}


def _avro(width, second):
    schema, names = fastavro.parse_schema(avro_schema(width)), [f"flow{n}" for n in range(width)]

    def write(key, values):
        datum = {"key": key.decode(), "time": second * 1000, **dict(zip(names, values, strict=True))}
        return key, framed(AVRO_ID + width, schema, datum)

    return write


def _otlp(width, second):
    def tags(**texts):
        return [{"key": name, "value": {"string_value": text}} for name, text in texts.items()]

    point = {"time_unix_nano": second * 10**9, "attributes": tags(line="a")}
    gauges = [{"name": f"flow{n}", "unit": "l/s", "gauge": {"data_points": [point]}} for n in range(width)]
    resource = {
        "resource": {"attributes": tags(host="", site="north")},
        "scope_metrics": [{"metrics": gauges}],
    }
    message = MetricsData(resource_metrics=[resource])
    host = message.resource_metrics[0].resource.attributes[0].value
    points = [metric.gauge.data_points[0] for metric in message.resource_metrics[0].scope_metrics[0].metrics]

    def write(key, values):
        host.string_value = key
        for point, value in zip(points, values, strict=True):
            point.as_double = value
        return key, message.SerializeToString()

    return write


def _sparkplug(width, second, datatype=_DOUBLE):
    """A birth, and from then on aliases. Integers are negative, and only the birth gives their datatype."""
    is_birth, time = second == START, second * 1000
    message = Payload(timestamp=time, seq=second % 256)
    stated = datatype if is_birth or datatype == _DOUBLE else None
    metrics = [
        message.metrics.add(name=f"flow{n}" if is_birth else None, alias=n, timestamp=time, datatype=stated)
        for n in range(width)
    ]

    def write(key, values):
        for metric, value in zip(metrics, values, strict=True):
            if datatype == _DOUBLE:
                metric.double_value = value
            else:
                metric.int_value = round(-100 * value) % 2**32
        return b"spBv1.0/plant/N%s/%s" % (b"BIRTH" if is_birth else b"DATA", key), message.SerializeToString()

    return write


_OURS = _text('{"key":"KEY","time":MILLIS,"values":{FIELDS}}')
_NESTED = Shape(
    {"key": "device.id", "time": "meta.sent", "fields": ["measurements"]},
    4,
    _text(
        '{"device":{"id":"KEY","model":"x200"},"meta":{"sent":"DATE","seq":MILLIS},"measurements":{FIELDS}}'
    ),
    "nested",
)
_TELEGRAF = '{"fields":{FIELDS},"name":"pump","tags":{"id":"KEY","site":"north"},"timestamp":MILLIS}'
_LINE = "pump,id=KEY,site=north FIELDS MILLIS000000"
_PROMETHEUS = (
    '{"labels":{"__name__":"flow","instance":"KEY","job":"pumps"},"name":"flow","timestamp":"DATE",'
    '"value":"%.4f"}'
)
WITH_A_PEER = {
    "our JSON, 1 field": Shape({}, 1, _OURS, "json"),
    "our JSON, 8 fields": Shape({}, 8, _OURS, "json"),
    "nested JSON with paths, 4 fields": _NESTED,
    "Telegraf JSON, 4 fields": Shape({"format": "telegraf-json"}, 4, _text(_TELEGRAF), "telegraf-json"),
    "line protocol, 4 fields": Shape({"format": "influx"}, 4, _text(_LINE, "flow{}=%.4f"), "influx"),
    "Prometheus adapter": Shape({"format": "prometheus"}, 1, _text(_PROMETHEUS), "prometheus"),
}
_SPARKPLUG = Shape({"format": "sparkplug"}, 10, _sparkplug)
OTHERS = {
    "`each` over an array of 4 tags": Shape(
        {"each": "tags[*]", "key": ["gateway", "id"], "time": "at", "fields": ["v"], "quality": "q"},
        4,
        _text('{"gateway":"KEY","at":MILLIS,"tags":[FIELDS]}', '{"id":"flow{}","v":%.4f,"q":true}'),
    ),
    "Avro, 1 field": Shape({"format": "avro"}, 1, _avro),
    "Avro, 4 fields": Shape({"format": "avro"}, 4, _avro),
    "OTLP, 10 gauges in a request": Shape({"format": "otlp"}, 10, _otlp),
    "Sparkplug, 10 aliases in a message": _SPARKPLUG,
    "Sparkplug, signed integers": _SPARKPLUG._replace(writer=partial(_sparkplug, datatype=_INT16)),
    "Sparkplug, in 10 topics": _SPARKPLUG._replace(topics=10),
}
SPARSE = Shape({}, 20, _sparse)  # all fields but the first are in half of the records
NEVER_ALIKE = _NESTED._replace(writer=_never_alike)  # every record has a member of a new name
