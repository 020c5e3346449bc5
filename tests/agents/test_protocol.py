"""Our own Fetch and Metadata codecs, against aiokafka's description of the protocol."""

import asyncio
import io
import random
from itertools import pairwise
from types import SimpleNamespace

import pytest
from aiokafka import errors
from aiokafka.protocol.fetch import FetchRequest_v11, FetchResponse_v11
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactBytes,
    CompactString,
    Int8,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)
from hypothesis import given
from hypothesis import strategies as st

from driftwire.agents.kafka import sessions
from driftwire.agents.kafka.protocol import fetch, metadata

NAMES = st.text("ab.-", min_size=1, max_size=249) | st.just("n" * 249)
NUMBERS, OFFSETS = st.integers(0, 2**31 - 1), st.integers(0, 2**63 - 1)
CODES = st.integers(-1, 120)


@given(
    st.lists(st.tuples(NAMES, st.lists(st.tuples(NUMBERS, NUMBERS, OFFSETS, NUMBERS)))), st.text(max_size=9)
)
def test_a_fetch_request(topics, rack):
    body = fetch.Request(topics, {"a": metadata.NO_ID}, 0.25, 800, rack).prepare({1: (4, 17)}).encode()
    full = [(name, [(*asked, -1, size) for *asked, size in own]) for name, own in topics]
    assert body == FetchRequest_v11(-1, 250, 1, 800, 1, 0, -1, full, [], rack).encode()


ANSWERS = st.tuples(
    NUMBERS, CODES, OFFSETS, st.none() | st.lists(st.tuples(OFFSETS, OFFSETS)), st.none() | st.binary()
)


@given(st.lists(st.tuples(NAMES, st.lists(ANSWERS))))
def test_a_fetch_response(topics):
    full = [
        (name, [(n, code, 7, end, 8, gone, 2, data) for n, code, end, gone, data in own])
        for name, own in topics
    ]
    found = fetch._answers_by_name(memoryview(FetchResponse_v11(5, 0, 6, full).encode()))
    assert list(found) == [
        ((name, n), code, 7, end, gone or [], 2, data or b"")
        for name, own in topics
        for n, code, end, gone, data in own
    ]


def test_a_fetch_that_fails_as_a_whole_raises():
    with pytest.raises(errors.UnknownError):
        list(fetch._answers_by_name(memoryview(FetchResponse_v11(0, -1, 0, []).encode())))


class Id:
    encode = staticmethod(bytes.fromhex)

    @staticmethod
    def decode(data):
        return data.read(16).hex()


class Tags:
    """None, or two that we do not know."""

    @staticmethod
    def encode(some):
        return b"\x02\x00\x01x\x81\x01\x00" if some else b"\x00"


def fields(*kinds):
    return [(str(number), kind) for number, kind in enumerate(kinds)]


TEXT, NODES = CompactString("utf-8"), CompactArray(Int32)


@given(st.dictionaries(NAMES, st.lists(ANSWERS), max_size=4), st.booleans())
def test_a_fetch_by_topic_id(topics, tags):
    ids = {name: f"{number:032x}" for number, name in enumerate(topics, 1)}
    request = fetch.Request([(name, [(3, 4, 5, 6)]) for name in topics], ids, 0.25, 800, "r")
    asked = CompactArray(*fields(Int32, Int32, Int64, Int32, Int64, Int32, TaggedFields))
    named = CompactArray(*fields(Id, asked, TaggedFields))
    schema = Schema(*fields(*[Int32] * 4, Int8, Int32, Int32, named, NODES, TEXT, TaggedFields))
    full = [(own, [(3, 4, 5, -1, -1, 6, {})], {}) for own in ids.values()]
    assert request.prepare({1: (4, 17)}).encode() == schema.encode(
        (-1, 250, 1, 800, 1, 0, -1, full, [], "r", {})
    )
    assert request.prepare({1: (0, 12)}).API_VERSION == 11

    aborted = CompactArray(*fields(Int64, Int64, Tags))
    answered = CompactArray(*fields(Int32, Int16, Int64, Int64, Int64, aborted, Int32, CompactBytes, Tags))
    schema = Schema(*fields(Int32, Int16, Int32, CompactArray(*fields(Id, answered, Tags))))
    full = [
        (
            ids[name],
            [
                (n, code, 7, end, 8, gone and [(*g, tags) for g in gone], 2, data, tags)
                for n, code, end, gone, data in own
            ],
            tags,
        )
        for name, own in topics.items()
    ]
    found, is_by_id = request.answers(
        SimpleNamespace(API_VERSION=13, body=memoryview(schema.encode((5, 0, 6, full))))
    )
    assert is_by_id
    assert list(found) == [
        ((name, n), code, 7, end, gone or [], 2, data or b"")
        for name, own in topics.items()
        for n, code, end, gone, data in own
    ]


@given(st.none() | st.lists(NAMES))
def test_a_metadata_request(names):
    schema = Schema(*fields(CompactArray(*fields(Id, TEXT, TaggedFields)), *[Boolean] * 3, TaggedFields))
    body = io.BytesIO(metadata._ask(names))
    assert schema.decode(body) == (
        names and [("00" * 16, name, {}) for name in names],
        False,
        False,
        False,
        {},
    )
    assert not body.read()


@given(
    st.lists(
        st.tuples(CODES, NAMES, st.uuids().map(lambda id: id.hex), st.sampled_from([0, 1, 2, 200])),
        max_size=4,
    ),
    st.none() | NAMES,
    st.booleans(),
)
def test_a_metadata_response(topics, rack, tags):
    partitions = CompactArray(*fields(Int16, Int32, Int32, Int32, NODES, NODES, NODES, Tags))
    schema = Schema(
        *fields(
            Int32,
            CompactArray(*fields(Int32, TEXT, Int32, TEXT, Tags)),
            TEXT,
            Int32,
            CompactArray(*fields(Int16, TEXT, Id, Boolean, partitions, Int32, Tags)),
        )
    )
    partition = 0, 1, 2, 3, [1, 2, 3], [1], [], tags
    full = [(code, name, id, False, [partition] * count, -1, tags) for code, name, id, count in topics]
    body = schema.encode((0, [(1, "host", 9092, rack, tags)] * 2, rack, 1, full))
    assert list(metadata._topics(memoryview(body))) == [
        (code, name, (id, n), [(1, 2, 3)] * n, -1) for code, name, id, n in topics
    ]


@given(st.lists(st.integers(1, 700_000), min_size=1, max_size=6), st.booleans())
def test_large_responses_are_read_whole_however_they_arrive(cuts, is_cut_off):
    sizes = [300_000, 4, 400_001]
    sent = random.Random(0).randbytes(sum(sizes))

    async def read():
        reader = sessions._Reader()

        async def responses():
            return [await reader.readexactly(size) for size in sizes]

        reading = asyncio.create_task(responses())
        for start, end in pairwise([0, *sorted(set(cuts)), len(sent) - is_cut_off]):
            reader.feed_data(sent[start:end])
            for _ in range(end % 3):
                await asyncio.sleep(0)
        reader.feed_eof()
        return await reading

    if is_cut_off:
        with pytest.raises(asyncio.IncompleteReadError):
            asyncio.run(read())
    else:
        assert asyncio.run(read()) == [sent[:300_000], sent[300_000:300_004], sent[300_004:]]
