"""Puts a batch's readings in order of stream, so that each stream's state is brought into the cache once.

Streams share no state, so the order among them changes no finding.
"""

from typing import Any

import numpy as np

from driftwire.detectors.jit.compiler import kernel


@kernel
def by_stream(handles: Any, times: Any, values: Any, series: Any, rows: int) -> tuple[Any, Any, Any, Any]:
    """A stable counting sort: each reading's old position, and the three columns.

    All are empty where few streams have a second reading, or the batch is malformed.
    """
    places, offsets = np.zeros(rows + 1, np.int32), np.zeros(rows + 1, np.int64)
    streams = total = 0
    for handle in handles:
        if not 0 <= handle < len(series):
            total = -1
            break
        row, width = series[handle].row, series[handle].width
        streams, total = streams + (places[row + 1] == 0), total + width
        places[row + 1] += 1
        offsets[row + 1] += width
    count = len(handles) if total == len(values) and 1 < streams <= len(handles) // 2 else 0
    order, sorted_handles = np.empty(count, np.int32), np.empty(count, np.int32)
    sorted_times, sorted_values = np.empty(count, np.int64), np.empty(total if count else 0, np.float64)
    for row in range(rows if count else 0):
        places[row + 1] += places[row]
        offsets[row + 1] += offsets[row]
    source = 0
    for position in range(count):
        row, width = series[handles[position]].row, series[handles[position]].width
        place = places[row]
        order[place], sorted_handles[place], sorted_times[place] = (
            position,
            handles[position],
            times[position],
        )
        for field in range(width):
            sorted_values[offsets[row] + field] = values[source + field]
        places[row], offsets[row], source = place + 1, offsets[row] + width, source + width
    return order, sorted_handles, sorted_times, sorted_values
