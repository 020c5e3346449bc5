"""Finds the codes of a whole batch's series in one kernel call."""

from typing import Any

import numpy as np
import numpy.typing as npt

from driftwire.detectors.jit.compiler import inner, kernel
from driftwire.detectors.jit.memory import array, copy, prefetch, same
from driftwire.schemas.names import Names

UNKNOWN = -1

_CELL = np.dtype([("code", "i8"), ("start", "u4"), ("tag", "u4")])  # a tag of 0 marks a free cell
_CELL_BYTES = _CELL.itemsize
_MOST_PROBES = 32  # then the dict answers, so names that are crafted to collide cannot slow a look-up
_AHEAD = 8  # names to prefetch; a large fleet's table is not in the processor's caches
_MOST_TEXT = 1 << 31  # a cell's `start` has 32 bits
MIX = np.uint64(0x9E3779B97F4A7C15)


class Directory:
    """A dict from names to codes, behind a hash table that kernels can read.

    The table is only a cache. It is emptied when a name goes or room runs out, and `find` fills it again.
    """

    def __init__(self) -> None:
        self._codes: dict[bytes, int] = {}
        self._cells = np.zeros(64, _CELL)
        self._text = np.zeros(1024, np.uint8)
        self._count = self._used = 0  # cells, and bytes of text

    def __len__(self) -> int:
        return len(self._codes)

    def get(self, name: bytes) -> int:
        return self._codes.get(name, UNKNOWN)

    def add(self, name: bytes, code: int) -> None:
        self._codes[name] = code

    def remove(self, name: bytes) -> None:
        del self._codes[name]
        if self._count:
            self._empty(len(self._cells), len(self._text))

    def find(self, names: Names) -> npt.NDArray[np.int64]:
        """Each name's code, or `UNKNOWN`."""
        codes, missed = _find(self._cells, self._text, names.data, names.edges)
        if len(missed):
            codes[missed] = [self.get(name) for name in names.pick(missed)]
            self._cache(names, missed[codes[missed] != UNKNOWN], codes)
        return codes

    def _cache(self, names: Names, numbers: npt.NDArray[np.int64], codes: npt.NDArray[np.int64]) -> None:
        count = min(self._count + len(numbers), len(self._codes))
        size = self._used + int((names.edges[numbers + 1] - names.edges[numbers]).sum())
        if size >= _MOST_TEXT:
            return
        if 2 * count > len(self._cells) or size > len(self._text):
            self._empty(2 << len(self._codes).bit_length(), max(2 * size, len(self._text)))
        added, self._used = _enter(
            self._cells, self._text, self._used, names.data, names.edges, numbers, codes
        )
        self._count += added

    def _empty(self, cells: int, text: int) -> None:
        self._cells, self._text = np.zeros(cells, _CELL), np.zeros(text, np.uint8)
        self._count = self._used = 0


@inner
def hash_of(name: int, size: int) -> Any:
    """Eight bytes at a time. The last eight may overlap those before."""
    total = np.uint64(size)
    for at in range(size if size < 8 else 0):
        total = (total ^ np.uint64(array(name, size, np.uint8)[at])) * MIX
    for at in range(0, size if size >= 8 else 0, 8):
        total = (total ^ array(name + min(at, size - 8), 1, np.uint64)[0]) * MIX
        total ^= total >> np.uint64(32)
    return total * MIX


@inner
def _first(cells: Any, hashed: Any) -> Any:
    return np.int64(hashed >> np.uint64(32)) & (len(cells) - 1)


@inner
def _probe(cells: Any, text: Any, text_size: int, name: int, size: int, hashed: Any) -> tuple[Any, Any]:
    """The cell that holds this name or is free for it (-1: neither is near), and the name's tag."""
    tag = np.uint32(hashed | np.uint64(1))
    for step in range(_MOST_PROBES):
        at = (_first(cells, hashed) + step) & (len(cells) - 1)
        cell = cells[at]
        if cell.tag == 0:
            return at, tag
        # Names are compared with their END, so none is taken for a longer one.
        if cell.tag == tag and cell.start + size <= text_size and same(text + cell.start, name, size):
            return at, tag
    return -1, tag


@kernel
def _find(cells: Any, text: Any, data: Any, edges: Any) -> tuple[npt.NDArray[np.int64], Any]:
    """The codes, and the numbers of the names that the table lacks."""
    codes, missed, misses = np.empty(len(edges) - 1, np.int64), np.empty(len(edges) - 1, np.int64), 0
    held, given = np.int64(text.ctypes.data), np.int64(data.ctypes.data)
    hashes = np.zeros(len(codes) + 2 * _AHEAD, np.uint64)
    for number in range(len(codes)):
        hashes[number] = hash_of(given + edges[number], edges[number + 1] - edges[number])
    for number in range(len(codes)):
        prefetch(np.int64(cells.ctypes.data) + _first(cells, hashes[number + 2 * _AHEAD]) * _CELL_BYTES)
        prefetch(held + cells[_first(cells, hashes[number + _AHEAD])].start)
        name, size = given + edges[number], edges[number + 1] - edges[number]
        at, _ = _probe(cells, held, len(text), name, size, hashes[number])
        if at >= 0 and cells[at].tag:
            codes[number] = cells[at].code
        else:
            missed[misses] = number
            misses += 1
    return codes, missed[:misses]


@kernel
def _enter(
    cells: Any, text: Any, used: int, data: Any, edges: Any, numbers: Any, codes: Any
) -> tuple[int, int]:
    """Returns how many of these names were added, and the bytes of text now in use."""
    held, given, added = np.int64(text.ctypes.data), np.int64(data.ctypes.data), 0
    for number in numbers:
        name, size = given + edges[number], edges[number + 1] - edges[number]
        at, tag = _probe(cells, held, len(text), name, size, hash_of(name, size))
        if at >= 0 and not cells[at].tag:
            copy(held + used, name, size)
            cells[at].code, cells[at].start, cells[at].tag = codes[number], used, tag
            added, used = added + 1, used + size
    return added, used
