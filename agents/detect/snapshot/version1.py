"""Reads the snapshots of release 0.1.0. Frozen: it gives version 1 of each part, and migrations do the rest.

After the JSON head come three frames of readings held for their grace period, and two frames for each stream.
"""

from collections.abc import Iterator
from typing import Any

import orjson

from driftwire.agents.detect.snapshot.stored import Contents, Members, Stored


def read(head: dict[str, Any], frames: Iterator[bytes]) -> Contents:
    held, columns, due = orjson.loads(next(frames)), next(frames), next(frames)
    parts = {
        "rules": {"rules": head["rules"]},
        "clocks": head["clocks"],
        "commands": {
            kind: [{"command": command, "until": until} for command, until in standing]
            for kind, standing in head["orders"].items()
        },
        "refusals": {"count": head["refusals"]},
        "deduplication": {"marks": _marks(head)},
        "reorder": {"released": head["released"], "head": held, "columns": columns, "due": due},
    }
    return Contents(
        {name: Stored(1, members) for name, members in parts.items()},
        [bytes.fromhex(name) for name in head["removed"]],
        ((_stream(about), saved) for about, saved in zip(frames, frames, strict=True)),
    )


def _marks(head: dict[str, Any]) -> list[tuple[tuple[Any, ...], Members]]:
    """Version 1 did not record when a mark was last used, so each counts as used just now."""
    marks: dict[tuple[Any, ...], Members] = {}
    for origin, (offset, ordinal) in head["reading_marks"]:
        marks[tuple(origin)] = {"offset": offset, "ordinal": ordinal}
    for origin, offset in head["rejection_marks"]:
        marks.setdefault(tuple(origin), {})["rejected"] = offset
    return [(origin, {**mark, "seen": head["clocks"]["age"]}) for origin, mark in marks.items()]


def _stream(about: bytes) -> Stored:
    topic, key, profile, fields, kept = orjson.loads(about)
    members = dict(zip(("seen", "heard", "silent", "repeated"), kept, strict=True))
    return Stored(1, {"topic": topic, "key": key, "profile": profile, "fields": fields, **members})
