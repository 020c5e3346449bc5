"""The holes of OTLP in Protobuf: its numbers of 8 bytes, and its resources, names and attributes.

Only the last three vary in size, and they are always kept, so the sizes of messages belong to the shape.
Marks are plain numbers, as the decoder uses a point's numbers for nothing but values and times.
"""

import struct
from collections.abc import Container, Iterator
from typing import Any

from google.protobuf.descriptor import FieldDescriptor as Field

from driftwire.schemas.formats.blanks import MARK, Blank
from driftwire.schemas.formats.otlp import Request
from driftwire.schemas.formats.record import Rejected, varint
from driftwire.schemas.formats.templates.kernels import BLOB, DOUBLE, INT64, POSITIVE
from driftwire.schemas.formats.templates.syntax import Pieces

_VARINT, _EIGHT_BYTES, _SIZED = range(3)  # wire types
_KINDS = {Field.TYPE_DOUBLE: DOUBLE, Field.TYPE_FIXED64: POSITIVE, Field.TYPE_SFIXED64: INT64}
_LAYOUTS = {DOUBLE: "<d", POSITIVE: "<Q", INT64: "<q"}


def _number(text: bytes, at: int, kind: int) -> tuple[int, int, int, bytes]:
    return at, at + 8, kind, str(struct.unpack_from(_LAYOUTS[kind], text, at)[0]).encode()


def _holes(text: bytes, at: int, end: int, message: Any) -> Iterator[tuple[int, int, int, bytes]]:
    while at < end:
        tag, start = varint(text, at)
        field, wire = message.fields_by_number[tag >> 3], tag & 7
        size, body = (8, start) if wire == _EIGHT_BYTES else varint(text, start)
        if (at := body + size * (wire != _VARINT)) > end or wire > _SIZED:
            raise Rejected
        if wire == _SIZED and field.message_type:
            yield from _holes(text, body, at, field.message_type)
        elif wire == _EIGHT_BYTES:
            yield _number(text, body, _KINDS[field.type])
        elif wire == _SIZED and field.type in _KINDS:  # a histogram's buckets, which are not read
            yield from (_number(text, bucket, INT64) for bucket in range(body, at - 7, 8))
        elif wire == _SIZED:
            yield start, at, BLOB, text[start:at]


class Otlp:
    unit: int | None = 1

    def split(self, text: bytes) -> Pieces | None:
        try:
            return Pieces.of(text, list(_holes(text, 0, len(text), Request.DESCRIPTOR)))
        except (Rejected, KeyError):
            return None

    def marked(self, text: bytes, pieces: Pieces, kept: Container[int], blanks: dict[int, Blank]) -> bytes:
        holes = enumerate(zip(pieces.kinds, pieces.values, strict=False))
        return pieces.joined([v if n in kept else struct.pack(_LAYOUTS[k], MARK + n) for n, (k, v) in holes])
