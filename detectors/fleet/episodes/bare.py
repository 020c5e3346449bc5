"""Explains the alarms of detectors that run on their own, as well as the raw recent readings allow."""

import numpy as np

from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.explain import by_moments, level_or_spread
from driftwire.detectors.fleet.episodes.wording import Difference, Explanation, explanation

LEAST_BEFORE = 100  # readings to compare with, where the field holds as many
LEAST_AFTER = 8  # fewer readings tell nothing about their spread


def explain_alarms(stream: Stream) -> Explanation:
    """Explain the alarms that the last reading raised. The earliest change that they name is taken."""
    slots = list(range(len(stream.fields)))
    alarms = [alarm for alarm in stream.alarms(slots) if alarm.raised_at == stream.index]
    index, time = stream.index, stream.time
    involved: set[int] = set()
    for method, slot, _, age in alarms:
        if slot is None:
            held = max(map(stream.recent, slots), key=len)
            first = min(int(np.searchsorted(held["index"], stream.index - age)), len(held) - 1)
            involved.update(() if method.binary else slots)
        else:
            held = stream.recent(slot)
            first = min(max(len(held) - 1 - age, 0), len(held) - 1)
            involved.add(slot)
        if len(held) and held["index"][first] < index:
            index, time = int(held["index"][first]), int(held["time"][first])
    changes = [change for slot in sorted(involved) if (change := _describe(stream, slot, index))]
    return explanation(index, time, [method.type for method, *_ in alarms], changes)


def _describe(stream: Stream, slot: int, index: int) -> Difference | None:
    held = stream.recent(slot)
    if len(held) < 2:
        return None
    split = max(min(int(np.searchsorted(held["index"], index)), len(held) - 1), 1)
    after = held["value"][split:]
    before = held["value"][:split][-max(len(after), LEAST_BEFORE) :]
    moments = float(before.mean()), float(before.std()), float(after.mean()), float(after.std())
    shift = moments[2] - moments[0]
    sds = moments[1], moments[3 if len(after) >= LEAST_AFTER else 1]
    weight = (abs(shift) + abs(sds[1] - sds[0])) / (max(*sds, abs(shift) / 100) or 1)
    return by_moments(stream.name(slot), level_or_spread(shift, *sds), moments, weight)
