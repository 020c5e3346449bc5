"""Settings applied to a number of fields: the components, their layout, and what the kernels read."""

import functools
import math
import zlib
from datetime import date
from typing import Any

import numpy as np

from driftwire.detectors.core.method import Method
from driftwire.detectors.core.windows import Tumbling
from driftwire.detectors.fleet import registry
from driftwire.detectors.fleet.checks import bare
from driftwire.detectors.fleet.checks.bank import LAST_ALARM, narrower_counts, score_series, scores_as_usual
from driftwire.detectors.fleet.engine import part
from driftwire.detectors.fleet.engine.classify import LABELLED
from driftwire.detectors.fleet.engine.evidence import TAIL
from driftwire.detectors.fleet.engine.interface import (
    BITS,
    DETECTOR,
    ERRORS,
    HOOK,
    MOMENTS,
    OFFSET,
    PLAN,
    RESIDUALS,
    SPAN,
    WINDOW,
)
from driftwire.detectors.fleet.predictors import relation
from driftwire.detectors.fleet.settings import Settings
from driftwire.detectors.fleet.signal import zones
from driftwire.detectors.fleet.state import saved
from driftwire.detectors.fleet.state.layout import CACHE_LINE, Layout, Scope, count_of
from driftwire.detectors.fleet.state.records import FIELD, FIELD_STATES, STREAM_BYTES, STREAM_STATES, State

# The limits that follow a field's own past were set for about one false alarm in 90 days on real sensors,
# which stands for the default of `false_alarm_every`.
DEFAULT_PERIOD, DEFAULT_READINGS = 90 * 86400, 1e6
SHARING = 0.5  # fields mostly stray together, so n of them count as n to this power
LEAST_STRETCH = 0.6  # below this, those limits would lie within the noise
LEAST_SPIKE_STRETCH = 0.8  # the same for a spike, which rests on one reading
ALARM_WORTH = 3  # with a detector's alarm, evidence may be this many times more common
PATIENCE = 256  # readings for which evidence and an alarm wait for each other
LONG_PATIENCE = 1024  # the same, where nothing is confirmed without an alarm
# What is fetched ahead: the first bytes of a part at each reading and at each block, and those of a detector.
READING_BYTES, BLOCK_BYTES, DETECTOR_BYTES = 2 * CACHE_LINE, 15 * CACHE_LINE, 4 * CACHE_LINE


@functools.lru_cache(maxsize=64)
def _params(method: Method) -> Any:
    """One copy for all plans: some methods' parameters include tables."""
    return method.params()


def alarm_id(method: Method) -> str:
    return f"alarm of {method.state_id}"


def _states(methods: list[Method], width: int) -> list[State]:
    """A detector starts afresh with each baseline."""
    states = []
    for method in methods:
        own = method.component(width)
        states.append(
            State(alarm_id(method), LAST_ALARM, (scores_as_usual, narrower_counts), on_change="reset")
        )
        states.append(State(own.id, own.dtype, own.migrations, on_change="reset"))
    return states


def _disjoint_window(method: Method) -> int:
    if not isinstance(method, Tumbling) or getattr(method, "hop", None) not in (None, method.window):
        return 0
    return method.window if isinstance(method.window, int) else method.min_readings


def stretch(settings: Settings, width: int) -> float:
    seconds = settings.false_alarm_seconds
    ratio = seconds / DEFAULT_PERIOD if seconds else settings.false_alarm_every / DEFAULT_READINGS
    return max(math.pow(ratio * math.pow(max(width, 1), SHARING), 1 / TAIL), LEAST_STRETCH)


class Plan:
    """Shared by all the streams of a fleet that have this many fields."""

    def __init__(self, settings: Settings, width: int) -> None:
        self.settings, self.width = settings, width
        parts = [bare.CHECK] if settings.bare else [*registry.PREDICTORS, *registry.CHECKS]
        own_states = [p.state_for(settings, width) if p.state_for else p.state for p in parts]
        self.parts = [(p, state) for p, state in zip(parts, own_states, strict=True) if state]
        self.relation = next((state for p, state in self.parts if p is relation.PREDICTOR), None)
        self.classifier = classifier = settings.classifier if width else None
        self.each: list[Method] = []
        self.joint: list[Method] = []
        for method in dict.fromkeys(settings.methods(width)) if width else ():
            whole = method.joint or (method.binary and classifier) or (settings.bare and method.multivariate)
            (self.joint if whole else self.each).append(method)
        states: dict[Scope, list[State]] = {
            "stream": [*STREAM_STATES],
            "field": [
                *FIELD_STATES,
                *(state for p, state in self.parts if p.scope == "field"),
                *_states(self.each, 1),
            ],
            "pair": [state for p, state in self.parts if p.scope == "pair"],
            "joint": _states(self.joint, width),
        }
        if classifier:
            knowledge = classifier.component(width)
            states["joint"].append(State(knowledge.id, knowledge.dtype, knowledge.migrations))
            states["joint"].append(State(f"labels of {knowledge.id}", LABELLED))
        self.states = {(scope, state.id): state for scope, own in states.items() for state in own}
        self.layout = Layout.of(width, states)
        self.packed_layout = saved.pack_layout(self.layout)
        self.stride = self.layout.by_id["field", FIELD_STATES[0].id].stride
        # The fields share the stream's allowance of false alarms.
        self.confirm = math.log(settings.false_alarm_every * max(width, 1))
        self.alone = 0.0 if settings.detectors else -math.log(ALARM_WORTH)
        self._kept: list[Any] = []  # the arrays whose addresses the kernels hold
        self.address = self._keep(self._compile())

    def _compile(self) -> Any:
        """A `PLAN`, followed by its lists."""
        settings, lists = self.settings, bytearray()

        def listed(rows: list[Any], dtype: np.dtype[Any]) -> tuple[int, int]:
            at = PLAN.itemsize + len(lists)
            lists.extend(np.array(rows, dtype).tobytes())
            return at, len(rows)

        numbers: dict[str, Any] = {
            "width": self.width,
            "stride": self.stride,
            "pair_stride": next(stride for scope, _, stride in self.layout.blocks if scope == "pair"),
            "hooks": [listed(self._hooks("field", when), HOOK) for when in range(MOMENTS)],
            "pair_hooks": [listed(self._hooks("pair", when), HOOK) for when in range(MOMENTS)],
            "reading_lines": listed(self._lines(False), np.dtype("i8")),
            "block_lines": listed(self._lines(True), np.dtype("i8")),
            "each": listed([self._detector("field", method, BITS) for method in self.each], DETECTOR),
            "joint": listed([self._detector("joint", method, ERRORS) for method in self.joint], DETECTOR),
            "field_resets": listed(self._resets("field"), SPAN),
            "other_resets": listed(
                self._resets("stream") + self._resets("pair") + self._resets("joint"), SPAN
            ),
            "rate_resets": listed(self._resets("field", "on_new_rate"), SPAN),
            "missing_values": listed(list(settings.missing_values), np.dtype("f8")),
            "holidays": listed([(day - date(1970, 1, 1)).days for day in settings.holidays], np.dtype("i8")),
            "offsets": listed(zones.offsets(settings.time_zone), OFFSET),
            "maintenance": listed(list(settings.maintenance), WINDOW),
            "zone": zlib.crc32(settings.time_zone.encode()),
            "bare": settings.bare,
            "has_drivers": bool(settings.drivers),
            "has_siblings": settings.siblings,
            "watches_errors": any(method.binary for method in self.each),
            "training": settings.training,
            "scores": settings.scores,
            "takes_notes": settings.takes_notes,
            "is_default": not settings.detectors,
            "patience": LONG_PATIENCE if settings.detectors else PATIENCE,
            "alarm_period": (settings.false_alarm_seconds or 0) * 1e9,
            "spike_stretch": max(stretch(settings, 1), LEAST_SPIKE_STRETCH),
            "stretch": stretch(settings, self.width),
            "confirm": self.confirm,
            "alone": self.alone,
        }
        if self.relation:
            numbers["relation_at"] = self._offset("field", self.relation.id)
            numbers["terms"] = self.relation.dtype["table"].shape[1]
        if self.classifier:
            numbers["predict"], numbers["learn"], numbers["forget"] = self.classifier.addresses()
            numbers["classifier_params"] = self._keep(self.classifier.params())
            numbers["classifier_at"] = self._offset("joint", self.classifier.state_id)
            numbers["labelled_at"] = self._offset("joint", f"labels of {self.classifier.state_id}")
        head = np.array([tuple(numbers.get(name, 0) for name in PLAN.names or ())], PLAN)
        return np.frombuffer(head.tobytes() + lists, np.int64).copy()

    def _offset(self, scope: Scope, name: str) -> int:
        """Within a field, for a field's component, and otherwise within the stream."""
        return self.layout.by_id[scope, name].offset - (STREAM_BYTES if scope == "field" else 0)

    def _hooks(self, scope: Scope, when: int) -> list[tuple[int, int]]:
        return [
            (part.address(hook, listed.state.dtype), self._offset(scope, state.id))
            for listed, state in self.parts
            if listed.scope == scope and count_of(scope, self.width) and (hook := listed.hooks[when])
            if listed.applies(self.settings, self.width)
        ]

    def _lines(self, for_block: bool) -> list[int]:
        """Offsets that reach each cache line of a field which a reading is likely to use."""
        spans = [(0, FIELD.fields["precedents" if for_block else "relearning"][1])]  # type: ignore[index]
        spans.append((self._offset("field", "relation"), FIELD["relation"].itemsize + CACHE_LINE // 2))
        for listed, state in self.parts:
            is_used = for_block and (listed.on_block or listed.on_eighth)
            most = BLOCK_BYTES if is_used else READING_BYTES if listed.on_reading else 0
            if most and listed.applies(self.settings, self.width):
                spans.append((self._offset("field", state.id), min(state.dtype.itemsize, most)))
        spans += [(self._offset("field", m.state_id), DETECTOR_BYTES) for m in self.each if for_block]
        return [at for start, size in spans for at in range(start, start + size, CACHE_LINE)]

    def _detector(self, scope: Scope, method: Method, binary_input: int) -> tuple[int, ...]:
        offsets = self._offset(scope, alarm_id(method)), self._offset(scope, method.state_id)
        kind = binary_input if method.binary else RESIDUALS
        window, size = (
            0 if self.settings.bare else _disjoint_window(method),
            self.states[scope, method.state_id].dtype.itemsize,
        )
        scores = score_series(method.type, method.joint) if window else 0
        pace = 0 if isinstance(method, Tumbling) else getattr(method, "every", 1)
        number = (self.each if scope == "field" else self.joint).index(method)
        return (
            method.address(),
            0 if self.settings.detectors or scope != "field" else method.leap_address(),
            self._keep(_params(method)),
            *offsets,
            kind,
            window,
            scores,
            size,
            pace,
            number,
        )

    def _resets(self, scope: Scope, rule: str = "on_change") -> list[tuple[int, int]]:
        count = count_of(scope, self.width) if scope == "pair" else 1
        return [
            (self._offset(scope, name) + number * self.layout.by_id[scope, name].stride, state.dtype.itemsize)
            for (own, name), state in self.states.items()
            if own == scope and getattr(state, rule) == "reset"
            for number in range(count)
        ]

    def _keep(self, array: Any) -> int:
        self._kept.append(array)
        return int(array.ctypes.data)
