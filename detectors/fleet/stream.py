"""One stream's memory as Python sees it, for the rare steps that the kernel hands over."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from detectors.fleet.findings import Status
from detectors.fleet.layout import Bytes
from detectors.fleet.plan import Plan
from detectors.fleet.state import (
    PAIR_RUNGS,
    RECENT_AT,
    RELEARNING,
    RUNG,
    STREAM,
    STREAM_BYTES,
    WARNED,
    WITNESS,
)
from detectors.fleet.sweep import invoke
from detectors.method import Method

ARMED = 80  # readings from which a large step is found
HOLD_OFF = 64  # readings after a confirmation in which the new baseline is only learned
KEPT_CONTRASTS = 32  # after a change, a yardstick counts for no more than this many


class Stream:
    """Named views of one row. Writing to them changes the stream."""

    def __init__(self, row: int, plan: Plan, memory: Bytes, address: int) -> None:
        self.row, self.plan, self.memory, self.address = row, plan, memory, address
        self.header: Any = np.frombuffer(memory, STREAM, 1)[0]
        self._fields: Any = np.frombuffer(memory, plan.field_dtype, len(plan.fields), STREAM_BYTES)
        self.fields: Any = self._fields["own"]
        self.index = max(int(self.header["seen"]) - 1, 0)  # of the last reading
        self.time = int(self.header["time"])

    def field_address(self, slot: int) -> int:
        return self.address + STREAM_BYTES + slot * self.plan.layout.stride

    def recent(self, slot: int) -> Any:
        """The readings that a field holds, oldest first."""
        ring, count = self._fields["recent"][slot], int(self.fields["count"][slot])
        return ring[:count] if count <= len(ring) else np.roll(ring, -count)

    def alarms(self, slots: list[int]) -> Iterator[tuple[Method, int | None, int, int]]:
        """The last alarm of each detector of these fields or of the stream: method, slot, index and age."""
        layout = self.plan.layout
        seats: list[tuple[Method, int | None, int]] = [
            (method, slot, STREAM_BYTES + slot * layout.stride + offset)
            for method, offset in zip(self.plan.each, layout.each_at, strict=False)
            for slot in slots
        ]
        seats += [(method, None, at) for method, at in zip(self.plan.joint, layout.joint_at, strict=False)]
        for method, slot, offset in seats:
            alarm, age = np.frombuffer(self.memory, WITNESS, 1, offset).item()
            if alarm:
                yield method, slot, alarm - 1, age

    def restart(self) -> None:
        """Begin a new baseline at the last reading. Yardsticks stay, so that a return is found at once."""
        layout, fields = self.plan.layout, self.fields
        width = len(fields)
        self.header["baseline_index"], self.header["baseline_time"] = self.index, self.time
        last = self._fields["recent"]["index"][np.arange(width), (fields["count"] - 1) % layout.recent]
        fields["start"] = fields["done"] = fields["count"] - ((last == self.index) & (fields["count"] > 0))
        fields["rarity"] = fields["witnessed_until"] = 0
        for rungs in self._fields["rungs"], self._pairs():
            rungs["blocks"] = 0
            rungs["learned"] = np.minimum(rungs["learned"], KEPT_CONTRASTS)
        self._by_field()[:, layout.each_at[0] :] = 0
        self.memory[layout.joint_at[0] : layout.joint_at[len(self.plan.joint)]] = 0

    def settle(self) -> None:
        """End relearning."""

    def forget(self) -> None:
        """Drop all that was learned. The recent readings stay."""
        kept = {name: self.fields[name].copy() for name in ("count", "total", "total_time", "has_total")}
        self._by_field()[:, :RECENT_AT] = 0
        self.memory[self.plan.layout.pairs_at :] = 0
        for name, values in kept.items():
            self.fields[name] = values
        self.restart()

    def forget_labels(self, before: int) -> None:
        """Have the classifier, if there is one, drop what it learned before this index."""
        if (plan := self.plan).classifier:
            state = self.address + plan.layout.joint_at[-2]
            invoke(plan.forget, plan.classifier_params, state, len(plan.fields), before)

    def status(self) -> Status:
        seen = int(self.header["seen"])
        age = seen - int(self.header["baseline_index"])
        baseline, recent = {}, {}
        for slot, name in enumerate(self.plan.fields):
            held, field = self.recent(slot), self.fields[slot]
            recent[name] = held["time"].tolist(), held["value"].tolist()
            if field["done"] > field["start"]:
                baseline[name] = float(field["mean"]), math.sqrt(field["variance"])
            elif len(values := held["value"][held["index"] >= self.header["baseline_index"]]):
                baseline[name] = float(values.mean()), float(values.std())
        time = self.time if seen else None
        if self.header["phase"] == RELEARNING:
            return Status(seen, time, "relearning", min(age, HOLD_OFF), HOLD_OFF, baseline, recent)
        armed = age >= ARMED or self._fields["rungs"]["learned"].max(initial=0) >= ARMED / 8
        learned = ARMED if armed else age
        if self.header["phase"] == WARNED:
            return Status(seen, time, "warning", learned, ARMED, baseline, recent)
        return Status(seen, time, "watching" if armed else "learning", learned, ARMED, baseline, recent)

    def _by_field(self) -> Bytes:
        layout = self.plan.layout
        return self.memory[STREAM_BYTES : layout.pairs_at].reshape(-1, layout.stride)

    def _pairs(self) -> Any:
        layout = self.plan.layout
        return np.frombuffer(self.memory, RUNG, len(layout.pairs) * PAIR_RUNGS, layout.pairs_at)
