"""`format: json-schema`: JSON in Confluent's framing. It describes itself, so the registry is never asked."""

from typing import Any

from driftwire.schemas.formats import confluent
from driftwire.schemas.formats.json_text import load
from driftwire.schemas.formats.mapping import mapped
from driftwire.schemas.formats.record import Loader, Parser, Record
from driftwire.schemas.source import Source


def resembles(start: bytes) -> bool:
    return confluent.is_framed(start) and start[confluent.FRAME_BYTES :].lstrip().startswith(
        (b'{"', b"[{", b"{\n")
    )


def _load(record: Record) -> tuple[Any, str]:
    _, text = confluent.unframed(record.value, record.headers.get(confluent.VALUE_SCHEMA))
    return load(text), confluent.record_key(record, lambda _, key: load(key))


def loader(source: Source) -> Loader:
    return _load


def parser(source: Source) -> Parser:
    return mapped(source, _load)
