"""Keeps shapes, which are literal bytes with holes between them, in a trie that a kernel can walk."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from driftwire.schemas.formats.templates.kernels import CHILD, SIBLING, TEXT
from driftwire.schemas.formats.templates.syntax import Pieces

MOST_BRANCHES = 64  # at one place in the trie; the kernel tries them in turn
NODE_BYTES = 200  # with its entry in the dict


class Kept(NamedTuple):
    """What tells apart the templates of one shape."""

    holes: frozenset[int]
    key: bool  # the record's


class Shapes:
    """A node is a literal and the kind of hole after it. A shape is known by its last node."""

    def __init__(self) -> None:
        self._nodes, self._literals = array("q", [0] * 5), bytearray(1)  # with the root
        self._branches: dict[int, dict[tuple[bytes, int], int]] = {}
        self._kept: dict[int, Kept] = {}

    @property
    def size(self) -> int:
        return 2 * len(self._literals) + NODE_BYTES * len(self._nodes) // 5

    def arrays(self) -> tuple[Any, Any]:
        return np.frombuffer(self._nodes, np.int64), np.frombuffer(self._literals, np.uint8)

    def kept(self, shape: int, pieces: Pieces) -> Kept | None:
        """None unless these pieces have that shape: a quoted number also fits a hole for text."""
        return self._kept[shape] if self._walk(pieces) == (shape, len(pieces.kinds)) else None

    def has_room_for(self, pieces: Pieces) -> bool:
        node, depth = self._walk(pieces)
        return depth < len(pieces.kinds) and len(self._branches.get(node, ())) < MOST_BRANCHES

    def add(self, pieces: Pieces, kept: Kept) -> None:
        """A shape that is there already gets a new last node, which leaves its templates unused."""
        nodes, (parent, depth) = self._nodes, self._walk(pieces, len(pieces.kinds) - 1)
        for literal, kind in zip(pieces.literals[depth:], pieces.kinds[depth:], strict=True):
            branches = self._branches.setdefault(parent, {})
            branches[literal, kind] = node = len(nodes)
            nodes.extend([len(self._literals), len(literal), kind, 0, 0])
            self._literals += literal
            following = 0
            for (_, _), branch in sorted(
                branches.items(), key=lambda pair: (pair[0][1] == TEXT, pair[1]), reverse=True
            ):
                nodes[branch + SIBLING], following = following, branch
            nodes[parent + CHILD], parent = following, node
        nodes.extend([kept.key, len(kept.holes), *sorted(kept.holes)])
        self._kept[parent] = kept

    def _walk(self, pieces: Pieces, most: int | None = None) -> tuple[int, int]:
        """The last node on these pieces' way, and how many it has passed."""
        node = 0
        for depth, step in enumerate(zip(pieces.literals, pieces.kinds, strict=True)):
            if depth == most or step not in self._branches.get(node, ()):
                return node, depth
            node = self._branches[node][step]
        return node, len(pieces.kinds)
