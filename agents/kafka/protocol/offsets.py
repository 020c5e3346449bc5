"""The requests about offsets, in versions that carry leader epochs (KIP-320), which aiokafka's do not."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from aiokafka import TopicPartition
from aiokafka.protocol.types import Array, Int8, Int16, Int32, Int64, Schema, String

from driftwire.agents.kafka.protocol.raw import raw_request
from driftwire.agents.kafka.protocol.versions import OURS

Rows = Iterable[tuple[TopicPartition, tuple[Any, ...]]]  # each partition with its other fields

_TEXT = String("utf-8")


def by_topic(rows: Rows) -> list[Any]:
    """As every request lists its partitions."""
    topics = defaultdict(list)
    for partition, rest in rows:
        topics[partition.topic].append((partition.partition, *rest))
    return list(topics.items())


def by_partition(topics: list[Any], number_at: int = 0) -> Iterator[tuple[TopicPartition, Any]]:
    """Each partition in a response, with all its fields."""
    return ((TopicPartition(topic, row[number_at]), row) for topic, rows in topics for row in rows)


def _topics(**fields: Any) -> Any:
    return Array(("name", _TEXT), ("partitions", Array(Schema(*fields.items()))))


class Api:
    """One version of a request, with the fields of it and of its response."""

    def __init__(self, name: str, asked: dict[str, Any], answered: dict[str, Any]) -> None:
        self._request = raw_request(*OURS[name], flexible=False)
        self._asked, self._answered = Schema(*asked.items()), Schema(*answered.items())

    def request(self, *fields: Any) -> Any:
        return self._request(self._asked.encode(fields))

    def read(self, response: Any) -> Any:
        return self._answered.decode(io.BytesIO(response.body))


LIST_OFFSETS = Api(
    "ListOffsets",
    {"replica": Int32, "isolation": Int8, "topics": _topics(number=Int32, epoch=Int32, timestamp=Int64)},
    {
        "throttle": Int32,
        "topics": _topics(number=Int32, error=Int16, timestamp=Int64, offset=Int64, epoch=Int32),
    },
)
OFFSET_FOR_LEADER_EPOCH = Api(
    "OffsetForLeaderEpoch",
    {"replica": Int32, "topics": _topics(number=Int32, current_epoch=Int32, epoch=Int32)},
    {"throttle": Int32, "topics": _topics(error=Int16, number=Int32, epoch=Int32, end=Int64)},
)
OFFSET_COMMIT = Api(
    "OffsetCommit",
    {
        "group": _TEXT,
        "generation": Int32,
        "member": _TEXT,
        "topics": _topics(number=Int32, offset=Int64, epoch=Int32, metadata=_TEXT),
    },
    {"throttle": Int32, "topics": _topics(number=Int32, error=Int16)},
)
OFFSET_FETCH = Api(
    "OffsetFetch",
    {"group": _TEXT, "topics": _topics(number=Int32)},
    {
        "throttle": Int32,
        "topics": _topics(number=Int32, offset=Int64, epoch=Int32, metadata=_TEXT, error=Int16),
        "error": Int16,
    },
)
