"""Compiled steps for large files. Small files never import this module, and so never wait for Numba."""

import numpy as np
import numpy.typing as npt

from driftwire.detectors.jit.compiler import kernel
from driftwire.pipeline.files.joined import Joined

Bytes = npt.NDArray[np.uint8]
Places = npt.NDArray[np.uint32]  # unsigned, so that indexing with them needs no check for a negative

_NEWLINE = ord("\n")
_ONE = np.uint32(1)


@kernel
def _by_column(text: Bytes, delimiter: int, starts: Places, out: Bytes, bounds: Places) -> bool:
    """Copy the cells to `out` column by column. False if a line has another number of cells."""
    width, cells = len(bounds) - 1, np.uint64(1)
    for at in range(np.uint64(len(text))):
        starts[cells] = at + _ONE
        cells += np.uint64((text[at] == delimiter) | (text[at] == _NEWLINE))
    count, to = np.int64(cells) - 1, np.uint64(0)
    for column in range(width):
        ending = _NEWLINE if column == width - 1 else delimiter
        for cell in range(column, count, width):
            for at in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
                out[to] = text[at]
                to += _ONE
            if out[to - _ONE] != ending:
                return False
            out[to - _ONE] = _NEWLINE
        bounds[column + 1] = to
    return True


def split(text: bytes, delimiter: str, width: int, rows: int) -> list[Joined] | None:
    """The columns of whole lines with no quotes. None unless every line has `width` cells."""
    starts, out = np.empty(len(text) + 2, np.uint32), np.empty(len(text), np.uint8)
    starts[0], bounds = 0, np.zeros(width + 1, np.uint32)
    if not _by_column(np.frombuffer(text, np.uint8), ord(delimiter), starts, out, bounds):
        return None
    return [Joined(out[bounds[at] : bounds[at + 1]].tobytes(), rows) for at in range(width)]


@kernel
def _number(text: Bytes, slots: Places, out: Bytes, starts: Places, numbers: npt.NDArray[np.int32]) -> int:
    """Copy each distinct cell to `out`, and return how many bytes that makes. A slot holds a number + 1."""
    mask, at, known = np.uint64(len(slots) - 1), np.uint64(0), 0
    for row in range(len(numbers)):
        start = end = np.uint64(starts[known])
        total, byte = np.uint64(0), np.uint8(0)
        while byte != _NEWLINE:
            out[end] = byte = text[at]
            total = (total ^ byte) * np.uint64(0x9E3779B97F4A7C15)
            at, end = at + _ONE, end + _ONE
        slot = total >> np.uint64(40) & mask
        while slots[slot]:
            theirs, ours = np.uint64(starts[slots[slot] - 1]), start
            while ours < end and out[theirs] == out[ours]:
                theirs, ours = theirs + _ONE, ours + _ONE
            if ours == end:
                break
            slot = (slot + _ONE) & mask
        if not slots[slot]:
            known += 1
            slots[slot], starts[known] = known, end
        numbers[row] = slots[slot] - 1
    return int(starts[known])


def distinct(cells: Joined) -> tuple[list[str], npt.NDArray[np.int32]]:
    """The distinct cells in order of appearance, and each row's among them."""
    slots, starts = np.zeros(2 << len(cells).bit_length(), np.uint32), np.zeros(len(cells) + 1, np.uint32)
    out, numbers = np.empty(len(cells.data), np.uint8), np.empty(len(cells), np.int32)
    size = _number(np.frombuffer(cells.data, np.uint8), slots, out, starts, numbers)
    return out[: size - 1].tobytes().decode().split("\n"), numbers
