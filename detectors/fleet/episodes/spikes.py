"""Turns the spikes that a reading ended into one finding."""

import numpy as np

from driftwire.detectors.fleet.checks.words import numbers
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.wording import Difference, Explanation, explanation
from driftwire.detectors.fleet.signal.angles import TURN
from driftwire.detectors.fleet.state.records import RELEARNING

SPACING = 30  # readings, within which a further spike or change must be twice as large to be told of


def explain_spikes(stream: Stream) -> Explanation | None:
    """None where they are part of what was just reported, or the profile does not ask for them."""
    settings, spikes, changes = stream.plan.settings, stream.own("jump")["spike"], {}
    for slot in np.flatnonzero(spikes["index"] == stream.index).tolist():
        *_, before, peak, size = spikes[slot].item()
        name, is_angle = stream.name(slot), stream.memory.fields[slot].treatment == "angle"
        usual, far = numbers(*(value % TURN if is_angle else value for value in (before, peak)))
        words = f"{name} {'spiked' if peak > before else 'dipped'} from {usual} to {far}, and came back"
        change = Difference(
            name, "level", before, peak, size, abs(peak - before), size, words=words, is_angle=is_angle
        )
        if settings.direction in ("both", change.direction) and change.amount >= settings.least_change(name):
            changes[slot] = change
    size = max((change.size for change in changes.values()), default=0)
    last, episode = stream.header["last_spike"], stream.episode
    told = [last["size"]] if stream.index - last["index"] < SPACING else []
    if episode["phase"] == RELEARNING and stream.index - episode["confirmed_at"] < SPACING:
        told.append(episode["size"] or np.inf)
    if size <= 2 * max(told, default=0):
        return None
    last["index"], last["size"] = stream.index, size
    index, time = min((int(spikes["onset_index"][slot]), int(spikes["onset_time"][slot])) for slot in changes)
    return explanation(index, time, ["jump"], list(changes.values()))
