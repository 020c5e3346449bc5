"""Kafka's Fetch request, for a read-committed consumer with no session.

Version 13 (Kafka 3.1) names topics by their ids, so its answer cannot be from a later topic of the same name.
Where a broker lacks that, or a topic has no id, version 11 names them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from struct import Struct
from typing import Any, ClassVar

from aiokafka import errors
from aiokafka.protocol.types import UnsignedVarInt32

from driftwire.agents.kafka.protocol.metadata import NO_ID
from driftwire.agents.kafka.protocol.raw import Reader, raw_request
from driftwire.agents.kafka.protocol.versions import OURS

_Request = raw_request(*OURS["Fetch"], flexible=False)
_COUNT, _TEXT = Struct(">i"), Struct(">h")
_ASKING = Struct(">iiiibiii")  # replica, wait, least and most bytes, isolation, session, its epoch, topics
_ASKED = Struct(">iiqqi")  # partition, leader's epoch, offset, log's start, most bytes
_ANSWERING = Struct(">4xh4xi")  # (throttle time), error, (session), topics
_ANSWERED = Struct(">ihqq8xi")  # partition, error, high watermark, last stable offset, (start), aborted
_ABORTED = Struct(">qq")  # producer, first offset
_RECORDS = Struct(">ii")  # preferred replica, bytes
_READ_COMMITTED = 1

_KEY, _BY_ID = OURS["Fetch"][0], 13
_RequestById = raw_request(_KEY, _BY_ID, flexible=True)
_ASKING_BY_ID = Struct(">iiiibii")
_ASKED_BY_ID = Struct(">iiqiqix")  # with the last fetched epoch before the log's start, and no tags
_ANSWERING_BY_ID = Struct(">4xh4x")
_ANSWERED_BY_ID = Struct(">ihqq8x")

Topics = list[tuple[str, list[tuple[int, int, int, int]]]]
# A topic and partition, its error, high watermark, last stable offset and aborted transactions; the broker to
# ask instead, as it is in the client's rack, or -1; and its records.
Answer = tuple[tuple[str, int], int, int, int, list[Any], int, memoryview]


@dataclass(frozen=True)
class Request:
    """Asks for partitions, each with its leader's epoch, an offset and a limit. The limits are in bytes."""

    topics: Topics
    ids: Mapping[str, str]  # by topic
    wait: float
    most: int
    rack: str

    API_KEY: ClassVar[int] = _KEY

    def prepare(self, versions: Mapping[int, tuple[int, int]]) -> Any:
        """aiokafka calls this with what the broker speaks."""
        least, most = versions[_KEY]
        if least <= _BY_ID <= most and NO_ID not in self.ids.values():
            return _by_id(self.topics, self.ids, self.wait, self.most, self.rack).prepare(versions)
        return _by_name(self.topics, self.wait, self.most, self.rack).prepare(versions)

    def answers(self, response: Any) -> tuple[Iterator[Answer], bool]:
        """What it says of each partition, and whether that is sure to be of the topics with these ids."""
        if response.API_VERSION == _BY_ID:
            return _answers_by_id(response.body, {own: name for name, own in self.ids.items()}), True
        return _answers_by_name(response.body), False


def _by_id(topics: Topics, ids: Mapping[str, str], wait: float, most: int, rack: str) -> Any:
    length = cache(UnsignedVarInt32.encode)
    parts = [
        _ASKING_BY_ID.pack(-1, round(wait * 1000), 1, most, _READ_COMMITTED, 0, -1),
        length(len(topics) + 1),
    ]
    for topic, partitions in topics:
        parts += bytes.fromhex(ids[topic]), length(len(partitions) + 1)
        for number, epoch, offset, size in partitions:
            parts.append(_ASKED_BY_ID.pack(number, epoch, offset, -1, -1, size))
        parts.append(b"\0")
    parts += b"\1", length(len(rack.encode()) + 1), rack.encode(), b"\0"  # after no topics to forget
    return _RequestById(b"".join(parts))


def _answers_by_id(body: memoryview, names: Mapping[str, str]) -> Iterator[Answer]:
    reader = Reader(body)
    (error,) = reader.unpack(_ANSWERING_BY_ID)
    if error:
        raise errors.for_code(error)
    for _ in range(reader.length()):
        topic = names[reader.take(16).hex()]
        for _ in range(reader.length()):
            number, error, high, stable = reader.unpack(_ANSWERED_BY_ID)
            aborted = []
            for _ in range(reader.length()):
                aborted.append(reader.unpack(_ABORTED))
                reader.skip_tags()
            (replica,), data = reader.unpack(_COUNT), reader.take(reader.length())
            reader.skip_tags()
            yield (topic, number), error, high, stable, aborted, replica, data
        reader.skip_tags()


def _by_name(topics: Topics, wait: float, most: int, rack: str) -> Any:
    parts = [_ASKING.pack(-1, round(wait * 1000), 1, most, _READ_COMMITTED, 0, -1, len(topics))]
    for topic, partitions in topics:
        name = topic.encode()
        parts += _TEXT.pack(len(name)), name, _COUNT.pack(len(partitions))
        parts += [_ASKED.pack(number, epoch, offset, -1, size) for number, epoch, offset, size in partitions]
    parts += _COUNT.pack(0), _TEXT.pack(len(rack.encode())), rack.encode()  # after no topics to forget
    return _Request(b"".join(parts))


def _answers_by_name(body: memoryview) -> Iterator[Answer]:
    (error, topics), at = _ANSWERING.unpack_from(body), _ANSWERING.size
    if error:
        raise errors.for_code(error)
    for _ in range(topics):
        name, at = at + _TEXT.size, at + _TEXT.size + _TEXT.unpack_from(body, at)[0]
        topic, (partitions,) = str(body[name:at], "utf-8"), _COUNT.unpack_from(body, at)
        at += _COUNT.size
        for _ in range(partitions):
            number, error, high, stable, count = _ANSWERED.unpack_from(body, at)
            first, at = at + _ANSWERED.size, at + _ANSWERED.size + max(count, 0) * _ABORTED.size
            aborted = list(_ABORTED.iter_unpack(body[first:at])) if count > 0 else []
            replica, size = _RECORDS.unpack_from(body, at)
            first, at = at + _RECORDS.size, at + _RECORDS.size + max(size, 0)
            yield (topic, number), error, high, stable, aborted, replica, body[first:at]
