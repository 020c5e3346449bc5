"""A file's bytes: from a path or a pipe, decompressed, a chunk at a time."""

import bz2
import gzip
import io
import lzma
import os
import re
import select
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import IO, Any

from driftwire.pipeline.files.notes import Notes

CHUNK = 1 << 20

_CHUNK_TIMEOUT_SECONDS = 0.2  # for a pipe to fill a chunk
# The first chunk decides how the file is read, so it may wait longer for its lines.
_FIRST_CHUNK_TIMEOUT_SECONDS = 2.0
_FIRST_LINES = 30
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


class _Resumed(io.RawIOBase):
    """Chunks as a file again, for a decompressor."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size], self._rest = rest[:size], rest[size:]
        return size


class Stream:
    """`start` is the first chunk, and `live` says whether the writer has made us wait."""

    def __init__(self, path: str, notes: Notes, closing: ExitStack) -> None:
        self._notes, self._closing = notes, closing
        self._size: int | None = None
        self._is_pipe = self.live = False
        try:
            self._file: Any = sys.stdin.buffer if path == "-" else closing.enter_context(open(path, "rb"))  # noqa: SIM115
        except OSError as error:
            raise notes.error(f"cannot open it: {error.strerror}") from None
        with suppress(OSError):
            status = os.fstat(self._file.fileno())
            self._is_pipe = not stat.S_ISREG(status.st_mode)
            self._size = None if self._is_pipe else status.st_size
        self._rest = self._raw_chunks()
        self.start = next(self._rest, b"")
        self._is_plain = True
        for magic, decompressor in _COMPRESSIONS.items():
            if re.match(magic, self.start):
                self._rest = self._unpacked(closing.enter_context(decompressor(_Resumed(self.chunks()))))
                self.start, self._is_plain = next(self._rest, b""), False
                break

    def chunks(self) -> Iterator[bytes]:
        """All the bytes, `start` included. This can be done once."""
        return (chunk for part in ([self.start], self._rest) for chunk in part)

    def seekable(self) -> IO[bytes]:
        """All the bytes as a file, for the formats whose index is at the end."""
        file = self._file
        if self._size is None or not self._is_plain:
            file = self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(self.chunks())
        file.seek(0)
        return file  # type: ignore[no-any-return]

    def progress(self) -> float | None:
        if not self._size:
            return None
        return 1.0 if self._file.closed else min(1.0, float(self._file.tell() / self._size))

    def _raw_chunks(self) -> Iterator[bytes]:
        lines_wanted = _FIRST_LINES
        try:
            while chunk := self._gather(lines_wanted) if self._is_pipe else self._file.read(CHUNK):
                lines_wanted = 0
                yield chunk
        except OSError as error:
            raise self._notes.error(f"cannot read it: {error.strerror}") from None

    def _gather(self, lines_wanted: int) -> bytes:
        chunk = bytearray(self._file.read1(CHUNK))
        began = time.monotonic()
        while 0 < len(chunk) < CHUNK:
            lines = max(chunk.count(b"\n"), chunk.count(b"\r")) if lines_wanted else 0
            timeout_seconds = _FIRST_CHUNK_TIMEOUT_SECONDS if lines < lines_wanted else _CHUNK_TIMEOUT_SECONDS
            if lines >= min(lines_wanted, 3) and not self._ready(began + timeout_seconds - time.monotonic()):
                self.live = True
                break
            if not (more := self._file.read1(CHUNK - len(chunk))):
                break
            chunk += more
        return bytes(chunk)

    def _ready(self, within: float) -> bool:
        try:
            return bool(select.select([self._file], [], [], max(within, 0))[0])
        except OSError:  # Windows cannot wait on a pipe
            return within > 0

    def _unpacked(self, file: IO[bytes]) -> Iterator[bytes]:
        try:
            while chunk := file.read(CHUNK):
                yield chunk
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self._notes.error(f"the compressed data is damaged or cut short ({error})") from None
