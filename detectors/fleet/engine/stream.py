"""One stream's memory as Python sees it, for the rare steps that the kernel hands over."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from driftwire.detectors.core.method import Method
from driftwire.detectors.fleet.checks import bare
from driftwire.detectors.fleet.engine import baseline
from driftwire.detectors.fleet.engine.forecast import expect_hours, teach_hours
from driftwire.detectors.fleet.engine.interface import COMMAND, EXPECTED
from driftwire.detectors.fleet.engine.plan import Plan, alarm_id
from driftwire.detectors.fleet.series import IS_RELATED
from driftwire.detectors.fleet.state.layout import Memory
from driftwire.detectors.fleet.state.records import FIELD, READING, RECENT, STREAM, STREAM_BYTES


class Alarm(NamedTuple):
    method: Method
    slot: int | None  # None for a detector of all fields
    raised_at: int  # an index
    age: int
    score: float
    threshold: float
    signal: int  # the detector's latest, where notes are taken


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

    @property
    def is_explained(self) -> Any:
        """For each field: see `evidence.is_explained`."""
        relation = self.fields["relation"]
        return (self.fields["position"]["count"] < relation["explained_until"]) | (relation["is_off"] > 0)

    def field_address(self, slot: int) -> int:
        return self.address + STREAM_BYTES + slot * self.plan.stride

    def own(self, component: str) -> Any:
        """Each field's instance of a check's state."""
        return self.plan.layout.view(self.memory.data, "field", component)

    def recent(self, slot: int) -> Any:
        """The readings that a field holds, oldest first."""
        ring, count = self._ring(slot)
        return ring[:count] if count <= len(ring) else np.roll(ring, -count)

    def back(self, slot: int | None, readings: int) -> tuple[int, int]:
        """The index and time of the reading so many before the last of a field, or of the stream.

        One that is no longer held is placed by the pace of those that are.
        """
        if slot is None:
            if readings == 0:
                return self.index, self.time
            slot = int(self.fields["position"]["count"].argmax())
        ring, count = self._ring(slot)
        held = min(count, len(ring))
        time, index, _ = ring[(count - 1 - min(readings, held - 1)) % len(ring)].item()
        if readings >= held > 1:
            last_time, last_index, _ = ring[(count - 1) % len(ring)].item()
            beyond = readings - held + 1
            index -= (last_index - index) * beyond // (held - 1)
            time -= max(last_time - time, 0) * beyond // (held - 1)
        return max(index, 0), max(time, 0)

    def _ring(self, slot: int) -> tuple[Any, int]:
        if self.plan.settings.bare:
            own = self.own(bare.CHECK.state.id)
            return own["readings"][slot], int(own["count"][slot])
        recent, ring = self.fields["recent"][slot], np.empty(RECENT, READING)
        last = recent["last"]["index"]
        ring["time"], ring["value"] = recent["times"], recent["values"][:RECENT]
        ring["index"] = last - (last - recent["indexes"] & 0xFFFFFFFF)
        return ring, int(self.fields["position"]["count"][slot])

    def found_index(self, slot: int, back: int | None = None) -> int:
        """The index at which the field's evidence was noted, or that of its reading `back` from the end."""
        field, (ring, count) = self.fields[slot], self._ring(slot)
        number = field["evidence"]["found_at"] - 1 if back is None else count - back
        return int(ring[max(number, count - len(ring)) % len(ring)]["index"])

    def alarms(self, slots: list[int]) -> Iterator[Alarm]:
        """The last alarm of each detector of these fields, or of the stream."""
        return (alarm for alarm in self.detectors(slots) if alarm.raised_at >= 0)

    def detectors(self, slots: list[int]) -> Iterator[Alarm]:
        """The same, with those that have raised none: their `raised_at` is -1."""
        for method in self.plan.each:
            last = self.own(alarm_id(method))
            yield from (_alarm(method, slot, last[slot]) for slot in slots)
        for method in self.plan.joint:
            yield _alarm(method, None, self.plan.layout.view(self.memory.data, "joint", alarm_id(method))[0])

    def restart(self, cause: int, slots: list[int] | None = None) -> None:
        """Begin a new baseline at the last reading: in these fields, or in all."""
        chosen = np.full(self.plan.width, slots is None)
        chosen[slots or []] = True
        baseline.restart(self._context, self.plan.address, self.address, cause, chosen)

    def mark_baseline(self) -> None:
        self.header["baseline"] = self.index, self.time

    def settle(self) -> None:
        self.fields["relearning"]["is_on"] = 0

    def dismiss(self, slots: list[int]) -> None:
        for member in ("log_arl", "is_described", "is_held"):
            self.fields["evidence"][member][slots] = 0

    @property
    def bar(self) -> float:
        return baseline.bar_of(self._context, self.plan.address, self.address)

    def expected(self, slot: int, summary: int, first: int, count: int, until: int) -> Any:
        """An `EXPECTED` for each of `count` hours from `first` on, from the hours before `until`."""
        answers = np.zeros(count, EXPECTED)
        places = self._context, self.plan.address, self.address
        expect_hours(*places, slot, summary, first, count, until, answers.ctypes.data)
        return answers

    def teach_hours(self, slot: int, numbers: Any, summaries: Any) -> None:
        """Take a field through these past hours, in order, and raise nothing."""
        places = self._context, self.plan.address, self.address
        teach_hours(
            *places,
            slot,
            np.ascontiguousarray(numbers, np.int64),
            np.ascontiguousarray(summaries, np.float64),
        )

    def forget_labels(self, before: int) -> None:
        if self.plan.classifier:
            baseline.forget_labels(self.plan.address, self.address, before)

    def forget_relations(self) -> None:
        """With the changes that were measured by them."""
        self.fields["relation"] = np.zeros((), self.fields["relation"].dtype)
        for part, state in self.plan.parts:
            if part.state_for:
                self.own(state.id)[:] = np.zeros((), state.dtype)
        watched = self.fields["entries"]["changes"]["watched"]
        watched[watched & IS_RELATED > 0] = 0

    def forget(self) -> None:
        """Drop all that was learned. The recent readings stay."""
        for (scope, name), state in self.plan.states.items():
            if state.on_relearn == "reset":
                self.plan.layout.view(self.memory.data, scope, name)[:] = np.zeros((), state.dtype)
        self.header["due"] = 0
        self.restart(COMMAND)
        self.mark_baseline()


def _alarm(method: Method, slot: int | None, last: Any) -> Alarm:
    index, age, _, signal, score, threshold, _ = last.item()
    return Alarm(method, slot, index - 1, age, score, threshold, signal)
