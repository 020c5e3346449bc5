"""Requests whose bodies we write and read ourselves.

aiokafka's codec is slow for each partition, which tells where every sensor has a topic of its own.
"""

import io
from collections.abc import Callable
from struct import Struct
from typing import Any

from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Schema


class _Body:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: io.BytesIO) -> memoryview:
        return memoryview(data.getvalue())[data.tell() :]  # neither copies

    @staticmethod
    def repr(value: bytes) -> str:
        return f"{len(value)} bytes"


def raw_request(key: int, version: int, flexible: bool) -> Callable[[bytes], Any]:
    """A kind of request that is made from its body. Its response has a `body` too."""

    class Answer(Response):  # type: ignore[misc]
        API_KEY, API_VERSION, SCHEMA = key, version, Schema(("body", _Body))

        @property
        def throttle_time_ms(self) -> int:
            """It comes first in each response that we read."""
            return int.from_bytes(self.body[:4], signed=True)

    class Question(RequestStruct):  # type: ignore[misc]
        API_KEY, API_VERSION, SCHEMA = key, version, Answer.SCHEMA
        FLEXIBLE_VERSION, RESPONSE_TYPE = flexible, Answer

    class Raw(Request[Question]):  # type: ignore[misc]
        API_KEY = key

        def __init__(self, body: bytes) -> None:
            self._body = body

        def build(self, struct: Any) -> Any:
            return struct(self._body)

    return Raw


class Reader:
    """Of a body in a flexible version (KIP-482)."""

    def __init__(self, body: memoryview) -> None:
        self._body, self._at = body, 0

    def take(self, size: int) -> memoryview:
        self._at += size
        return self._body[self._at - size : self._at]

    def unpack(self, fields: Struct) -> tuple[Any, ...]:
        self._at += fields.size
        return fields.unpack_from(self._body, self._at - fields.size)

    def number(self) -> int:
        byte = self._body[self._at]
        self._at += 1
        return byte if byte < 0x80 else byte - 0x80 + (self.number() << 7)

    def length(self) -> int:
        """Of a text or an array. It is sent plus one, and 0 is null."""
        return (self.number() or 1) - 1

    def skip_tags(self) -> None:
        count = self.number()
        while count:
            self.number()
            self.take(self.number())
            count -= 1
