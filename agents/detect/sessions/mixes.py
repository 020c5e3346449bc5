"""By exception, a stream sends ever new mixes of its fields. Kernels bind a mix from its fields' bindings."""

from typing import Any

import numpy as np

from driftwire.agents.detect.join.table import MOST_FIELDS
from driftwire.agents.detect.sessions.holding import (
    KEPT,
    MOST_REPEATS,
    NAME,
    NO_NAME,
    NUMBER,
    SENT,
    SINCE,
    SKIPPED,
    UNTIL,
    VALUES,
    VERSION,
)
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.instructions import wide
from driftwire.detectors.jit.memory import copy
from driftwire.schemas.names import END, PART

_PART, _END = PART[0], END[0]


@kernel
def singles(data: Any, edges: Any, numbers: Any, widths: Any) -> tuple[Any, Any]:
    """The names of the series that each field of these series would have alone, and their edges."""
    heads, size, count = np.empty(len(numbers), np.int64), wide(0), wide(0)
    for at in range(len(numbers)):
        start, end, parts = edges[numbers[at]], edges[numbers[at]], wide(0)
        while parts < 2:
            parts, end = parts + (data[end] == _PART), end + 1
        heads[at], count = end - start, count + widths[at]
        size += widths[at] * heads[at] + edges[numbers[at] + 1] - end
    names, ends, count = np.empty(size, np.uint8), np.zeros(count + 1, np.int64), wide(0)
    for at in range(len(numbers)):
        start = edges[numbers[at]]
        read = start + heads[at]
        for _ in range(widths[at]):
            copy(wide(names.ctypes.data) + ends[count], wide(data.ctypes.data) + start, heads[at])
            to = ends[count] + heads[at]
            while data[read] < _END:
                names[to], to, read = data[read], to + 1, read + 1
            names[to], ends[count + 1], count, read = _END, to + 1, count + 1, read + 1
    return names, ends


@kernel
def combine(streams: Any, words: Any, to: int, found: Any, numbers: Any, widths: Any, codes: Any) -> None:
    """Write bindings from `to` on, and give these series their codes. `found` has those of their `singles`.

    Such a binding has no name, so it is only for a mix that makes a whole row.
    """
    seen, first = np.zeros(MOST_FIELDS, np.int64), wide(0)
    for at in range(len(numbers)):
        start, first = first, first + widths[at]
        if found[start] < 0:
            continue
        for word in range(VALUES):
            words[to + word] = words[found[start] + word]
        words[to + NAME], words[to + KEPT], words[to + SENT] = NO_NAME, 0, widths[at]
        stream, is_bound = streams[words[to + NUMBER]], True
        for sent in range(widths[at]):
            own = found[start + sent]
            if own < 0 or words[own + VERSION] != stream.version:
                is_bound = False
                break
            words[to + SINCE] = max(words[to + SINCE], words[own + SINCE])
            words[to + UNTIL] = min(words[to + UNTIL], words[own + UNTIL])
            place = words[own + VALUES]
            words[to + VALUES + 2 * sent], words[to + VALUES + 2 * sent + 1] = place, words[own + VALUES + 1]
            if place != SKIPPED:
                is_bound &= seen[place] != at + 1  # or two aliases have one name
                seen[place] = at + 1
                words[to + KEPT] += 1
        if is_bound and stream.holds and words[to + KEPT] * MOST_REPEATS >= stream.width:
            codes[numbers[at]], to = to, to + VALUES + 2 * widths[at]
