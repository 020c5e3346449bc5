"""Reads Kafka's record batches (format 2) into columns, as a read-committed consumer would see them.

A client library makes one Python object per record, which costs more than all our other work on it.
"""

import struct
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import numpy.typing as npt
from aiokafka.errors import CorruptRecordException

from driftwire.agents.kafka.protocol import compression
from driftwire.agents.kafka.protocol.compression import Buffer
from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.limits import BATCH_BYTES, BATCH_RECORDS

_HEADER = struct.Struct(">qiiBIhiqqqhii")
_EXTENT = struct.Struct(">qi11xi")  # of a header: first offset, length, and last offset less the first
_UNCOUNTED, _MAGIC_AT, _CHECKED_FROM = 12, 16, 21  # bytes before: the length's, the format, the checksum's
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_LEAST_RECORD_BYTES = 7  # its length, attributes, time, offset, key, value and headers take one each
_LAST_OFFSET = 2**63 - 2**31 - 1  # of a batch's first record, so that none of its offsets overflows


class Unreadable(CorruptRecordException):  # type: ignore[misc]
    """A batch is damaged, or in a format that we do not read."""

    def __str__(self) -> str:
        return str(self.args[0])


class Oversized(Unreadable):
    """A batch that is past our limits. `packed` is its records, as the producer compressed them."""

    def __init__(self, first: int, last: int, timestamp: int, packed: memoryview) -> None:
        super().__init__(
            f"the batch of offsets {first} to {last} is over the limit of {BATCH_BYTES >> 20} MiB unpacked "
            f"or {BATCH_RECORDS:,} records"
        )
        self.last, self.timestamp, self.packed = last, timestamp, packed


class Batches(NamedTuple):
    """Those of one partition, checked and unpacked into a buffer."""

    rows: list[tuple[int, ...]]  # of each, what `_index` needs
    position: int
    following: int  # the offset after them
    size: int  # in bytes
    epoch: int  # the leader's, in which the last of them was written; -1 if that is not known


def read_batches(
    data: bytes | memoryview, position: int, aborted: list[tuple[int, int]], budget: int
) -> tuple[Records, int]:
    """The records from offset `position` on, and the offset to fetch next. See `unpack_batches`."""
    buffer = Buffer(4 * min(len(data), budget))
    records, ((_, following),) = read_together(
        buffer, [unpack_batches(data, position, aborted, budget, buffer)]
    )
    if isinstance(following, Unreadable):
        raise following
    return records, following


def unpack_batches(
    data: bytes | memoryview,
    position: int,
    aborted: list[tuple[int, int]],
    budget: int,
    buffer: Buffer,
    one_epoch: bool = False,
) -> Batches:
    """The committed batches from offset `position` on.

    `aborted` holds the producer and first offset of each aborted transaction. Reading stops once `budget`
    bytes are unpacked, and before a batch that cannot be read. If that is the next, it raises `Unreadable`.
    With `one_epoch`, it also stops before a batch of another leader epoch.
    """
    view, whole = memoryview(data), np.frombuffer(data, np.uint8)
    start, unpacked, following, epoch = 0, 0, position, -1
    upcoming = sorted(aborted, key=lambda transaction: -transaction[1]) if aborted else []
    aborting: set[int] = set()
    rows: list[tuple[int, ...]] = []
    try:
        while len(data) - start > _MAGIC_AT and unpacked < budget:
            if view[start + _MAGIC_AT] < 2:
                raise Unreadable(f"offset {following} is in a message format from before Kafka 0.11")
            if len(data) - start < _HEADER.size:
                break
            header = _HEADER.unpack_from(data, start)
            base, length, written_in, magic, crc, flags, span, first, latest, producer, _, _, count = header
            end = start + _UNCOUNTED + length
            if end > len(data):
                break  # the broker cuts the last batch at the size limit
            if magic != 2 or end < start + _HEADER.size or span < 0 or not 0 <= base < _LAST_OFFSET:
                raise Unreadable(f"the header of the batch at offset {following} is malformed")
            wanted = base + span >= position
            if wanted and google_crc32c.value(whole[start + _CHECKED_FROM : end]) != crc:
                raise Unreadable(f"the checksum of the batch at offset {base} is wrong")
            while upcoming and upcoming[-1][1] <= base + span:
                aborting.add(upcoming.pop()[0])
            if flags & _CONTROL:
                aborting.discard(producer)  # a marker ends its producer's transaction
            elif wanted and count and not (flags & _TRANSACTIONAL and producer in aborting):
                if one_epoch and rows and max(written_in, -1) != epoch:
                    break
                packed = view[start + _HEADER.size : end]
                size = _unpack(flags & _CODEC, packed, base, buffer)
                if size is not None and not 0 < count <= size // _LEAST_RECORD_BYTES:
                    raise Unreadable(f"the batch at offset {base} cannot hold {count} records")
                if size is None or count > BATCH_RECORDS:
                    raise Oversized(base, base + span, latest, packed)
                stamped, epoch = flags & _APPEND_TIME, max(written_in, -1)
                rows.append((buffer.used, size, count, base, span, latest if stamped else first, not stamped))
                unpacked, buffer.used = unpacked + size, buffer.used + size
            start, following = end, max(following, base + span + 1)
    except Unreadable:
        if following == position:
            raise
    return Batches(rows, position, following, unpacked, epoch)


def read_together(buffer: Buffer, parts: list[Batches]) -> tuple[Records, list[tuple[int, int | Unreadable]]]:
    """The records of several partitions, end to end. For each, their count and the offset to fetch next.

    The parts must be in the buffer's order, and the records last only until it is used again.
    A partition's records stop before a malformed batch. If that is its first, an error replaces the offset.
    """
    rows = [(*row, number, part.position) for number, part in enumerate(parts) for row in part.rows]
    table = np.array(rows, np.int64).reshape(-1, 9)
    start, end = (rows[0][0], rows[-1][0] + rows[-1][1]) if rows else (0, 0)
    data = buffer.data[start:end]
    data.flags.writeable = False
    table[:, 0] -= start
    columns = np.empty((6, int(table[:, 2].sum())), np.int64)
    counts, malformed = _index(data, table, len(parts), columns)
    outcomes: list[tuple[int, int | Unreadable]] = []
    for part, count, base in zip(parts, counts.tolist(), malformed.tolist(), strict=True):
        if 0 <= base <= part.position:
            outcomes.append((count, Unreadable(f"the batch at offset {base} is malformed")))
        else:
            outcomes.append((count, part.following if base < 0 else base))
    return Records(data, *columns[:, : counts.sum()]), outcomes


def holds(data: memoryview, offset: int) -> bool:
    """Whether a whole batch in `data` reaches this offset."""
    start = 0
    while len(data) - start >= _HEADER.size:
        base, length, span = _EXTENT.unpack_from(data, start)
        start += max(_UNCOUNTED + length, _HEADER.size)
        if base + span >= offset:
            return bool(start <= len(data))
    return False


def _unpack(codec: int, packed: memoryview, base: int, buffer: Buffer) -> int | None:
    try:
        return compression.unpack(codec, packed, BATCH_BYTES, buffer)
    except ValueError as error:
        raise Unreadable(f"the batch at offset {base} cannot be decompressed: {error}") from None


@inner
def _varint(data: npt.NDArray[np.uint8], at: int, end: int) -> tuple[int, int]:
    """The zigzag number at `at`, and where it ends: past `end` if it is cut off."""
    value = shift = 0
    while at < end and shift < 63:
        byte = int(data[at])
        at += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return (value >> 1) ^ -(value & 1), at
        shift += 7
    return 0, end + 1


@inner
def _index_batch(data: npt.NDArray[np.uint8], batch: Any, columns: Any, found: int) -> int:
    """Add the batch to the columns. Gives their new length, or -1 if it is malformed."""
    at, size, count, base, span, time, timed, _, position = batch
    end = at + size
    for _ in range(count):
        length, at = _varint(data, at, end)
        following = at + length
        delay, at = _varint(data, at + 1, end)  # after a byte of attributes
        delta, at = _varint(data, at, end)
        key_size, key_start = _varint(data, at, end)
        value_size, value_start = _varint(data, key_start + max(key_size, 0), end)
        if not value_start + max(value_size, 0) <= following <= end:
            return -1
        if min(key_size, value_size) < -1 or not 0 <= delta <= span:
            return -1
        if base + delta >= position:
            row = key_start, key_size, value_start, value_size, time + delay * timed, base + delta
            for column in range(6):
                columns[column, found] = row[column]
            found += 1
        at = following
    return found if at == end else -1


@kernel
def _index(data: npt.NDArray[np.uint8], batches: Any, parts: int, columns: Any) -> tuple[Any, Any]:
    """Fill the columns of `Records`. For each part: its records, and where a batch is malformed, or -1."""
    counts, malformed = np.zeros(parts, np.int64), np.full(parts, -1, np.int64)
    found = 0
    for batch in batches:
        base, part = batch[3], batch[7]
        if malformed[part] < 0:
            filled = _index_batch(data, batch, columns, found)
            if filled < 0:
                malformed[part] = base
            else:
                counts[part], found = counts[part] + filled - found, filled
    return counts, malformed
