"""The names of a batch's series, in one buffer.

A large fleet's batch names a new series for almost every reading, so a name must not cost a Python object.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import numpy.typing as npt

# Neither byte occurs in UTF-8, so no topic, key or field name can contain one.
PART = b"\xff"
END = b"\xfe"


def series_name(topic: str, key: str, fields: Iterable[str]) -> bytes:
    """Name a series: the readings of one stream that have the same fields in the same order."""
    return PART.join(map(str.encode, (topic, key, *fields)))


def split_series(series: bytes) -> tuple[str, str, tuple[str, ...]]:
    """The topic, key and fields in a series' name."""
    topic, key, *fields = (part.decode() for part in series.split(PART))
    return topic, key, tuple(fields)


@dataclass(frozen=True, eq=False)
class Names:
    """Name `n` is `data[edges[n] : edges[n + 1]]`, of which the last byte is `END`."""

    data: npt.NDArray[np.uint8]
    edges: npt.NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.data.tobytes().split(END)[:-1])

    @classmethod
    def of(cls, names: Iterable[bytes]) -> Self:
        return cls.parse(END.join(names))

    @classmethod
    def parse(cls, text: bytes | memoryview) -> Self:
        """The inverse of `text`."""
        # An END on either side marks both edges of every name.
        framed = np.frombuffer(bytearray().join([END, text, END] if len(text) else [END]), np.uint8)
        return cls(framed[1:], np.flatnonzero(framed == END[0]))

    @classmethod
    def join(cls, lists: Sequence[Self]) -> Self:
        starts = np.cumsum([0, *(len(names.data) for names in lists)])
        edges = [names.edges[1:] + start for names, start in zip(lists, starts, strict=False)]
        return cls(np.concatenate([names.data for names in lists]), np.concatenate([starts[:1], *edges]))

    def text(self) -> memoryview:
        """The names with `END` between them."""
        return self.data[:-1].data

    def pick(self, numbers: npt.NDArray[np.intp]) -> list[bytes]:
        view = self.data.data
        spans = zip(self.edges[numbers].tolist(), (self.edges[numbers + 1] - 1).tolist(), strict=True)
        return [bytes(view[start:end]) for start, end in spans]

    def widths(self) -> npt.NDArray[np.int64]:
        """How many fields each series has."""
        return self._widths

    @cached_property
    def _widths(self) -> npt.NDArray[np.int64]:
        return np.diff(np.searchsorted(np.flatnonzero(self.data == PART[0]), self.edges)) - 1
