"""A detect step's state as frames of bytes, and back.

A full snapshot has every stream; a partial one only those that changed since the one before. Both have every
part that is in use. `parts` lists what is saved, and the version in the first frame picks the reader.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import orjson

from driftwire.agents.detect.snapshot import parts, version1, version2
from driftwire.agents.detect.snapshot.stored import Contents, Stored, from_members, members_of, refuse_unknown
from driftwire.agents.detect.step import Detect
from driftwire.agents.detect.streams import Streams
from driftwire.agents.detect.trouble import Trouble
from driftwire.detectors.fleet import NewerState
from driftwire.schemas.config import Rules
from driftwire.schemas.errors import NewerFormat

VERSION = 2
_READERS = {1: version1.read, 2: version2.read}
_IDENTITY = ["topic", "key", "profile", "fields"]


def size(detect: Detect, full: bool) -> int:
    """About how many bytes `take` would give."""
    streams = detect.watch.streams
    groups = streams.by_group(full or streams.slots["dirty"])
    state = sum(group.fleet.size(streams.slots["row"][members]) for group, members in groups)
    held = sum(readings.values.nbytes + 20 * len(readings) for readings in detect.reorder.held)
    held += detect.join.size() + detect.sessions.size()
    return state + held + 130 * (len(detect.deduplicator.marks) + (0 if full else len(streams.removed)) + 10)


def take(detect: Detect, full: bool, folder: Path | None = None) -> Iterator[bytes]:
    """The state as it is now. The step may go on meanwhile; read all the frames before taking another."""
    streams = detect.watch.streams
    slots = np.flatnonzero(streams.slots["live"] & (full or streams.slots["dirty"]))
    frozen = zip(
        streams.freeze(slots, folder), streams.slots[parts.SLOT_MEMBERS][slots].tolist(), strict=True
    )
    frames = version2.write(
        {part.name: part.save(detect) for part in parts.PARTS if part.is_used(detect)},
        () if full else streams.removed,
        len(parts.STREAM_MIGRATIONS) + 1,
        [*_IDENTITY, "trouble", *parts.SLOT_MEMBERS],
        (
            ((*identity, trouble and members_of(Trouble, trouble), *kept), saved)
            for ((*identity, trouble), saved), kept in frozen
        ),
    )
    streams.slots["dirty"] = False
    streams.removed.clear()
    return frames


def restore(snapshots: Iterable[Iterator[bytes]]) -> Detect:
    """The state in a run of snapshots, given newest first and ending with a full one.

    Their versions may differ. Raises `NewerFormat` for what a later release wrote, and ValueError for damage.
    """
    detect = None
    removed: set[bytes] = set()
    for contents in map(_read, snapshots):
        detect = detect or _restore_parts(contents.parts)
        _restore_streams(detect.watch.streams, contents.streams, removed)
        removed.update(contents.removed)
    assert detect is not None
    detect.watch.streams.slots["dirty"] = False
    return detect


def _read(frames: Iterator[bytes]) -> Contents:
    head = orjson.loads(next(frames))
    if head["version"] > VERSION:
        raise NewerFormat("the saved state", head["version"], VERSION)
    return _READERS[head["version"]](head, frames)


def _restore_parts(stored: dict[str, Stored]) -> Detect:
    refuse_unknown("part", stored, [part.name for part in parts.PARTS])
    detect = Detect(Rules(profiles={}))
    for part in parts.PARTS:
        if part.name in stored:
            part.restore(detect, stored[part.name])
    return detect


def _restore_streams(streams: Streams, stored: Iterator[tuple[Stored, bytes]], removed: set[bytes]) -> None:
    """Add those that no newer snapshot has given or removed."""
    groups = {group.name: number for number, group in enumerate(streams.groups)}
    known = {*_IDENTITY, "trouble", *parts.SLOT_MEMBERS}
    for about, saved in stored:
        members = about.migrated("a stream", parts.STREAM_MIGRATIONS)
        refuse_unknown("stream member", members, known)
        topic, key, profile, fields = map(members.pop, _IDENTITY)
        name = streams.name_of(topic, key)
        if name in streams.by_name or name in removed:
            continue
        try:
            slot = streams.add(topic, key, groups[profile], saved)
        except NewerState as error:
            raise NewerFormat(f"a stream's saved state ({error})") from None
        streams.set_fields(slot, tuple(fields))
        if trouble := members.pop("trouble", None):
            _restore_trouble(streams, slot, from_members(Trouble, "trouble", trouble))
        for member, value in members.items():
            streams.slots[member][slot] = value


def _restore_trouble(streams: Streams, slot: int, trouble: Trouble) -> None:
    """The second release's fleets did not know which of their changes were accepted, and load all as such."""
    if any(change.episode is None for change in trouble.changes):
        fleet, row, _ = streams.edit(slot)
        for change in trouble.changes:
            fleet.reopen(row, change)
        trouble = replace(trouble, changes=fleet.open_changes(row))
    streams.set_trouble(slot, trouble)
