"""Turns the spikes that a reading ended into one finding."""

from dataclasses import replace

import numpy as np

from driftwire.detectors.fleet.checks.words import numbers
from driftwire.detectors.fleet.engine.evidence import TAIL
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.wording import Difference, Explanation, explanation
from driftwire.detectors.fleet.series import VALUE
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.detectors.fleet.state.records import RELEARNING

TOGETHER = 2  # readings within which the spikes of several fields end
SPACING = 30  # readings, within which a further spike or change must be twice as large to be told of


def explain_spikes(stream: Stream) -> Explanation | None:
    """None where they are part of what was just reported, or the profile does not ask for them."""
    settings, spikes, changes = stream.plan.settings, stream.fields["spike"], {}
    for slot in np.flatnonzero((spikes["index"] > 0) & (stream.index - spikes["index"] <= TOGETHER)).tolist():
        *_, before, peak, size, _ = spikes[slot].item()
        name, is_angle = stream.name(slot), stream.memory.fields[slot].treatment == "angle"
        usual, far = numbers(*(value % TURN if is_angle else value for value in (before, peak)))
        words = f"{name} {'spiked' if peak > before else 'dipped'} from {usual} to {far}, and came back"
        change = replace(
            Difference.of(stream, slot, "level", VALUE, before, peak, size), weight=size, words=words
        )
        if settings.direction in ("both", change.direction) and change.amount >= settings.least_change(name):
            changes[slot] = change
    # Among many fields one strays by chance, so it must go further than would two that stray together.
    if len(changes) == 1 and spikes["ratio"][next(iter(changes))] < stream.plan.width ** (1 / TAIL):
        return None
    size = max((change.size for change in changes.values()), default=0)
    last, episode = stream.header["last_spike"], stream.episode
    told = [last["size"]] if stream.index - last["index"] < SPACING else []
    if episode["phase"] == RELEARNING and stream.index - episode["confirmed_at"] < SPACING:
        told.append(np.inf if episode["is_return"] else episode["size"])
    if size <= 2 * max(told, default=0):
        return None
    last["index"], last["size"] = stream.index, size
    index, time = min(spikes["onset"][slot].item() for slot in changes)
    return explanation(index, time, ["jump"], list(changes.values()))
