"""A column held as one text, so that a large file needs no Python object for each cell."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any


class Joined(Sequence[str]):
    """Cells that each end with a newline, in UTF-8. They are split only if one is asked for."""

    def __init__(self, data: bytes, size: int) -> None:
        self.data, self._size = data, size

    @functools.cached_property
    def _cells(self) -> list[str]:
        return joined(self).split("\n")

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, at: Any) -> Any:
        return self._cells[at]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def count(self, cell: str) -> int:
        whole = cell.encode() + b"\n"
        is_all = len(whole) * self._size == len(self.data) and whole * self._size == self.data
        return self._size if is_all else self._cells.count(cell)


def joined(cells: Sequence[str]) -> str:
    """The cells with newlines between them."""
    return cells.data[:-1].decode() if isinstance(cells, Joined) else "\n".join(cells)
