"""`format: json`: an object, a bare number or an array of these, in a Kafka Connect envelope or not."""

import re
from typing import Any

from driftwire.schemas.formats import connect
from driftwire.schemas.formats.json_text import load
from driftwire.schemas.formats.mapping import mapped
from driftwire.schemas.formats.record import Loader, Parser, Record, Rejected, key_text, to_number
from driftwire.schemas.source import Source

_START = re.compile(rb'\s*+(?:\[\s*+)?\{\s*+"')


def resembles(start: bytes) -> bool:
    return bool(_START.match(start))


def _is_another_format(document: Any) -> bool:
    """SenML and Prometheus records would pass as flat objects, with all their sensors run together."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict) or "key" in first:
        return False
    if first is not document:
        return isinstance(first.get("bn"), str) or (isinstance(first.get("n"), str) and "v" in first)
    return isinstance(first.get("labels"), dict) and "__name__" in first["labels"]


def _document(text: bytes) -> Any:
    try:
        return load(text)
    except Rejected:
        if (number := to_number(text.decode("utf-8-sig", "replace").strip("\0\t\r\n "))) is None:
            raise
        return number  # such as +71.2 or .5, which JSON forbids


def loader(source: Source) -> Loader:
    is_mapped = bool(source.key or source.fields or source.each)

    def read(record: Record) -> tuple[Any, str]:
        document = _document(record.value)
        if connect.is_envelope(document):
            return connect.unwrap(document), connect.unwrap_key(record.key)
        if not is_mapped and _is_another_format(document):
            raise Rejected("the record names its sensor in a way that `format: json` does not read")
        return document, key_text(record.key)

    return read


def parser(source: Source) -> Parser:
    return mapped(source, loader(source))
