"""Writes a reading in every wire format, and serves the schemas from a registry on loopback."""

import base64
import io
import json
import struct
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import fastavro
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from pysparkplug._protobuf.sparkplug_b_pb2 import Payload

from driftwire.schemas.times import format_time

SCHEMA_ID = 7
SCHEMA = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "key", "type": "string"},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "value", "type": "double"},
    ],
}
PROTOBUF_ID = 8
PROTOBUF = 'syntax = "proto3"; message Reading { fixed64 time = 1; double value = 2; }'
NEED_A_REGISTRY = ("avro", "protobuf")


def stream_of(format, key):
    """The key of the stream that `encode` writes to."""
    return f"plant/{key}" if format == "sparkplug" else key


def framed(number, schema, datum):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, datum)
    return b"\0" + number.to_bytes(4) + body.getvalue()


def encode(format, key, time_ns, value):
    """(record key, record value) that decode to one stream, with the one field `value`.

    The key must suit every format (letters, digits, `-`), and the time be whole milliseconds after 1978.
    """
    value, time_ns = float(value), int(time_ns)
    seconds = time_ns // 10**9 if time_ns % 10**9 == 0 else time_ns / 10**9
    if format == "avro":
        return key.encode(), framed(SCHEMA_ID, SCHEMA, {"key": key, "time": time_ns // 1000, "value": value})
    if format == "protobuf":
        return key.encode(), struct.pack(">xIx", PROTOBUF_ID) + struct.pack("<BQBd", 9, time_ns, 17, value)
    if format == "json-schema":
        return None, b"\0\0\0\0\x09" + encode("json", key, time_ns, value)[1]
    if format == "otlp":
        point = {"time_unix_nano": time_ns, "as_double": value}
        scope = {"metrics": [{"name": key, "gauge": {"data_points": [point]}}]}
        return None, MetricsData(resource_metrics=[{"scope_metrics": [scope]}]).SerializeToString()
    if format == "sparkplug":
        payload = Payload(timestamp=time_ns // 10**6, metrics=[{"name": "value", "double_value": value}])
        return f"spBv1.0/plant/NDATA/{key}".encode(), payload.SerializeToString()
    if format == "influx":
        return None, f"{key} value={value!r} {time_ns}\n".encode()
    document = {
        "json": {"key": key, "time": format_time(time_ns), "values": {"value": value}},
        "telegraf-json": {"fields": {"value": value}, "name": key, "tags": {}, "timestamp": seconds},
        "senml": [{"bn": key, "bt": seconds, "v": value}],
        "prometheus": {
            "labels": {"__name__": key},
            "name": key,
            "timestamp": format_time(time_ns),
            "value": repr(value),
        },
    }[format]
    return key.encode() if format == "json" else None, json.dumps(document).encode()


class SchemaRegistry:
    """A schema registry for readers and serializers. It keeps its port across `stop` and `start`.

    `settings` is what a source's `registry` should be. `answers` maps a path to its status and body.
    """

    def __init__(self, username="reader", password="s3cret-word"):
        self.username, self.password = username, password
        self.answers, self.requests = {}, []
        self.port, self._server = 0, None
        self.register(SCHEMA_ID, SCHEMA)
        self.answers[f"/schemas/ids/{PROTOBUF_ID}"] = 200, {"schema": PROTOBUF, "schemaType": "PROTOBUF"}

    def register(self, number, schema, **more):
        self.answers[f"/schemas/ids/{number}"] = 200, {"schema": json.dumps(schema), **more}

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def settings(self):
        return {"url": self.url, "username": self.username, "password": self.password}

    def _answer(self, path, authorization):
        self.requests.append(path)
        if authorization != "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode():
            return 401, {"error_code": 401, "message": "Unauthorized"}
        missing = 404, {"error_code": 40403 if path.startswith("/schemas/") else 40402}
        return self.answers.get(path) or self.answers.get(path.partition("?")[0], missing)

    def _store(self, path, schema):
        """Register a schema under a subject, or look it up there."""
        subject = path.partition("?")[0].split("/")[2]
        number = 100 + len(self.answers)
        new = {"id": number, "guid": str(uuid.UUID(int=number)), "subject": unquote(subject), "version": 1}
        _, known = self.answers.setdefault(f"/subjects/{subject}/versions/1", (200, schema | new))
        self.answers[f"/schemas/ids/{known['id']}"] = self.answers[f"/schemas/guids/{known['guid']}"] = (
            200,
            known,
        )
        return 200, known

    def start(self):
        answer, store = self._answer, self._store

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send(*answer(self.path, self.headers["Authorization"]))

            def do_POST(self):
                self.send(*store(self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))

            def send(self, status, document):
                body = json.dumps(document).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
