"""What one partition of the state table holds, in RocksDB and in the changelog alike.

| Key        | Value                                                                    |
|------------|--------------------------------------------------------------------------|
| `page/N`   | a page of a snapshot                                                     |
| `manifest` | which pages make up the state, and the log offset that the state is at   |
| `emitted`  | the log offset below which every event has been published, and by whom   |

Pages mean nothing until a manifest names them, so a checkpoint may take many transactions.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import orjson
from pydantic import TypeAdapter, ValidationError

from driftwire.agents.delivery import pages
from driftwire.agents.delivery.context import Damaged, Store
from driftwire.agents.detect import snapshot
from driftwire.agents.detect.step import Detect
from driftwire.agents.routing import Route, Routing
from driftwire.schemas.errors import NewerFormat

VERSION = 2
REVISION = 3  # of detection: raise it in a release that raises other events, or gives them other ids
MANIFEST, EMITTED, PAGE = b"manifest", b"emitted", b"page/"

Write = tuple[bytes, bytes | None]

_ROUTING = TypeAdapter(tuple[Route, ...])


class Segment(NamedTuple):
    """The pages of one snapshot."""

    first: int
    end: int
    size: int  # before compression
    written_at: int  # the changelog offset of its first page

    def page_keys(self) -> list[bytes]:
        return [page_key(number) for number in range(self.first, self.end)]


@dataclass(frozen=True)
class Manifest:
    log: str  # the internal topic's id, without which its offsets mean nothing
    partitions: int
    offset: int  # the state holds every entry below this one
    segments: tuple[Segment, ...]  # a full snapshot, then partial ones
    routing: Routing = ()  # by which the streams were dealt to partitions; not written if it is empty

    def page_keys(self) -> list[bytes]:
        return [key for segment in self.segments for key in segment.page_keys()]

    def write(self) -> Write:
        members = {name: value for name, value in asdict(self).items() if value or name != "routing"}
        return MANIFEST, orjson.dumps({"version": VERSION, **members}, default=list)

    @classmethod
    def read(cls, found: dict[str, Any]) -> Self:
        segments = tuple(Segment(*segment) for segment in found["segments"])
        try:
            routing = _ROUTING.validate_python(found.get("routing", ()))
        except ValidationError:
            raise NewerFormat("the stored routing") from None
        return cls(found["log"], found["partitions"], found["offset"], segments, routing)


@dataclass(frozen=True)
class Emitted:
    """How far events have been published, by which revision of detection, and to which alerts topic."""

    offset: int = 0
    revision: int = REVISION
    alerts: str = ""  # the topic's id

    def write(self) -> Write:
        return EMITTED, orjson.dumps({"version": VERSION, **asdict(self)})

    @classmethod
    def read(cls, found: dict[str, Any]) -> Self:
        """The first release stored only the offset."""
        emitted = cls(found["offset"], found.get("revision", 1), found.get("alerts", ""))
        if emitted.revision > REVISION:
            raise NewerFormat("the record of published events")
        return emitted


class Restored(NamedTuple):
    detect: Detect
    manifest: Manifest
    emitted: Emitted


def page_key(number: int) -> bytes:
    return b"%s%012d" % (PAGE, number)


def load(store: Store) -> Restored | None:
    """None if no checkpoint was ever completed."""
    found, progress = _read(store, MANIFEST), _read(store, EMITTED)
    if found is None and progress is None:
        return None
    if found is None or progress is None:
        raise Damaged("the manifest or the record of published events is missing")
    manifest = Manifest.read(found)
    try:
        detect = snapshot.restore(
            pages.join(map(store.get, s.page_keys())) for s in reversed(manifest.segments)
        )
    except ValueError as error:
        raise Damaged(str(error)) from None
    return Restored(detect, manifest, Emitted.read(progress))


def _read(store: Store, key: bytes) -> dict[str, Any] | None:
    if (value := store.get(key)) is None:
        return None
    try:
        found: dict[str, Any] = orjson.loads(value)
        version = int(found["version"])
    except (ValueError, TypeError, KeyError):
        raise Damaged(f"the entry {key.decode()} is not ours") from None
    if version > VERSION:
        raise NewerFormat("the saved state", version, VERSION)
    return found
