"""Sorts the changes that were seen: which are wanted, which are news, and which fields must relearn."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from driftwire.detectors.fleet.checks.evidence import NOTEWORTHY
from driftwire.detectors.fleet.engine.interface import CHANGE
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.engine.weighing import ALARM_MEMORY, MOST_ALARMS
from driftwire.detectors.fleet.episodes.open_changes import LEAST_SIZE, recovered, total_size
from driftwire.detectors.fleet.episodes.wording import OWN_PAST, Difference
from driftwire.detectors.fleet.findings import Withheld
from driftwire.detectors.fleet.state.records import WITHHELD

TOGETHER = 8  # readings after a confirmation within which what begins is taken for the same change,
FAR_WORSE = 3.0  # unless it is this many times as large
WORSE = 1.5  # the same, for what begins later in a field that is relearning
SPREADING = 3  # fields; a change in so many is taken to be spreading through the whole stream

# By slot. Below, `heard` says for each slot that its field is not relearning.
Changes = dict[int, Difference]


def is_wanted(change: Difference, direction: str) -> bool:
    is_exempt = change.recovers is not None or change.kind in ("bound", "cycle")
    return is_exempt or direction in ("both", change.direction or direction)


def is_spreading(stream: Stream) -> bool:
    return bool(stream.episode["fields"] >= SPREADING)


def is_news(stream: Stream, onset: int, changes: Changes, heard: Any) -> bool:
    """While a change is relearned: whether this is another one, or more of the same."""
    began_later, last = onset > stream.episode["confirmed_at"] + TOGETHER, float(stream.episode["size"])
    is_apart = began_later and (last == 0 or not is_spreading(stream))

    def stands_out(slot: int, change: Difference) -> bool:
        if change.recovers:
            return bool(began_later or last > 0)
        if change.kind in ("bound", "missing") or (is_apart and (heard[slot] or last == 0)):
            return True
        return total_size(stream, slot, change) > (WORSE if is_apart else FAR_WORSE) * last > 0

    return any(stands_out(slot, change) for slot, change in changes.items())


def note_confirmed(stream: Stream, changes: Changes, is_alarm: bool) -> None:
    """Keep what later evidence is weighed against."""
    episode, rate = stream.episode, stream.header["alarm_rate"]
    stream.fields["near_miss"][list(changes)] = 0
    episode["last"] = episode["opened"], episode["opened_time"], episode["is_dated"]
    sizes = [total_size(stream, slot, change) for slot, change in changes.items()]
    episode["confirmed_at"], episode["size"] = (
        stream.index,
        0 if recovered(changes) else max([*sizes, LEAST_SIZE]),
    )
    faded = rate["count"] * math.exp(-abs(stream.now - int(rate["time"])) / ALARM_MEMORY)
    rate["count"], rate["time"] = min(faded + is_alarm, MOST_ALARMS), stream.now


def restart(stream: Stream, changes: Changes, heard: Any, revision: int) -> None:
    """Have these fields relearn, and any other that may have a part in the change."""
    evidence, slots, was_spreading = stream.fields["evidence"], list(changes), is_spreading(stream)
    stream.episode["fields"] += sum(not change.recovers for change in changes.values())
    if revision > 1:
        evidence["log_arl"][slots] = np.maximum(evidence["log_arl"][slots], NOTEWORTHY + 1)
    if revision == 1 or (is_spreading(stream) and not was_spreading):
        stream.restart(CHANGE)
    else:
        has_part = (evidence["log_arl"] > NOTEWORTHY) & (heard | (evidence["kind"] > 0))
        stream.restart(CHANGE, np.flatnonzero(has_part).tolist() + slots)


def note_withheld(stream: Stream, slots: Iterable[int], why: Withheld) -> None:
    stream.fields["near_miss"][list(slots)] = stream.now, 1.0, 1 + WITHHELD.index(why)


def leave(stream: Stream, changes: Changes, confirmed: bool) -> None:
    """These are not worth an event as they stand. Keep where a level was, for `checks/creep.py`."""
    stream.fields["evidence"]["log_arl"][list(changes)] = 0
    for slot, change in changes.items():
        unreported, least = stream.fields["unreported"][slot], stream.plan.settings.least_change(change.name)
        is_steady = change.kind == "level" and change.amount < change.size * least / 3  # its sd is far less
        if confirmed and is_steady and change.check in (OWN_PAST, "jump") and not unreported["is_known"]:
            unreported["level"], unreported["is_known"] = change.before, 1
