"""One stream's memory as Python sees it, for the rare steps that the kernel hands over."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from driftwire.detectors.core.method import Method
from driftwire.detectors.fleet.checks import bare
from driftwire.detectors.fleet.engine import baseline
from driftwire.detectors.fleet.engine.interface import COMMAND
from driftwire.detectors.fleet.engine.plan import Plan, alarm_id
from driftwire.detectors.fleet.state.layout import Memory
from driftwire.detectors.fleet.state.records import FIELD, STREAM, STREAM_BYTES


class Alarm(NamedTuple):
    method: Method
    slot: int | None  # None for a detector of all fields
    raised_at: int  # an index
    age: int


class Stream:
    """Named views of one row. Writing to them changes the stream."""

    def __init__(self, row: int, plan: Plan, memory: Memory, address: int, context: int) -> None:
        self.row, self.plan, self.memory, self.address, self._context = row, plan, memory, address, context
        self.header: Any = np.frombuffer(memory.data, STREAM, 1)[0]
        self.episode: Any = self.header["episode"]
        self.fields: Any = np.ndarray(plan.width, FIELD, memory.data, STREAM_BYTES, (plan.stride,))
        self.seen, self.time = int(self.header["clock"]["seen"]), int(self.header["clock"]["time"])
        self.now = int(self.header["timeline"]["newest"])  # `time` may be late or wrong
        self.index = max(self.seen - 1, 0)  # of the last reading

    def name(self, slot: int) -> str:
        return self.memory.fields[slot].name

    def field_address(self, slot: int) -> int:
        return self.address + STREAM_BYTES + slot * self.plan.stride

    def own(self, component: str) -> Any:
        """Each field's instance of a check's state."""
        return self.plan.layout.view(self.memory.data, "field", component)

    def recent(self, slot: int) -> Any:
        """The readings that a field holds, oldest first."""
        held = self.own(bare.CHECK.state.id) if self.plan.settings.bare else self.fields["recent"]
        ring, count = held["readings"][slot], int(self.fields["position"]["count"][slot])
        return ring[:count] if count <= len(ring) else np.roll(ring, -count)

    def found_index(self, slot: int, back: int | None = None) -> int:
        """The index at which the field's evidence was noted, or that of its reading `back` from the end."""
        field = self.fields[slot]
        ring, count = field["recent"]["readings"], field["position"]["count"]
        number = field["evidence"]["found_at"] - 1 if back is None else count - back
        return int(ring[max(number, count - len(ring)) % len(ring)]["index"])

    def alarms(self, slots: list[int]) -> Iterator[Alarm]:
        """The last alarm of each detector of these fields, or of the stream."""
        for method in self.plan.each:
            last = self.own(alarm_id(method))
            yield from (Alarm(method, slot, *raised) for slot in slots if (raised := _raised(last[slot])))
        for method in self.plan.joint:
            if raised := _raised(self.plan.layout.view(self.memory.data, "joint", alarm_id(method))[0]):
                yield Alarm(method, None, *raised)

    def restart(self, cause: int, slots: list[int] | None = None) -> None:
        """Begin a new baseline at the last reading: in these fields, or in all."""
        chosen = np.full(self.plan.width, slots is None)
        chosen[slots or []] = True
        baseline.restart(self._context, self.plan.address, self.address, cause, chosen)

    def mark_baseline(self) -> None:
        self.header["baseline"] = self.index, self.time

    def settle(self) -> None:
        baseline.settle(self._context, self.plan.address, self.address)

    def forget_labels(self, before: int) -> None:
        if self.plan.classifier:
            baseline.forget_labels(self.plan.address, self.address, before)

    def forget(self) -> None:
        """Drop all that was learned. The recent readings stay."""
        for (scope, name), state in self.plan.states.items():
            if state.on_relearn == "reset":
                self.plan.layout.view(self.memory.data, scope, name)[:] = np.zeros((), state.dtype)
        self.restart(COMMAND)
        self.mark_baseline()


def _raised(last: Any) -> tuple[int, int] | None:
    index, age, *_ = last.item()
    return (index - 1, age) if index else None
