"""Memory for streams: rows of flat arrays that never move, so that kernels can keep their addresses."""

from collections import defaultdict

import numpy as np

from driftwire.detectors.fleet.state.layout import CACHE_LINE
from driftwire.detectors.storage.component import Bytes

_LARGEST_ROW = 1 << 16  # wider streams are few, and get an array each, which goes back to the system
_LARGEST_SLAB = 1 << 23


class Arena:
    """Hands out zeroed rows. It grows by adding an array, never by copying one."""

    def __init__(self) -> None:
        self._free: defaultdict[int, list[Bytes]] = defaultdict(list)
        self._made: defaultdict[int, int] = defaultdict(int)

    def take(self, size: int) -> Bytes:
        if size > _LARGEST_ROW:
            return np.zeros(size, np.uint8)
        free = self._free[size]
        if not free:
            rows = min(self._made[size] + 1, _LARGEST_SLAB // size)
            self._made[size] += rows
            slab = np.zeros(rows * size + CACHE_LINE, np.uint8)
            start = -slab.ctypes.data % CACHE_LINE
            free.extend(slab[start : start + rows * size].reshape(rows, size)[::-1])
        return free.pop()

    def give_back(self, row: Bytes) -> None:
        if len(row) <= _LARGEST_ROW:
            row[:] = 0
            self._free[len(row)].append(row)
