"""`format: telegraf-json`: Telegraf's JSON output, one metric or a batch of them under `metrics`.

{"fields": {"flow": 3.1}, "name": "pump", "tags": {"id": "7"}, "timestamp": 1772359200}
"""

import re
from typing import Any

from driftwire.schemas.formats.json_text import load
from driftwire.schemas.formats.record import (
    Parser,
    Parts,
    Record,
    Rejected,
    each,
    numbers_in,
    tagged_key,
    to_time,
)
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source

_FIELDS = re.compile(rb'"fields"\s*+:\s*+\{')


def resembles(start: bytes) -> bool:
    return bool(_FIELDS.search(start)) and b'"name"' in start


def parser(source: Source) -> Parser:
    def read(metric: Any, record: Record) -> Reading | None:
        if not isinstance(metric, dict):
            raise Rejected("not a Telegraf metric: it is not an object")
        name, fields, tags = metric.get("name"), metric.get("fields"), metric.get("tags") or {}
        if not (isinstance(name, str) and isinstance(fields, dict) and isinstance(tags, dict)):
            raise Rejected("not a Telegraf metric: `name` must be text, and `fields` and `tags` objects")
        if source.fields:
            fields = {field: fields[field] for field in source.fields if field in fields}
        else:  # Telegraf knows its types, so "12345" is text
            fields = {field: value for field, value in fields.items() if not isinstance(value, str)}
        if not fields:  # it also drops NaN and infinity, and sends what is left
            return None
        if not (values := numbers_in(fields.items())):
            if all(isinstance(value, str) for value in fields.values()):
                return None
            raise Rejected("no number in it")
        time = to_time(metric.get("timestamp"), source.time_unit, record)
        return Reading(tagged_key(name, tags), time, values)

    def parse(record: Record) -> Parts:
        document = load(record.value)
        metrics = document.get("metrics", document) if isinstance(document, dict) else document
        return each(metrics if isinstance(metrics, list) else [metrics], lambda metric: read(metric, record))

    return parse
