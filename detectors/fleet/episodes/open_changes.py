"""Keeps each field's reported changes until they are undone, and tells a return from a new change."""

import dataclasses
from typing import Any

import numpy as np

from driftwire.detectors.fleet.checks.evidence import OPEN_FOR, RETURN
from driftwire.detectors.fleet.checks.modes import NO_END
from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.episodes.wording import OWN_PAST, Difference
from driftwire.detectors.fleet.findings import Kind
from driftwire.detectors.fleet.state.records import BOUND, KINDS, LEVEL, MISSING, SPREAD, STUCK

LEAST_BEFORE = 16  # readings, to tell whether a field was steady
SLIGHT = 6.0  # sds; a smaller return waits for all the other fields of its episode
LEAST_SIZE = 3.0  # sds: what a change that has no such size counts as
STEADY = 0.7  # the sd of its moves over √2, as a share of its sd; 1 for white noise


def _open(stream: Stream, slot: int, kind: int) -> Any:
    """As `evidence.is_open`, but gives the change or None."""
    change = stream.fields["open"]["changes"][slot, kind]
    is_recent = kind >= STUCK or abs(stream.now - int(change["renewed"])) < OPEN_FOR
    return change if change["episode"] and is_recent else None


def _undone(stream: Stream, slot: int, change: Difference) -> Any:
    kind, evidence = KINDS.index(change.kind), stream.fields["evidence"][slot]
    opened = _open(stream, slot, kind)
    if evidence["kind"] and evidence["standing"] == RETURN:
        return opened
    if kind < STUCK and (stuck := _open(stream, slot, STUCK)) is not None:
        # Whatever is seen first when a value comes free is that, unless it went somewhere new.
        is_elsewhere = kind == LEVEL and abs((change.after or 0) - stuck["normal"]) > change.amount / 2
        return None if is_elsewhere else stuck
    if opened is None or kind in (STUCK, MISSING, BOUND) or change.before is None or change.after is None:
        return None
    step, offset = change.after - change.before, float(opened["offset"])
    remaining = min(abs(change.after - opened["normal"]), abs(offset + step))
    return opened if step * offset < 0 and remaining < abs(offset) / 3 else None


def _with_recovery(stream: Stream, slot: int, change: Difference) -> Difference:
    if (opened := _undone(stream, slot, change)) is None:
        return change
    time = int(opened["time"]) if opened["is_dated"] else None
    return dataclasses.replace(change, recovers=(int(opened["episode"]) - 1, time))


def with_recoveries(stream: Stream, changes: dict[int, Difference], lead: int) -> dict[int, Difference]:
    """The changes, each with the episode that it undoes if there is one."""
    changes = {slot: _with_recovery(stream, slot, change) for slot, change in changes.items()}
    if not (returned := changes[lead].recovers):
        return changes
    # What moves with a return, and no further, is on its way back from a part that was never told of.
    largest = 2 * max(LEAST_SIZE, *(change.size for change in changes.values() if change.recovers))
    for slot, change in list(changes.items()):
        if change.recovers:
            continue
        if change.kind in ("level", "spread") and change.size <= largest:
            changes[slot] = dataclasses.replace(change, recovers=returned)
        elif not stream.fields["evidence"]["kind"][slot]:
            del changes[slot]  # it is weighed by itself
    return changes


def recovered(changes: dict[int, Difference]) -> tuple[int, int | None] | None:
    """The episode that these undo, unless one of them is a new change."""
    undone = [change.recovers for change in changes.values()]
    return None if None in undone else max(filter(None, undone), key=lambda episode: episode[0], default=None)


def is_partial(stream: Stream, changes: dict[int, Difference], is_spreading: bool) -> bool:
    """Whether these are returns that leave much of their episode open, and so can wait for the rest."""
    others = np.delete(stream.fields["open"]["changes"]["episode"], list(changes), axis=0)
    for change in changes.values():
        if not change.recovers or change.kind not in ("level", "spread"):
            return False
        left = (others == change.recovers[0] + 1).any(axis=1).sum()
        if left < (1 if change.size < SLIGHT or is_spreading else len(changes) + 2):
            return False
    return True


def lasting(stream: Stream, slot: int) -> tuple[Kind, ...]:
    """The kinds of the field's changes that have not been undone."""
    episodes = stream.fields["open"]["changes"]["episode"][slot].tolist()
    return tuple(kind for kind, episode in zip(KINDS, episodes, strict=True) if episode)


def total_size(stream: Stream, slot: int, change: Difference) -> float:
    """The change's size, or how far from normal it leaves the field if that is more."""
    opened = _open(stream, slot, LEVEL)
    if change.kind != "level" or opened is None or not change.amount:
        return change.size
    return change.size * max(
        abs(float(opened["offset"]) + (change.after or 0) - (change.before or 0)) / change.amount, 1
    )


def record(stream: Stream, slot: int, change: Difference, onset: int) -> None:
    """Open the change under the stream's episode, add it to the one that is open, or close what it undoes."""
    kind, changes = KINDS.index(change.kind), stream.fields["open"]["changes"][slot]
    if change.recovers:
        undone = changes["episode"] == change.recovers[0] + 1
        undone[[other for other in (MISSING, BOUND) if other != kind]] = False  # they have their own tests
        changes["episode"][undone] = 0
        return
    if change.before is None or change.after is None:
        return
    opened, changes["renewed"][kind] = _open(stream, slot, kind), stream.now
    if opened is not None and change.check in (OWN_PAST, "jump"):
        opened["offset"] += change.after - change.before
    elif opened is not None:  # the other checks measure from what is usual
        opened["offset"] = (
            change.after - opened["normal"] if change.check == "creep" else change.after - change.before
        )
    else:
        opened = changes[kind]
        opened["episode"], opened["time"], opened["is_dated"] = stream.episode["last"].item()
        opened["normal"], opened["offset"] = change.before, change.after - change.before
        opened["scale"] = _scale(stream, slot, change, onset)
        return
    opened["scale"] = 0


def _scale(stream: Stream, slot: int, change: Difference, onset: int) -> float:
    """What `checks/recovery.py` needs: a level's change in sds, or the mean move per sd before a spread's."""
    if change.kind == "cycle":  # here it says that the field has stopped switching
        return float(stream.fields["evidence"]["detail"][slot] & NO_END)
    held = stream.recent(slot)
    before = held["value"][held["index"] < onset]
    is_plain = KINDS.index(change.kind) <= SPREAD and change.check in (OWN_PAST, "jump")
    if not is_plain or len(before) < LEAST_BEFORE:
        return 0.0
    moves, sd = np.abs(np.diff(before)), float(before.std())
    if change.kind == "spread":
        return min(0.85 * float(moves.mean()) / change.before, 1e30) if change.before else 0.0
    if sd == 0:
        return 30.0
    return min(change.amount / sd, 30.0) if float(np.sqrt((moves**2).mean() / 2)) > STEADY * sd else 0.0
