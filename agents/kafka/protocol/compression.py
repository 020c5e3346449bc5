"""Unpacks the records of a batch, up to a limit: a few kilobytes can hold gigabytes."""

import gzip
import io
import struct
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import cramjam
import numpy as np
import numpy.typing as npt

_XERIAL, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16  # how Java's producer frames its Snappy blocks
_GROWTH = 4  # of the room, from the packed size on, while it proves too small


class Buffer:
    """Unpacked batches, end to end. One that is used again spares the page faults of new memory."""

    def __init__(self, size: int = 0) -> None:
        self.data, self.used = np.empty(size, np.uint8), 0

    def room(self, least: int) -> npt.NDArray[np.uint8]:
        """All that follows what is used."""
        if self.used + least > len(self.data):
            held, self.data = self.data[: self.used], np.empty(2 * self.used + least, np.uint8)
            self.data[: self.used] = held
        return self.data[self.used :]


def unpack(codec: int, packed: memoryview, most: int, buffer: Buffer) -> int | None:
    """Fill the buffer's room, and give the size: None if over `most`. Raises `ValueError` if malformed."""
    if codec not in _CODECS:
        raise ValueError(f"its codec, {codec}, is unknown")
    try:
        size = _CODECS[codec](packed, most, buffer)
    except (cramjam.DecompressionError, zlib.error, struct.error, EOFError, OSError) as error:
        raise ValueError(str(error)) from None
    return size if size is not None and size <= most else None


def _plain(packed: memoryview, _most: int, buffer: Buffer) -> int:
    buffer.room(len(packed)).data[: len(packed)] = packed
    return len(packed)


def _gzip(packed: memoryview, most: int, buffer: Buffer) -> int:
    with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
        return _plain(memoryview(file.read(most + 1)), most, buffer)


def _snappy(packed: memoryview, most: int, buffer: Buffer) -> int | None:
    blocks = [packed]
    if packed[: len(_XERIAL)] == _XERIAL:
        blocks, at = [], _XERIAL_HEADER_BYTES
        while at < len(packed):
            start, at = at + 4, at + 4 + struct.unpack_from(">I", packed, at)[0]
            blocks.append(packed[start:at])
    if (size := sum(map(cramjam.snappy.decompress_raw_len, blocks))) > most:
        return None
    room, filled = buffer.room(size), 0
    for block in blocks:
        filled += cramjam.snappy.decompress_raw_into(block, room.data[filled:])
    return filled


def _frames(codec: Any, packed: memoryview, most: int, buffer: Buffer) -> int | None:
    """LZ4 and Zstandard need not state their size."""
    size = max(len(packed), 1024)
    while True:
        size = len(room := buffer.room(min(size * _GROWTH, most))[:most])
        try:
            return int(codec.decompress_into(packed, room))
        except cramjam.DecompressionError as error:
            if "failed to write whole buffer" not in str(error):
                raise
        if size == most:
            return None


_CODECS: dict[int, Callable[[memoryview, int, Buffer], int | None]] = {
    0: _plain,
    1: _gzip,
    2: _snappy,
    3: partial(_frames, cramjam.lz4),
    4: partial(_frames, cramjam.zstd),
}
