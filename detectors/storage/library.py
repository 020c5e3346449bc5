"""The bytes that `save` returns: a header, the settings as JSON, the state, and a checksum.

The settings name the state's components and their members. In version 1 they did not.
"""

import json
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from driftwire.detectors.storage.component import Bytes, Component, NewerState, Stored

VERSION = 2

_MAGIC = b"DWDT"
_HEADER = struct.Struct("<4sHIQ")  # magic, version, bytes of settings, bytes of state
_CHECKSUM = struct.Struct("<I")


class Saved(NamedTuple):
    settings: dict[str, Any]
    components: list[Stored] | None  # as they lie in `state`; None in version 1
    state: bytes


def pack(kind: str, settings: dict[str, Any], components: Sequence[Component], state: bytes) -> bytes:
    described = [component.stored.describe() for component in components]
    text = json.dumps({"type": kind, **settings, "components": described}, separators=(",", ":")).encode()
    body = _HEADER.pack(_MAGIC, VERSION, len(text), len(state)) + text + state
    return body + _CHECKSUM.pack(zlib.crc32(body))


def unpack(kind: str, saved: bytes) -> Saved:
    """What `pack` was given. Raises ValueError unless whole, and of this kind."""
    if not isinstance(saved, bytes | bytearray | memoryview):
        raise TypeError(f"restore takes the bytes that save returned, not {type(saved).__name__}")
    saved = bytes(saved)
    if not _MAGIC.startswith(saved[: len(_MAGIC)]):
        raise ValueError("these bytes are not a saved detector")
    if len(saved) < _HEADER.size:
        raise ValueError(f"the saved detector is truncated: it has only {len(saved)} bytes")
    _, version, text_size, state_size = _HEADER.unpack_from(saved)
    if version > VERSION:
        raise NewerState(
            f"the detector was saved in format {version}; this release reads {VERSION}: upgrade driftwire"
        )
    state_start = _HEADER.size + text_size
    end = state_start + state_size
    if len(saved) < end + _CHECKSUM.size:
        raise ValueError(
            f"the saved detector is truncated: it has {len(saved)} of {end + _CHECKSUM.size} bytes"
        )
    if saved[end:] != _CHECKSUM.pack(zlib.crc32(saved[:end])):
        raise ValueError("the saved detector is damaged: its checksum does not match")
    settings = json.loads(saved[_HEADER.size : state_start])
    if settings["type"] != kind:
        raise ValueError(f"these bytes hold a saved {settings['type']!r}, not {kind!r}")
    components = [Stored.read(described) for described in settings["components"]] if version > 1 else None
    return Saved(settings, components, saved[state_start:end])


def fill(target: Bytes, components: Sequence[Component], stored: Sequence[Stored], state: bytes) -> None:
    """Restore each stored component into the one at the same place in the list. `target` is all zero."""
    if len(state) != (needed := sum(old.dtype.itemsize for old in stored)):
        raise ValueError(f"the saved state has {len(state)} bytes, where its parameters need {needed}")
    source = np.frombuffer(state, np.uint8)
    for component, old in zip(components, stored, strict=True):
        try:
            component.restore(old, source[: old.dtype.itemsize], target[: component.dtype.itemsize])
        except NewerState as error:
            raise NewerState(f"{error}: upgrade driftwire") from None
        source, target = source[old.dtype.itemsize :], target[component.dtype.itemsize :]
