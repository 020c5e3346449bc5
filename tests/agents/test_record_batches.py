"""Our reading of record batches agrees with aiokafka's, and refuses malformed ones.

For a long fuzzing run: python -m tests.agents.test_record_batches ROUNDS
"""

import random
import struct
import sys
from collections import Counter

import google_crc32c
import numba
import pytest
from aiokafka.record import MemoryRecords
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from hypothesis import given
from hypothesis import strategies as st

from driftwire.agents.kafka.protocol import record_batches
from driftwire.agents.kafka.protocol.record_batches import Oversized, Unreadable, holds, read_batches
from driftwire.schemas.formats.columns import Records

part = st.none() | st.binary(max_size=200)
batch = st.tuples(
    st.integers(0, 4), st.lists(st.tuples(st.integers(0, 2**45), part, part), min_size=1, max_size=8)
)


def built(batches, most_bytes=1 << 20):
    data, base = b"", 0
    for codec, records in batches:
        builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, most_bytes)
        for delta, (time, key, value) in enumerate(records):
            builder.append(delta, time, key, value, [("header", b"x")] * (delta % 2))
        data += struct.pack(">q", base) + bytes(builder.build())[8:]
        base += len(records) + 3  # offsets have gaps
    return data


@given(st.lists(batch, max_size=5), st.integers(0, 20), st.integers(0, 70))
def test_the_same_records_come_out(batches, position, cut):
    data = built(batches)[: -cut or None]
    theirs, reader = [], MemoryRecords(data)
    while reader.has_next():
        theirs += [
            (r.offset, r.key, r.value, r.timestamp) for r in reader.next_batch() if r.offset >= position
        ]
    records, following = read_batches(data, position, [], 1 << 30)
    ours = []
    for n, offset in enumerate(records.offsets.tolist()):
        key, value, time, _ = records.record(n)
        ours.append((offset, key, value if records.value_size[n] >= 0 else None, time))
    assert ours == theirs
    assert following == (theirs[-1][0] + 1 if theirs else position)
    assert holds(memoryview(data), position) == bool(theirs)


def test_a_fetch_has_the_types_for_which_the_warm_up_compiles():
    fetched, _ = read_batches(built([(0, [(0, b"a", b"1"), (0, b"b", b"2")])]), 0, [], 1 << 30)
    made = Records.of([(0, None, b"[1]", 0)])
    assert list(map(numba.typeof, vars(fetched).values())) == list(map(numba.typeof, vars(made).values()))


def test_unpacking_stops_at_the_budget():
    records, following = read_batches(built([(4, [(0, None, bytes(100_000))])] * 50), 0, [], 250_000)
    assert (len(records), following) == (3, 9)


@pytest.mark.parametrize("codec", range(1, 5))
def test_a_batch_past_the_limit_is_not_unpacked_and_those_before_it_are_read(codec, monkeypatch):
    monkeypatch.setattr(record_batches, "BATCH_BYTES", 200_000)
    data = built([(codec, [(0, None, bytes(size))]) for size in (199_900, 200_000, 5)])
    records, following = read_batches(data, 0, [], 1 << 30)
    assert (len(records), following) == (1, 1)
    with pytest.raises(Oversized, match="offsets 4 to 4"):
        read_batches(data, 1, [], 1 << 30)
    assert read_batches(data, 5, [], 1 << 30)[0].record(0).value == bytes(5)


def test_a_flipped_bit_is_noticed():
    data = bytearray(built([(0, [(0, b"key", b"value")])]))
    data[-3] ^= 1
    with pytest.raises(Unreadable):
        read_batches(bytes(data), 0, [], 1 << 30)


def with_checksum(data):
    """One batch, with the checksum that fits it, so that the damage gets past that check."""
    end = 12 + int.from_bytes(data[8:12])
    return bytes(data[:17]) + google_crc32c.value(bytes(data[21:end])).to_bytes(4) + bytes(data[21:])


@pytest.mark.parametrize(
    ("at", "form", "value"),
    [
        pytest.param(0, ">q", -5, id="negative offset"),
        pytest.param(0, ">q", 2**63 - 1, id="huge offset"),
        pytest.param(8, ">i", -12, id="length -12"),
        pytest.param(8, ">i", 9, id="length within the header"),
        pytest.param(16, ">B", 3, id="magic"),
        pytest.param(21, ">h", 7, id="unknown codec"),
        *(pytest.param(21, ">h", codec, id=f"not codec {codec}") for codec in range(1, 5)),
        pytest.param(23, ">i", -1, id="negative span"),
        *(pytest.param(57, ">i", count, id=f"count {count}") for count in (-1, 1, 3, 2**31 - 1)),
        pytest.param(61, ">B", 3, id="negative record size"),
        pytest.param(64, ">B", 1, id="negative offset delta"),
        pytest.param(64, ">B", 40, id="offset past the batch"),
        pytest.param(65, ">B", 3, id="key size -2"),
        pytest.param(66, ">B", 3, id="value size -2"),
    ],
)
def test_a_malformed_batch_is_refused(at, form, value):
    good = built([(0, [(0, None, b"value")] * 2)])
    data = bytearray(good)
    struct.pack_into(form, data, at, value)
    with pytest.raises(Unreadable):
        read_batches(with_checksum(data) + good, 0, [], 1 << 30)


def fuzz(rounds):
    """Damage a batch between two good ones. It is refused, or all that is read lies within the buffer."""
    chance, outcomes = random.Random(1), Counter()
    samples = [
        built([(codec, [(5, b"key", b"value" * 9), (7, None, None), (6, b"", b"1")])]) for codec in range(5)
    ]
    numbers = [-(2**31), -13, -12, -2, -1, 0, 1, 48, 49, 2**24, 2**31 - 1]
    for _ in range(rounds):
        data = bytearray(chance.choice(samples))
        for _ in range(chance.randint(1, 3)):
            at = chance.choice([chance.randrange(len(data)), chance.choice([8, 23, 57, 77])])
            new = chance.choice(
                [chance.randbytes(1), chance.choice(numbers).to_bytes(4, signed=True), b"\xff" * 9]
            )
            data[at : at + len(new)] = new
        try:
            records, following = read_batches(samples[0] + with_checksum(data) + samples[0], 0, [], 1 << 30)
        except Unreadable:  # all three begin at offset 0
            outcomes["refused"] += 1
            continue
        outcomes["read" if len(records) > 3 else "refused"] += 1
        for start, size in ((records.key_start, records.key_size), (records.value_start, records.value_size)):
            assert ((start >= 0) & (size >= -1) & (start + size <= len(records.data))).all()
        assert 0 <= records.offsets.min() <= records.offsets.max() < following
    return outcomes


def test_damaged_batches_are_refused_or_read_within_their_bounds():
    outcomes = fuzz(5000)
    assert min(outcomes["read"], outcomes["refused"]) > 200


if __name__ == "__main__":
    print(fuzz(int(sys.argv[1])))
