"""Writes a reading in every wire format, and serves the Avro schema from a registry on loopback."""

import base64
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

from schemas.times import format_time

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


def framed(number, schema, datum):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, datum)
    return b"\0" + number.to_bytes(4) + body.getvalue()


def encode(format, key, time_ns, value):
    """(record key, record value) that decode to the stream `key`, with the one field `value`.

    The key must suit every format (letters, digits, `-`), and the time be whole microseconds after 1978.
    """
    value, time_ns = float(value), int(time_ns)
    seconds = time_ns // 10**9 if time_ns % 10**9 == 0 else time_ns / 10**9
    if format == "avro":
        return key.encode(), framed(SCHEMA_ID, SCHEMA, {"key": key, "time": time_ns // 1000, "value": value})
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
    """The read side of a schema registry, with basic auth. It keeps its port across `stop` and `start`.

    `settings` is what a source's `registry` should be. `answers` maps a path to its status and body.
    """

    def __init__(self, username="reader", password="s3cret-word"):
        self.username, self.password = username, password
        self.answers, self.requests = {}, []
        self.port, self._server = 0, None
        self.register(SCHEMA_ID, SCHEMA)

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
        if path.startswith("/schemas/ids/"):
            return self.answers.get(path, (404, {"error_code": 40403, "message": "Schema not found"}))
        return self.answers.get(path, (404, {"error_code": 404, "message": "HTTP 404 Not Found"}))

    def start(self):
        answer = self._answer

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, document = answer(self.path, self.headers["Authorization"])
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
