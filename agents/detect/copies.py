"""Copies of streams that wait for a checkpoint to write them.

Under load every stream of a partition changes before the checkpoint reaches it. Beyond a few megabytes the
copies therefore wait in a file without a name, or memory would grow by a partition's state.
"""

import os
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

MOST_IN_MEMORY = 16 << 20


class Copies:
    """By slot, what `Fleet.save_parts` gave. With no `folder`, or a disk that is full, all stay in memory."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._held: dict[int, tuple[bytes, bytes | tuple[int, int]]] = {}  # the state, or its size and place
        self._in_memory = self._end = 0

    def put(self, slot: int, layout: bytes, state: bytes) -> None:
        if self._folder and self._in_memory >= MOST_IN_MEMORY:
            with suppress(OSError):
                self._file = self._file or TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                if os.pwrite(self._file.fileno(), state, self._end) == len(state):
                    self._held[slot], self._end = (layout, (len(state), self._end)), self._end + len(state)
                    return
            self._folder = None
        self._held[slot], self._in_memory = (layout, state), self._in_memory + len(state)

    def pop(self, slot: int) -> tuple[bytes, bytes]:
        layout, state = self._held.pop(slot)
        if isinstance(state, bytes):
            self._in_memory -= len(state)
        else:
            assert self._file
            state = os.pread(self._file.fileno(), *state)
        if self._file and not self._held:
            self._file.close()
            self._file, self._end = None, 0
        return layout, state
