"""Keeps shapes, which are literal bytes with holes between them, in a trie that a kernel can walk."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from driftwire.schemas.formats.templates.kernels import (
    CHILD,
    FINAL,
    KIND,
    LITERAL_AT,
    LITERAL_SIZE,
    NUMERAL,
    PADDING,
    PREFIX,
    SIBLING,
)
from driftwire.schemas.formats.templates.syntax import Pieces

NODE_BYTES = 400  # with its entries in the dicts


class Kept(NamedTuple):
    """What tells apart the templates of one shape."""

    holes: frozenset[int]
    key: int  # when the record's does: `NEVER`, `UNLESS_PLAIN` or `ALWAYS`


class Shapes:
    """A node is a literal and the kind of hole after it. A shape is known by its last node.

    The kernel tries a node's children in turn and never goes back, so no two begin with the same byte.
    """

    def __init__(self) -> None:
        self._nodes, self._literals = array("q", [0] * 5), bytearray(PADDING)  # with the root
        self._children: dict[int, dict[bytes | int, int]] = {}  # by their first byte, or else their kind
        self._steps: dict[tuple[int, bytes, int], int] = {}  # from one hole's node to the next one's
        self._kept: dict[int, Kept] = {}

    @property
    def size(self) -> int:
        return 2 * len(self._literals) + NODE_BYTES * len(self._nodes) // 5

    def arrays(self) -> tuple[Any, Any]:
        return np.frombuffer(self._nodes, np.int64), np.frombuffer(self._literals, np.uint8)

    def kept(self, shape: int, pieces: Pieces) -> Kept | None:
        """None unless these pieces have that shape: a quoted number also fits a hole for a numeral."""
        return self._kept[shape] if self.find(pieces) == shape else None

    def find(self, pieces: Pieces) -> int | None:
        node = 0
        for literal, kind in zip(pieces.literals, pieces.kinds, strict=True):
            if not (node := self._steps.get((node, literal, kind), 0)):
                return None
        return node

    def add(self, pieces: Pieces, kept: Kept) -> None:
        """A shape that is there already gets a new last node, which leaves its templates unused."""
        node = 0
        for literal, kind in zip(pieces.literals, pieces.kinds, strict=True):
            if (step := (node, literal, kind)) not in self._steps or kind == FINAL:
                self._steps[step] = self._insert(*step)
            node = self._steps[step]
        self._nodes.extend([kept.key, len(kept.holes), *sorted(kept.holes)])
        self._kept[node] = kept

    def _insert(self, parent: int, literal: bytes, kind: int) -> int:
        nodes = self._nodes
        while literal and (child := self._children.get(parent, {}).get(literal[:1])):
            at, size = nodes[child + LITERAL_AT], nodes[child + LITERAL_SIZE]
            most = min(size, len(literal))
            shared = next((n for n in range(most) if literal[n] != self._literals[at + n]), most)
            if shared < size or nodes[child + KIND] != PREFIX:
                nodes.extend([at, shared, PREFIX, 0, 0])
                nodes[child + LITERAL_AT], nodes[child + LITERAL_SIZE] = at + shared, size - shared
                self._link(len(nodes) - 5, child)
                self._link(parent, child := len(nodes) - 5)
            parent, literal = child, literal[shared:]
        nodes.extend([len(self._literals) - PADDING, len(literal), kind, 0, 0])
        self._literals[-PADDING:-PADDING] = literal
        self._link(parent, len(nodes) - 5)
        return len(nodes) - 5

    def _link(self, parent: int, child: int) -> None:
        """The end is tried first, then literals, and then holes, of which a numeral's is the least strict."""
        nodes, children = self._nodes, self._children.setdefault(parent, {})
        at, size, kind = (nodes[child + word] for word in (LITERAL_AT, LITERAL_SIZE, KIND))
        children[bytes(self._literals[at : at + 1]) if size else kind] = child
        following = 0
        for _, node in sorted(children.items(), key=_rank, reverse=True):
            nodes[node + SIBLING], following = following, node
        nodes[parent + CHILD] = following


def _rank(child: tuple[bytes | int, int]) -> tuple[bool, bool, bool, int]:
    return child[0] != FINAL, isinstance(child[0], int), child[0] == NUMERAL, child[1]
