"""Version 10 of Kafka's Metadata request, the first with topic ids, which aiokafka lacks.

Only its id tells a topic from an earlier one of the same name.
"""

import io
from typing import Any, NamedTuple

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

from schemas.errors import RunError


class TopicInfo(NamedTuple):
    id: str
    partitions: int


class _Uuid:
    @staticmethod
    def encode(value: str) -> bytes:
        return bytes.fromhex(value)

    @staticmethod
    def decode(data: io.BytesIO) -> str:
        return data.read(16).hex()


_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_PARTITIONS = CompactArray(
    ("error", Int16),
    ("partition", Int32),
    ("leader", Int32),
    ("epoch", Int32),
    ("replicas", _NODES),
    ("in_sync", _NODES),
    ("offline", _NODES),
    _TAGS,
)


class _Response(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_ms", Int32),
        ("brokers", CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster", _TEXT),
        ("controller", Int32),
        (
            "topics",
            CompactArray(
                ("error", Int16),
                ("name", _TEXT),
                ("id", _Uuid),
                ("internal", Boolean),
                ("partitions", _PARTITIONS),
                ("operations", Int32),
                _TAGS,
            ),
        ),
        ("operations", Int32),
        _TAGS,
    )


class _Struct(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _Response
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Uuid), ("name", _TEXT), _TAGS)),
        ("create", Boolean),
        ("cluster_operations", Boolean),
        ("topic_operations", Boolean),
        _TAGS,
    )


class _Request(Request[_Struct]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str] | None) -> None:
        self._topics: Any = None if names is None else [("00" * 16, name, {}) for name in names]

    def build(self, struct: Any) -> Any:
        return struct(self._topics, False, False, False, {})


async def describe(
    client: AIOKafkaClient, names: list[str] | None = None, node: int | None = None
) -> dict[str, TopicInfo]:
    """Those of these topics that exist (None: all that we may see), as `node` or any broker knows them."""
    try:
        response = await client.send(client.get_random_node() if node is None else node, _Request(names))
    except NotImplementedError:
        raise RunError("this broker has no topic ids; driftwire needs Kafka 2.8 or later") from None
    found = {}
    for code, name, topic_id, _, partitions, *_ in response.topics:
        if code == TopicAuthorizationFailedError.errno:
            raise TopicAuthorizationFailedError(name)
        if not code:
            found[name] = TopicInfo(topic_id, len(partitions))
        elif code != UnknownTopicOrPartitionError.errno:
            raise for_code(code)(name)
    return found
