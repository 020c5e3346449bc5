"""The frames of a snapshot in version 2.

1. A JSON head: each part's version and members, the removed streams, and the names of a stream's members.
2. A frame for each member of a part that is bytes, in the order in which the head lists them.
3. For each stream: a JSON array of its layout's number and its members; that layout, if no earlier stream
   had it; and its state in the fleet.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import orjson

from driftwire.agents.detect.snapshot.stored import Contents, Stored

Stream = tuple[Sequence[Any], tuple[bytes, bytes]]  # its members' values, and what `Fleet.save_parts` gave


def write(
    parts: dict[str, Stored],
    removed: Iterable[bytes],
    stream_version: int,
    stream_members: list[str],
    streams: Iterable[Stream],
) -> Iterator[bytes]:
    """All but `streams` is read at once."""
    described = {}
    frames: list[bytes] = []
    for name, (version, members) in parts.items():
        binary = {member: value for member, value in members.items() if isinstance(value, bytes)}
        plain = {member: value for member, value in members.items() if member not in binary}
        described[name] = {"version": version, "members": plain, "frames": list(binary)}
        frames += binary.values()
    head = {
        "version": 2,
        "parts": described,
        "removed": sorted(name.hex() for name in removed),
        "streams": {"version": stream_version, "members": stream_members},
    }
    return chain([orjson.dumps(head, default=list)], frames, _write_streams(streams))


def read(head: dict[str, Any], frames: Iterator[bytes]) -> Contents:
    parts = {
        name: Stored(part["version"], part["members"] | {member: next(frames) for member in part["frames"]})
        for name, part in head["parts"].items()
    }
    removed = [bytes.fromhex(name) for name in head["removed"]]
    return Contents(
        parts, removed, _read_streams(head["streams"]["version"], head["streams"]["members"], frames)
    )


def _write_streams(streams: Iterable[Stream]) -> Iterator[bytes]:
    numbers: dict[bytes, int] = {}
    for values, (layout, state) in streams:
        is_new = layout not in numbers
        yield orjson.dumps([numbers.setdefault(layout, len(numbers)), *values])
        if is_new:
            yield layout
        yield state


def _read_streams(version: int, names: list[str], frames: Iterator[bytes]) -> Iterator[tuple[Stored, bytes]]:
    layouts: list[bytes] = []
    for about in frames:
        number, *values = orjson.loads(about)
        if number == len(layouts):
            layouts.append(next(frames))
        yield Stored(version, dict(zip(names, values, strict=True))), layouts[number] + next(frames)
