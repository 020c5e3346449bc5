"""What a check gives to the engine: its state, and functions to be called at certain moments.

Each function is `hook(field, own, context)`: the field's shared components, the check's own state, and a
`CONTEXT`. It is compiled by itself and called by address, so adding a check recompiles nothing else. A check
that sees a change calls `note` or `report` of `evidence.py`; the episode state machine does the rest.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import CONTEXT, PLAN, TARGET, field_of
from driftwire.detectors.fleet.findings import Kind
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.fleet.state.records import FIELD, STREAM, State
from driftwire.detectors.jit.compiler import entry_point, inlined, inner
from driftwire.detectors.jit.memory import record

Hook = Callable[[Record, Record, Record], None]


class Told(NamedTuple):
    """What a check reported."""

    name: str  # of the field
    kind: Kind
    before: float
    after: float
    detail: int
    is_return: bool


@dataclass(frozen=True)
class Check:
    state: State
    scope: Literal["field", "pair"] = "field"
    kind: Kind = "level"  # what its evidence's `before` and `after` are
    on_reading: Hook | None = None  # after each value has joined the field's recent readings
    on_block: Hook | None = None  # after each block has been cleaned
    on_hour: Hook | None = None  # when an hour closes, before it joins the calendar
    on_absence: Hook | None = None  # now and then, for a field that the stream's last readings lacked
    on_evidence: Hook | None = None  # before evidence is acted on: it may set `context.is_routine`
    on_restart: Hook | None = None  # when a new baseline begins, for `context.cause`
    on_settle: Hook | None = None  # when relearning ends
    applies: Callable[[Settings], bool] = lambda _settings: True
    words: Callable[[Told], str] | None = None  # its own summary of a change that it reported

    @property
    def feature(self) -> int:
        """Its mark on its evidence. That is stored, so it follows from the id and not from the list."""
        return 1 << 32 | zlib.crc32(self.state.id.encode())

    @property
    def hooks(self) -> tuple[Hook | None, ...]:
        """In the order of `ON_READING` and its fellows."""
        moments = self.on_reading, self.on_block, self.on_hour, self.on_absence, self.on_evidence
        return *moments, self.on_restart, self.on_settle


def address(function: Hook, own: np.dtype[Any]) -> int:
    """A hook's entry point."""
    hook = inlined(function)

    def adapter(field: int, state: int, context: int) -> int:
        hook(record(field, FIELD), record(state, own), record(context, CONTEXT))
        return 0

    return entry_point(adapter, function)


@inner
def partner_of(context: Record) -> Record:
    """For a check of pairs, the other field."""
    return field_of(record(context.plan, PLAN), record(context.stream, STREAM), context.partner)


@inner
def target_of(context: Record) -> Record:
    """The profile's settings for the field. Only the hooks of readings, blocks and hours have them."""
    return record(context.target, TARGET)


@inner
def timeline_of(context: Record) -> Record:
    return record(context.stream, STREAM).timeline
