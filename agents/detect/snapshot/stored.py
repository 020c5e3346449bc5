"""What a snapshot holds, whatever its version, and the rules for restoring that by name.

- A new member with a default, or a new part, needs nothing else.
- A member that is renamed or dropped, or whose meaning changes, needs a migration.
- A part, member or version that this release does not know is refused, never dropped.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter, ValidationError

from driftwire.agents.detect.step import Detect
from driftwire.schemas.errors import NewerFormat

T = TypeVar("T")
Members = dict[str, Any]  # by name: what JSON can hold, or bytes
Migration = Callable[[Members], None]  # edits them in place

_UNKNOWN_MEMBER = {"extra_forbidden", "unexpected_keyword_argument", "literal_error"}  # pydantic's errors


class Stored(NamedTuple):
    """A part, or one stream's members, as some release wrote it."""

    version: int
    members: Members

    def migrated(self, name: str, migrations: Sequence[Migration]) -> Members:
        """`migrations[0]` turns version 1 into version 2, and so on."""
        if self.version > len(migrations) + 1:
            raise NewerFormat(f"the saved state of {name}", self.version, len(migrations) + 1)
        for migrate in migrations[self.version - 1 :]:
            migrate(self.members)
        return self.members


class Contents(NamedTuple):
    """One snapshot, as the reader of its version gives it."""

    parts: dict[str, Stored]
    removed: list[bytes]  # the names of the streams that went since the snapshot before
    streams: Iterator[tuple[Stored, bytes]]  # each with what `Fleet.load` takes


@dataclass(frozen=True)
class Part(Generic[T]):
    """State of the whole partition, stored as the members of the dataclass `form`."""

    name: str
    form: type[T]
    get: Callable[[Detect], T]
    put: Callable[[Detect, T], None]
    migrations: tuple[Migration, ...] = ()  # adding one raises the part's version
    is_used: Callable[[Detect], bool] = lambda _: True  # it is written only then

    def save(self, detect: Detect) -> Stored:
        return Stored(len(self.migrations) + 1, members_of(self.form, self.get(detect)))

    def restore(self, detect: Detect, stored: Stored) -> None:
        self.put(detect, from_members(self.form, self.name, stored.migrated(self.name, self.migrations)))


def members_of(form: Any, value: object) -> Members:
    members: Members = _adapter(form).dump_python((value,))[0]
    return members


def from_members(form: type[T], name: str, members: Members) -> T:
    try:
        value: T = _adapter(cast(Any, form)).validate_python((members,))[0]
    except ValidationError as error:
        if unknown := [fault["loc"][1:] for fault in error.errors() if fault["type"] in _UNKNOWN_MEMBER]:
            raise NewerFormat(f"the saved {'.'.join(map(str, (name, *unknown[0])))}") from None
        raise
    return value


@functools.cache
def _adapter(form: Any) -> TypeAdapter[tuple[Any]]:
    # Inside a tuple, because pydantic takes no config for a bare dataclass.
    return TypeAdapter(tuple[form], config=ConfigDict(extra="forbid"))


def refuse_unknown(what: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise NewerFormat(f"the saved {what} {name}")
