"""`format: prometheus`: the JSON of prometheus-kafka-adapter, one sample in each record.

{"timestamp": "2026-03-01T10:00:00Z", "value": "3.1", "name": "up", "labels": {"__name__": "up"}}
"""

from typing import Any

from driftwire.schemas.formats.json_text import load
from driftwire.schemas.formats.record import (
    Parser,
    Parts,
    Record,
    Rejected,
    each,
    shown,
    tagged_key,
    to_number,
    to_time,
)
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source


def resembles(start: bytes) -> bool:
    return b'"labels"' in start and b'"__name__"' in start


def _read(sample: Any, record: Record) -> Reading:
    if not (isinstance(sample, dict) and isinstance(sample.get("labels"), dict) and "value" in sample):
        raise Rejected("not a Prometheus sample: it must be an object with `labels` and `value`")
    labels = dict(sample["labels"])
    name = labels.pop("__name__", None) or sample.get("name")
    if not isinstance(name, str):
        raise Rejected("not a Prometheus sample: it has no name")
    if (value := to_number(sample["value"])) is None:
        raise Rejected(f"no number in it: the value is {shown(sample['value'])}")
    return Reading(tagged_key(name, labels), to_time(sample.get("timestamp"), None, record), {"value": value})


def parser(source: Source) -> Parser:
    def parse(record: Record) -> Parts:
        document = load(record.value)
        return each(document if isinstance(document, list) else [document], lambda one: _read(one, record))

    return parse
