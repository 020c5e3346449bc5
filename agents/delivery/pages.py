"""Cuts a snapshot into pages that fit a Kafka record, and joins them again.

Frames, each after its length (uint32), form one run of bytes. A page is a slice of that run: the slice's
CRC-32 (uint32), then the slice as an LZ4 block after its length (uint32).
"""

import struct
import zlib
from collections.abc import Iterable, Iterator

import cramjam

from driftwire.agents.delivery.context import Damaged

PAGE_BYTES = 896 * 1024
_WORD = struct.Struct("<I")


def cut(frames: Iterable[bytes]) -> Iterator[bytes]:
    """The pages of these frames."""
    parts: list[bytes | memoryview] = []
    size = 0
    for frame in frames:
        parts += _WORD.pack(len(frame)), frame
        size += _WORD.size + len(frame)
        if size >= PAGE_BYTES:
            run, size = memoryview(b"".join(parts)), size % PAGE_BYTES
            parts = [run[len(run) - size :]]
            yield from (_seal(run[at : at + PAGE_BYTES]) for at in range(0, len(run) - size, PAGE_BYTES))
    if size:
        yield _seal(memoryview(b"".join(parts)))


def join(pages: Iterable[bytes | None]) -> Iterator[bytes]:
    """The frames in these pages."""
    run = b""
    for page in pages:
        run, start = run + _open(page), 0
        while start + _WORD.size <= len(run):
            end = start + _WORD.size + _WORD.unpack_from(run, start)[0]
            if end > len(run):
                break
            yield run[start + _WORD.size : end]
            start = end
        run = run[start:]
    if run:
        raise Damaged("a snapshot ends in the middle of a frame")


def _seal(piece: memoryview) -> bytes:
    return b"".join([_WORD.pack(zlib.crc32(piece)), cramjam.lz4.compress_block(piece)])


def _open(page: bytes | None) -> bytes:
    if page is None:
        raise Damaged("a page of state is missing")
    try:
        piece = bytes(cramjam.lz4.decompress_block(page[_WORD.size :]))
    except cramjam.DecompressionError:
        raise Damaged("a page of state cannot be decompressed") from None
    if page[: _WORD.size] != _WORD.pack(zlib.crc32(piece)):
        raise Damaged("a page of state has the wrong checksum")
    return piece
