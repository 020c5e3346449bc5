"""The streams of one internal partition: which exist, under which profile, and where their state is."""

import time
from collections.abc import Container, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.copies import Copies
from driftwire.agents.detect.trouble import Trouble
from driftwire.detectors.fleet import Episode, Finding, Fleet, OpenChange, Settings, Status
from driftwire.detectors.fleet.engine.tape import Tracer
from driftwire.detectors.fleet.findings import Hours, Phase, Reason
from driftwire.detectors.jit.compiler import kernel
from driftwire.schemas.directory import Directory
from driftwire.schemas.events import Alert
from driftwire.schemas.names import PART
from driftwire.schemas.profile import Profile

Slots = npt.NDArray[np.intp]
# A stream's topic, key, profile, fields and trouble; and what `Fleet.save_parts` gives.
Frozen = tuple[tuple[str, str, str, tuple[str, ...], Trouble | None], tuple[bytes, bytes]]

SLOT = np.dtype(
    [
        ("seen", "i8"),  # the partition's clock at the last reading
        ("heard", "i8"),  # the topic's clock at the last reading
        ("topic", "i4"),
        ("group", "i4"),
        ("row", "i4"),
        ("live", "?"),
        ("dirty", "?"),  # changed since the last checkpoint
        ("uncopied", "?"),  # the checkpoint under way has yet to copy it
        ("is_saved", "?"),  # some checkpoint has it
        ("unread", "?"),  # no worker reads its topic, so it has no alert until its next reading
        ("silent", "?"),
        ("silence_alerted", "?"),  # this silence has opened an alert
        ("warning_muted", "?"),  # its last warning was not published
        ("repeated", "?"),  # has had more than one reading
    ],
    align=True,
)
NEVER_HEARD = 2**62  # as `heard`, for a stream that is not overdue before its first reading
MOST_SERIES = 256  # cached per stream; a sensor that sends ever new mixes of its fields must not leak


class FleetView(Protocol):
    """What may be asked of a fleet without changing any of its streams."""

    settings: Settings
    late: int
    repeated: int
    errors: int
    checked: int
    correct: int

    def status(self, row: int, with_bands: bool = False) -> Status: ...
    def phase(self, row: int) -> Phase: ...
    def episode(self, row: int) -> tuple[Phase, Episode | None]: ...
    def open_changes(self, row: int, accepted: bool = False) -> tuple[OpenChange, ...]: ...
    def size(self, rows: npt.NDArray[np.integer[Any]]) -> int: ...
    def unwatched(self, row: int) -> str | None: ...
    def doubts(self, row: int) -> list[str]: ...
    def fields_from(self, fields: tuple[str, ...]) -> tuple[str, ...]: ...
    def history(self, row: int, names: Container[str]) -> dict[str, Hours]: ...
    def silence_counted(self, row: int, nanoseconds: int) -> int: ...
    def sent_history(self) -> int | None: ...
    def explaining(self, rows: Any) -> AbstractContextManager[None]: ...
    def span(self, row: int) -> tuple[int, int]: ...
    def trace(self, tracer: Tracer) -> None: ...


class Editable(NamedTuple):
    """A stream that may be changed."""

    fleet: Fleet
    row: int
    record: Any  # its `SLOT`


@dataclass
class Group:
    """The streams that share a profile."""

    name: str
    profile: Profile
    _fleet: Fleet
    slot_of: dict[int, int] = field(default_factory=dict)  # by row

    @property
    def fleet(self) -> FleetView:
        return self._fleet


class Streams:
    """Each stream has a slot. Slot numbers differ after a restore, so no decision may depend on them.

    Only `edit`, and `hear` for a whole batch, give a fleet that can be changed: checkpoints rely on that.
    """

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.slots: npt.NDArray[Any] = np.zeros(16, SLOT)
        self.by_name: dict[bytes, int] = {}
        self.series = Directory()  # a code is slot << 32 | the fleet's handle
        self.topics: dict[str, int] = {}
        self.troubles: dict[int, Trouble] = {}  # by slot; most streams have none
        self.field_count = 0
        self.removed: set[bytes] = set()  # since the last checkpoint, of those that some checkpoint has
        self._names: list[bytes] = []
        self._fields: list[tuple[str, ...]] = []
        self._series: list[tuple[bytes, ...]] = []
        self._free: list[int] = []
        self._crowded: set[int] = set()
        self._copies = Copies()
        self.copy_seconds = 0.0  # spent by `hear` for checkpoints, which a replay would not repeat

    def __len__(self) -> int:
        return len(self.by_name)

    @staticmethod
    def name_of(topic: str, key: str) -> bytes:
        return topic.encode() + PART + key.encode()

    def identity(self, slot: int) -> tuple[str, str]:
        """The stream's topic and key."""
        topic, key = self._names[slot].split(PART)
        return topic.decode(), key.decode()

    def home(self, slot: int) -> tuple[Group, int]:
        """The stream's group, and its row in that group's fleet."""
        return self.groups[self.slots["group"].item(slot)], self.slots["row"].item(slot)

    def edit(self, slot: int) -> Editable:
        """Marks the stream for the next checkpoint, and copies it first for one that is under way."""
        self._copy(slot)
        self.slots["dirty"][slot] = True
        group, row = self.home(slot)
        return Editable(group._fleet, row, self.slots[slot])

    def where(self, mask: npt.NDArray[np.bool_] | bool = True) -> list[int]:
        """The live slots that `mask` selects, in order of name."""
        return sorted(np.flatnonzero(self.slots["live"] & mask).tolist(), key=self._names.__getitem__)

    def in_topics(self, topics: Iterable[str]) -> npt.NDArray[np.bool_]:
        """A mask of the live slots whose streams are in these topics."""
        numbers = [self.topics[topic] for topic in topics if topic in self.topics]
        mask: npt.NDArray[np.bool_] = self.slots["live"] & np.isin(self.slots["topic"], numbers)
        return mask

    def add(self, topic: str, key: str, group: int, saved: bytes | None = None) -> int:
        """A slot for a new stream, or for a saved one."""
        fleet = self.groups[group]._fleet
        row = fleet.add() if saved is None else fleet.load(saved)
        if not self._free:
            self._free.append(len(self._names))
            self._names.append(b"")
            self._fields.append(())
            self._series.append(())
            if len(self._names) > len(self.slots):
                self.slots = np.concatenate([self.slots, np.zeros_like(self.slots)])
        slot = self._free.pop()
        name = self._names[slot] = self.name_of(topic, key)
        self.by_name[name] = slot
        record = self.slots[slot]  # all zero while it is free
        record["topic"], record["live"] = self.topics.setdefault(topic, len(self.topics)), True
        record["is_saved"] = saved is not None or name in self.removed
        self._enter(slot, group, row)
        self.removed.discard(name)
        return slot

    def remove(self, slot: int) -> None:
        self._leave(slot)
        self.set_fields(slot, ())
        self.troubles.pop(slot, None)
        if self.slots["is_saved"][slot]:
            self.removed.add(self._names[slot])
        del self.by_name[self._names[slot]]
        self.slots[slot] = 0
        self._free.append(slot)

    def move(self, slot: int, group: int) -> list[Finding]:
        """Put a stream under another profile."""
        old, row = self.home(slot)
        return self._replace(slot, group, old._fleet, row, "config")

    def teach(self, slot: int, teacher: Fleet, row: int) -> list[Finding]:
        """Give a stream the state of one in another fleet."""
        return self._replace(slot, self.slots["group"].item(slot), teacher, row, "learn")

    def _replace(self, slot: int, group: int, fleet: Fleet, row: int, reason: Reason) -> list[Finding]:
        row, findings = self.groups[group]._fleet.adopt(fleet, row, reason)
        self._leave(slot)
        self._enter(slot, group, row)
        return findings

    def fields(self, slot: int) -> tuple[str, ...]:
        """Every field that the stream was allowed to watch."""
        return self._fields[slot]

    def set_fields(self, slot: int, fields: tuple[str, ...]) -> None:
        self.field_count += len(fields) - len(self._fields[slot])
        self._fields[slot] = fields

    def alert(self, slot: int) -> Alert | None:
        """The one that is open."""
        return self.troubles[slot].alert if slot in self.troubles else None

    def set_trouble(self, slot: int, trouble: Trouble) -> None:
        self.edit(slot)
        if trouble == Trouble():
            self.troubles.pop(slot, None)
        else:
            self.troubles[slot] = trouble

    def bind(self, series: bytes, slot: int, fields: tuple[str, ...]) -> int:
        """Enter a series in `self.series`."""
        group, row = self.home(slot)
        self._series[slot] += (series,)
        if len(self._series[slot]) > MOST_SERIES:
            self._crowded.add(slot)
        code = slot << 32 | group._fleet.series(row, fields)
        self.series.add(series, code)
        return code

    def trim(self) -> None:
        """Between batches: release the handles of streams that have gathered too many."""
        for slot in list(self._crowded):
            group, row = self.home(slot)
            saved = group._fleet.save(row)
            self._leave(slot)
            self._enter(slot, self.slots["group"].item(slot), group._fleet.load(saved))

    def freeze(self, slots: Slots, folder: Path | None) -> Iterator[Frozen]:
        """Each of these streams as it is now.

        Copying a large fleet at once would stall its events, so each stream is copied when it is asked for
        or about to change, whichever comes first. Copies may wait in `folder`.
        """
        self._copies = Copies(folder)
        names, fields, groups = self._names.copy(), self._fields.copy(), [g.name for g in self.groups]
        numbers, troubles = self.slots["group"][slots].tolist(), self.troubles.copy()
        self.slots["uncopied"][slots] = self.slots["is_saved"][slots] = True

        def copies() -> Iterator[Frozen]:
            for slot, number in zip(slots.tolist(), numbers, strict=True):
                self._copy(slot)
                topic, key = names[slot].split(PART)
                about = topic.decode(), key.decode(), groups[number], fields[slot], troubles.get(slot)
                yield about, self._copies.pop(slot)

        return copies()

    def hear(
        self, slots: Slots, age: int, topic_clocks: npt.NDArray[np.int64]
    ) -> tuple[list[Fleet], list[int]]:
        """`edit` for a reading of each of these. Returns each group's fleet, and where a stream is back."""
        fleets = [group._fleet for group in self.groups]
        if not _stamp(self.slots, slots, age, topic_clocks):
            return fleets, []
        began = time.thread_time()
        for slot in slots[self.slots["uncopied"][slots]].tolist():
            self._copy(slot)
        self.copy_seconds += time.thread_time() - began
        return fleets, np.flatnonzero(self.slots["silent"][slots] | self.slots["unread"][slots]).tolist()

    def by_group(
        self, mask: npt.NDArray[np.bool_] | bool = True
    ) -> Iterator[tuple[Group, npt.NDArray[np.bool_]]]:
        """Each group, with a mask of those of its slots that `mask` selects."""
        for number, group in enumerate(self.groups):
            if group.slot_of:
                yield group, self.slots["live"] & (self.slots["group"] == number) & mask

    def drop_groups(self, kept: list[int]) -> None:
        """Keep just these groups. The others must be empty."""
        renumbered = np.zeros(len(self.groups), np.int32)
        renumbered[kept] = np.arange(len(kept))
        self.slots["group"] = renumbered[self.slots["group"]]
        self.groups = [self.groups[number] for number in kept]

    def drop_unused_topics(self) -> None:
        """Keep in `topics` only those that have a stream."""
        live, names = self.slots["live"], list(self.topics)
        used, self.slots["topic"][live] = np.unique(self.slots["topic"][live], return_inverse=True)
        self.topics = {names[old]: new for new, old in enumerate(used.tolist())}

    def _copy(self, slot: int) -> None:
        if self.slots["uncopied"].item(slot):
            self.slots["uncopied"][slot] = False
            group, row = self.home(slot)
            self._copies.put(slot, *group._fleet.save_parts(row))

    def _leave(self, slot: int) -> None:
        fleet, row, record = self.edit(slot)
        fleet.remove(row)
        del self.groups[record["group"]].slot_of[row]
        for series in self._series[slot]:
            self.series.remove(series)
        self._series[slot] = ()
        self._crowded.discard(slot)

    def _enter(self, slot: int, group: int, row: int) -> None:
        record = self.slots[slot]
        record["group"], record["row"], record["dirty"] = group, row, True
        self.groups[group].slot_of[row] = slot


@kernel
def _stamp(table: Any, slots: Slots, age: int, topic_clocks: npt.NDArray[np.int64]) -> bool:
    """Returns whether any of these streams is silent or unread, or has yet to be copied for a checkpoint."""
    special = False
    for slot in slots:
        record = table[slot]
        special |= record.silent | record.unread | record.uncopied
        record.repeated |= record.seen > 0
        record.seen, record.dirty = age, True
        record.heard = topic_clocks[record.topic] if len(topic_clocks) else record.heard % NEVER_HEARD
    return special
