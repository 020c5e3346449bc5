"""Version 11 of Kafka's Fetch request, for a read-committed consumer with no session."""

from collections.abc import Iterator
from struct import Struct
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors

from driftwire.agents.kafka.protocol.raw import raw_request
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


class Answer(NamedTuple):
    partition: TopicPartition
    error: int
    high_watermark: int
    stable: int
    aborted: list[tuple[int, int]]
    replica: int  # the broker to ask instead, as it is in the client's rack; or -1
    data: memoryview


def request(
    topics: list[tuple[str, list[tuple[int, int, int, int]]]], wait: float, most: int, rack: str
) -> Any:
    """Ask for partitions, each with its leader's epoch, an offset and a limit. The limits are in bytes."""
    parts = [_ASKING.pack(-1, round(wait * 1000), 1, most, _READ_COMMITTED, 0, -1, len(topics))]
    for topic, partitions in topics:
        name = topic.encode()
        parts += _TEXT.pack(len(name)), name, _COUNT.pack(len(partitions))
        parts += [_ASKED.pack(number, epoch, offset, -1, size) for number, epoch, offset, size in partitions]
    parts += _COUNT.pack(0), _TEXT.pack(len(rack.encode())), rack.encode()  # after no topics to forget
    return _Request(b"".join(parts))


def answers(body: memoryview) -> Iterator[Answer]:
    """What the response says of each partition."""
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
            yield Answer(TopicPartition(topic, number), error, high, stable, aborted, replica, body[first:at])
