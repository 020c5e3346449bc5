"""What templates need to know of a format: where a record's values lie, and how to put marks there."""

from collections.abc import Container
from typing import NamedTuple, Protocol, Self

from driftwire.schemas.formats.blanks import Blank
from driftwire.schemas.formats.templates.kernels import FINAL


class Pieces(NamedTuple):
    """`literals[n]` comes before `values[n]`. The last kind is `FINAL`, and has no value."""

    literals: list[bytes]
    kinds: list[int]
    values: list[bytes]  # a number or a time is in decimal, whatever the format

    @classmethod
    def of(cls, text: bytes, holes: list[tuple[int, int, int, bytes]]) -> Self:
        """Each hole is its start, its end, its kind and its value."""
        starts, ends = [*(hole[0] for hole in holes), len(text)], [0, *(hole[1] for hole in holes)]
        literals = [text[end:start] for end, start in zip(ends, starts, strict=True)]
        return cls(literals, [*(hole[2] for hole in holes), FINAL], [hole[3] for hole in holes])

    def joined(self, values: list[bytes]) -> bytes:
        """The record with other values."""
        return b"".join(map(bytes.__add__, self.literals, [*values, b""]))


class Syntax(Protocol):
    # Where marks are plain numbers, the nanoseconds in a unit of time. Where they are `Blank`s, None.
    unit: int | None

    def split(self, text: bytes) -> Pieces | None:
        """None for a record that can have no template."""

    def marked(self, text: bytes, pieces: Pieces, kept: Container[int], blanks: dict[int, Blank]) -> bytes:
        """The record with a mark in each hole that is not kept. Any `Blank` is added to `blanks`."""
