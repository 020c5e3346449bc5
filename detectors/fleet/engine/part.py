"""What a predictor or a check gives to the engine: its state, and functions to be called at certain moments.

Each function is `hook(field, own, context)`: the field's shared components, the part's own state, and a
`CONTEXT`. It is compiled by itself and called by address, so adding a part recompiles nothing else.

- A predictor answers `context.question` (see `forecast.py`), or says that a move was expected.
- A check declares its series, passes evidence to `evidence.py`, and shows each sample to `ledger/returns.py`.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from driftwire.detectors.core.numerics import Record
from driftwire.detectors.fleet.engine.interface import CONTEXT, PLAN, TARGET, field_of
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.fleet.state.records import FIELD, STREAM, State
from driftwire.detectors.jit.compiler import entry_point, inlined, inner
from driftwire.detectors.jit.memory import record

Hook = Callable[[Record, Record, Record], None]


@dataclass(frozen=True)
class Part:
    state: State
    scope: Literal["field", "pair"] = "field"  # a pair has only `on_summary` and `on_restart`
    on_row: Hook | None = None  # once for each reading, with the first field, when all its values are held
    on_related: Hook | None = None  # just before `on_reading`, where a relation has or takes that reading
    on_reading: Hook | None = None  # after each value has joined the field's recent readings
    on_eighth: Hook | None = None  # after that, for the last of every eight values
    on_block: Hook | None = None  # after each block has been cleaned
    on_summary: Hook | None = None  # for pairs: after a block that completes a summary
    on_hour: Hook | None = None  # when an hour has closed, and joined the calendar
    on_run: Hook | None = None  # now and then while the field is in a mode, and when it leaves
    on_absence: Hook | None = None  # now and then, for a field that the stream's last readings lacked
    on_restart: Hook | None = None  # when a new baseline begins, for `context.cause`
    forecast: Hook | None = None
    applies: Callable[[Settings, int], bool] = lambda _settings, _width: True
    # Where the state depends on the settings and the width. It begins as `state` does; None: it is left out.
    state_for: Callable[[Settings, int], State | None] | None = None

    @property
    def hooks(self) -> tuple[Hook | None, ...]:
        """In the order of `ON_ROW` and its fellows."""
        often = self.on_row, self.on_related, self.on_reading, self.on_eighth, self.on_block, self.on_summary
        return *often, self.on_hour, self.on_run, self.on_absence, self.on_restart, self.forecast


@functools.cache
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
