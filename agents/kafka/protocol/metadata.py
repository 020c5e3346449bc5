"""Version 10 of Kafka's Metadata request, the first with topic ids, which aiokafka lacks.

Only its id tells a topic from an earlier one of the same name.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.types import UnsignedVarInt32

from driftwire.agents.kafka.protocol.raw import Reader, raw_request
from driftwire.agents.kafka.protocol.versions import OURS

_Request = raw_request(*OURS["Metadata"], flexible=True)
_ID_BYTES = 16
_PARTITION = Struct(">2xiii")  # (error), number, leader, its epoch

NO_ID = "00" * _ID_BYTES  # of every topic, where a cluster keeps no ids


class TopicInfo(NamedTuple):
    id: str
    partitions: int


class Described(NamedTuple):
    """What a broker says of one topic."""

    error: int
    name: str
    topic: TopicInfo
    leaders: list[tuple[int, int, int]]  # each partition's number, its leader or -1, and the leader's epoch
    operations: int  # a bit for each that we may do, by Kafka's codes; negative unless asked for


async def ask(
    client: AIOKafkaClient, names: list[str] | None, node: int, operations: bool = False
) -> list[Described]:
    """About these topics, or for None, all that we may see."""
    return list(_topics((await client.send(node, _Request(_ask(names, operations)))).body))


async def describe(client: AIOKafkaClient, names: list[str]) -> dict[str, TopicInfo]:
    """Those of these topics that exist, as any broker knows them."""
    answers = await ask(client, names, client.get_random_node())
    for code, name, *_ in answers:
        if code and code != UnknownTopicOrPartitionError.errno:
            raise for_code(code)(name)
    return {answer.name: answer.topic for answer in answers if not answer.error}


def _ask(names: list[str] | None, operations: bool = False) -> bytes:
    """Each topic has no id, its name and no tags."""
    length = UnsignedVarInt32.encode
    topics = [b"%s%s%s\0" % (bytes(_ID_BYTES), length(len(n) + 1), n) for n in map(str.encode, names or ())]
    last = bytes([0, 0, operations, 0])  # create none; list the cluster's operations, the topics'; no tags
    return b"".join([length(0 if names is None else len(names) + 1), *topics, last])


def _topics(body: memoryview) -> Iterator[Described]:
    reader = Reader(body)
    reader.take(4)  # the throttle time
    for _ in range(reader.length()):  # brokers: number, host, port, rack
        for _ in range(2):
            reader.take(4)
            reader.take(reader.length())
        reader.skip_tags()
    reader.take(reader.length() + 4)  # the cluster's id, and its controller
    for _ in range(reader.length()):
        code, name = int.from_bytes(reader.take(2), signed=True), str(reader.take(reader.length()), "utf-8")
        topic_id = reader.take(_ID_BYTES + 1)[:-1].hex()  # with whether it is internal
        leaders = []
        for _ in range(reader.length()):
            leaders.append(reader.unpack(_PARTITION))
            for _ in range(3):  # its replicas: all, in sync, offline
                reader.take(4 * reader.length())
            reader.skip_tags()
        operations = int.from_bytes(reader.take(4), signed=True)
        reader.skip_tags()
        yield Described(code, name, TopicInfo(topic_id, len(leaders)), leaders, operations)
