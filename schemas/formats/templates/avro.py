"""The holes of Avro: its numbers, booleans and strings. Branches, counts and bytes belong to the shape."""

import struct
from collections.abc import Callable, Container
from typing import Any

from driftwire.schemas import times
from driftwire.schemas.formats import avro, confluent, connect
from driftwire.schemas.formats.blanks import Blank, Parsed
from driftwire.schemas.formats.record import Moment, Record, Rejected, zigzag
from driftwire.schemas.formats.templates.kernels import BYTE, DOUBLE, FLOAT, MOST_HOLES, STRING, ZIGZAG
from driftwire.schemas.formats.templates.syntax import Pieces
from driftwire.schemas.source import Source

_PACKED = {"double": (DOUBLE, "<d"), "float": (FLOAT, "<f"), "boolean": (BYTE, "?")}
_UNITS = {size: name for name, size in times.UNITS.items()}


class _Walk:
    """Reads one record by its schema. `stand_in` says what the document holds for each hole's value."""

    def __init__(self, named: dict[str, Any], text: bytes, stand_in: Callable[[int, Any], Any]) -> None:
        self.holes: list[tuple[int, int, int, bytes]] = []
        self._named, self._text, self._stand_in, self._at = named, text, stand_in, confluent.FRAME_BYTES

    def read(self, schema: Any) -> Any:
        if isinstance(schema, list):
            return self.read(schema[self._long()])
        if isinstance(schema, str):
            return self.read(self._named[schema]) if schema in self._named else self._primitive(schema)
        match schema["type"]:
            case "record" | "error":
                value: Any = {field["name"]: self.read(field["type"]) for field in schema["fields"]}
            case "array":
                value = self._blocks(lambda: self.read(schema["items"]))
            case "map":
                value = dict(self._blocks(lambda: (self._bytes().decode(), self.read(schema["values"]))))
            case "enum":
                value = schema["symbols"][self._long()]
            case "fixed":
                value = self._bytes(schema["size"])
            case kind:
                value = self.read(kind)
        return _logical(value, schema) if "meaning" in schema else value

    def _primitive(self, name: str) -> Any:
        start = self._at
        if name in ("null", "bytes"):
            return self._bytes() if name == "bytes" else None
        if name in _PACKED:
            kind, layout = _PACKED[name]
            (value,) = struct.unpack(layout, self._bytes(struct.calcsize(layout)))
        else:
            kind, value = (STRING, self._bytes().decode()) if name == "string" else (ZIGZAG, self._long())
        self.holes.append((start, self._at, kind, str(value).encode()))
        return self._stand_in(len(self.holes) - 1, value)

    def _long(self) -> int:
        value, self._at = zigzag(self._text, self._at)
        return value

    def _bytes(self, size: int | None = None) -> bytes:
        size = self._long() if size is None else size
        if not 0 <= size <= len(self._text) - self._at:
            raise Rejected
        self._at += size
        return self._text[self._at - size : self._at]

    def _blocks(self, read: Callable[[], Any]) -> list[Any]:
        items: list[Any] = []
        while count := self._long():
            if not 0 < count <= MOST_HOLES:  # a negative one comes with a size, which would vary
                raise Rejected
            items += [read() for _ in range(count)]
        return items


def _logical(value: Any, schema: dict[str, Any]) -> Any:
    """A blank may be a timestamp. Any other logical type inspects it."""
    if type(value) is Blank and isinstance(value, int) and not isinstance(value, bool):
        one = connect.logical(1, schema["meaning"])
        if isinstance(one, Moment) and one.kind in ("instant", "local"):
            return Moment(value.as_time(_UNITS[one.ns]), one.kind)
    return connect.logical(value, schema["meaning"], schema.get("scale", 0))


class Avro:
    unit: int | None = None

    def __init__(self, source: Source) -> None:
        self._schema_of = confluent.loader(source, _schema)

    def split(self, text: bytes) -> Pieces | None:
        try:
            return Pieces.of(text, self._walk(text, lambda _, value: value)[1])
        except (Rejected, IndexError, UnicodeDecodeError):
            return None

    def marked(self, text: bytes, pieces: Pieces, kept: Container[int], blanks: dict[int, Blank]) -> bytes:
        def stand_in(number: int, value: Any) -> Any:
            blank = Blank(number, type(value), None if isinstance(value, str) else True)
            return value if number in kept else blanks.setdefault(number, blank)

        marked = Parsed(text)
        marked.document, _ = self._walk(text, stand_in)
        return marked

    def _walk(self, text: bytes, stand_in: Callable[[int, Any], Any]) -> tuple[Any, list[Any]]:
        (schema, named), _ = self._schema_of(Record(None, text, 0))
        walk = _Walk(named, text, stand_in)
        return walk.read(schema)["datum"], walk.holes


def _schema(answers: list[dict[str, Any]]) -> confluent.Reader:
    """A reader that gives the schema itself."""
    parsed = avro.parsed(answers)
    return lambda _: parsed
