"""A small fleet, written in many shapes of JSON. One pump's temperature steps; the rest is steady.

A shape gives the records of one moment. Everything in them but `temp` and `flow` is there to mislead.
"""

import json
import random
import uuid
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from driftwire.schemas.formats import Record

START = datetime(2026, 3, 2, 8, tzinfo=UTC)
PUMPS, STEPPING = 3, 1


class Sample(NamedTuple):
    pump: int
    n: int
    at: datetime
    temp: float
    flow: float
    random: random.Random

    name = property(lambda s: f"pump-{s.pump}")
    serial = property(lambda s: f"70B3D5000000000{s.pump}")
    iso = property(lambda s: s.at.isoformat())
    ms = property(lambda s: round(s.at.timestamp() * 1000))
    both = property(lambda s: {"temp": s.temp, "flow": s.flow})
    uid = property(lambda s: str(uuid.UUID(int=s.random.getrandbits(128))))
    rssi = property(lambda s: s.random.randint(-90, -70) - 20 * (s.n > 150))
    gateway = property(lambda s: s.random.choice(["roof", "mast"]))


def one(write):
    """A shape with a record for each pump. `write` gives its value, or that with its key and headers."""
    return lambda samples: [write(sample) for sample in samples]


def together(write):
    return lambda samples: [write(samples, samples[0])]


def _change_event(s):
    row = {"id": 3 * s.n + s.pump, "unit": s.name, "taken": s.ms * 1000, **s.both}
    source = {"table": "readings", "ts_ms": s.ms + 7, "lsn": 900 * s.n, "txId": s.n}
    return {
        "before": None,
        "after": row,
        "source": source,
        "op": "c",
        "ts_ms": s.ms + 40,
    }, f'{{"id":{row["id"]}}}'


SHAPES = {
    "native": one(lambda s: {"key": s.name, "time": s.iso, "values": s.both}),
    "flat": one(lambda s: {"sensor_id": s.name, "timestamp": s.ms, "value": s.temp}),
    "numbered": one(lambda s: {"dev": s.pump, "epoch": s.ms // 1000, "n": s.n, "uptime": 60 * s.n, **s.both}),
    "unnamed": one(
        lambda s: {"wo": s.name, "wann": s.iso, "status": "hot" if s.temp > 73 else "ok", **s.both}
    ),
    "date-and-clock": one(lambda s: {"id": s.name, "date": f"{s.at:%F}", "time": f"{s.at:%T}", **s.both}),
    "bare": one(lambda s: (s.temp, s.name)),
    "tuple": one(lambda s: ([s.ms, s.temp, s.flow], s.name)),
    "long": lambda samples: [
        {"machine": s.name, "what": name, "reading": value, "ts": s.ms}
        for s in samples
        for name, value in s.both.items()
    ],
    "header": one(lambda s: ({"msgNo": s.n, **s.both}, None, {"device-id": s.name, "trace-id": s.uid})),
    "message-keys": one(lambda s: ({"assetId": s.name, "ts": s.ms, "via": s.gateway, **s.both}, s.uid)),
    "gateway-keys": one(lambda s: ({"id": s.name, "ts": s.ms, **s.both}, "gateway")),
    "uplink": one(
        lambda s: {
            "end_device_ids": {"device_id": s.name, "application_ids": {"application_id": "plant"}},
            "correlation_ids": [s.uid],
            "received_at": s.iso,
            "uplink_message": {
                "f_port": 2,
                "f_cnt": s.n % 200,
                "decoded_payload": s.both,
                "rx_metadata": [
                    {"gateway_ids": {"gateway_id": s.gateway}, "rssi": s.rssi, "timestamp": s.n * 977}
                ]
                * 3,
                "settings": {
                    "data_rate": {"lora": {"bandwidth": 125000}},
                    "frequency": str(868_100_000 + s.rssi),
                },
            },
        }
    ),
    "radio": one(
        lambda s: (
            {"time": s.iso, "model": "TH", "id": 100 + s.pump, "channel": 1, "battery_ok": 1, "mic": "CRC"}
            | {"rssi": s.rssi, "freq": 433.9 + s.rssi / 1000, **s.both}
        )
    ),
    "shadow": one(
        lambda s: (
            {"state": {"reported": s.both}, "metadata": {"reported": {"temp": {"timestamp": s.ms // 1000}}}}
            | {"version": s.n, "timestamp": s.ms // 1000},
            s.name,
        )
    ),
    "bridge": one(
        lambda s: (
            {"topic": f"plant/{s.name}", "payload": json.dumps(s.both), "qos": 1, "retain": False}
            | {"_msgid": s.uid, "node": f"broker@{s.gateway}", "publish_received_at": s.ms}
        )
    ),
    "states": one(
        lambda s: {"entity_id": s.name, "state": str(s.temp), "last_changed": s.iso, "context": {"id": s.uid}}
    ),
    "local-meter": one(
        lambda s: (
            {"Time": f"{s.at + timedelta(hours=2):%FT%T}"}
            | {"METER": {"Since": "2025-01-01T00:00:00", "Total": round(9 + 0.013 * s.n, 2), **s.both}},
            s.name,
        )
    ),
    "change-events": one(_change_event),
    "value-objects": one(
        lambda s: (
            {"source": {"id": s.name}, "id": str(3 * s.n + s.pump), "time": s.iso}
            | {"m": {name: {"value": value, "unit": "x"} for name, value in s.both.items()}}
        )
    ),
    "resources": one(
        lambda s: {
            "id": s.uid,
            "deviceName": s.name,
            "readings": [
                {
                    "id": s.uid,
                    "origin": s.ms * 10**6,
                    "resourceName": name,
                    "valueType": "Float64",
                    "value": f"{value:e}",
                }
                for name, value in s.both.items()
            ],
        }
    ),
    "properties": one(
        lambda s: {
            "type": "PropertyValueUpdate",
            "payload": {
                "assetId": s.serial,
                "values": [
                    {
                        "timestamp": {"timeInSeconds": s.ms // 1000, "offsetInNanos": s.rssi * -1000},
                        "quality": quality,
                    }
                    | {"value": {"doubleValue": value}}
                    for quality, value in [("GOOD", s.temp), *[("BAD", 0)] * (s.n > 150 and s.pump == 0)]
                ],
            },
        }
    ),
    "named-values": one(
        lambda s: [
            {
                "values": [s.temp, s.flow],
                "dstypes": ["gauge"] * 2,
                "dsnames": ["temp", "flow"],
                "interval": 60.0,
            }
            | {"time": s.ms / 1000, "host": s.name, "plugin": "modbus"}
        ]
    ),
    "tag-list": together(
        lambda all, first: {
            "seq": first.n,
            "vals": [{"id": str(100 + s.pump), "qc": 192, "ts": s.iso, "val": s.temp} for s in all]
            + [{"id": "100", "qc": 0, "ts": first.iso, "val": 0}] * (first.n > 150),
        }
    ),
    "data-sets": together(
        lambda all, first: {
            "MessageId": str(first.n),
            "PublisherId": "edge",
            "Messages": [
                {"DataSetWriterId": s.pump, "SequenceNumber": s.n, "Timestamp": s.iso}
                | {"Payload": {name: {"Value": value} for name, value in s.both.items()}}
                for s in all
            ],
        }
    ),
    "array": together(
        lambda all, _: [{"NodeId": s.name, "Value": {"Value": s.temp, "SourceTimestamp": s.iso}} for s in all]
    ),
    "by-name": together(
        lambda all, first: {"ts": first.ms, "heap": first.rssi, "pumps": {s.name: s.both for s in all}}
    ),
    "by-name-alone": one(lambda s: {s.name: [{"ts": s.ms, "values": s.both}]}),
    "series": together(
        lambda all, _: {
            "series": [
                {"metric": "t", "tags": [f"pump:{s.pump}"], "points": [[s.ms // 1000, s.temp]]} for s in all
            ]
        }
    ),
    "columns": together(
        lambda all, first: {"at": first.iso, "names": [s.name for s in all], "temp": [s.temp for s in all]}
    ),
}


def samples(length, spread=10, stagger=0):
    """For each moment, those of all pumps. Their levels lie `spread` apart, and their times `stagger` s."""
    rng = random.Random(1)
    for n in range(length):
        yield [
            Sample(
                pump,
                n,
                START + timedelta(seconds=60 * n + stagger * pump),
                round(rng.gauss(60 + spread * pump + 6 * (pump == STEPPING and n >= 0.7 * length), 0.5), 3),
                round(rng.gauss(3, 0.1), 3),
                rng,
            )
            for pump in range(PUMPS)
        ]


def records(shape, moments):
    found = []
    for moment in moments:
        for written in SHAPES[shape](moment):
            value, key, headers, *_ = (
                (*written, None) if isinstance(written, tuple) else (written, None, None)
            )
            headers = {name: text.encode() for name, text in (headers or {}).items()}
            found.append(Record(key and key.encode(), json.dumps(value).encode(), moment[0].ms + 50, headers))
    return found
