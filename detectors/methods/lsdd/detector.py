"""The least-squares density-difference (LSDD) test."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.linear import add, dot
from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, WARNING
from driftwire.detectors.core.numerics import Array, Record, draw, keep, relative, restart
from driftwire.detectors.core.parameters import Probability, Range
from driftwire.detectors.core.windows import Windowed, closes, report_window
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.memory import address_of, array_in, clear, release, scratch
from driftwire.detectors.methods.lsdd.basis import kernels
from driftwire.detectors.methods.lsdd.explain import changed_readings, share_out
from driftwire.detectors.methods.lsdd.model import (
    FIELD,
    HEADER,
    MEAN,
    PARAMS,
    RESERVOIR,
    SLIDING,
    STATE,
    Parts,
    parts,
    standard,
    train,
)

_USUAL_WINDOW = 100


@inner
def _retire(p: Record, s: Record, model: Parts, until: int, k: Array) -> None:
    """Take readings out of the window's sum. Unless a warning is open, the references take them in."""
    sums, centres, ring, references = model.sums, model.centres, model.ring, model.references
    if until == s.summed_to and p.reference == MEAN:
        if not s.warned:
            add(sums[1], 1.0, sums[0])
            s.absorbed += until - s.summed_from
        clear(sums[0])
        s.summed_from = until
    for number in range(s.summed_from, until):
        point = ring[number % len(ring)]
        kernels(centres, point, 0.5, k)
        add(sums[0], -1.0, k)
        if s.warned:
            continue
        s.absorbed += 1
        if p.reference == MEAN:
            add(sums[1], 1.0, k)
            continue
        for member in range(p.members):
            place = (s.absorbed - 1) % p.window if p.reference == SLIDING else draw(s, s.absorbed)
            if place < p.window:
                kernels(centres, references[member, place], 0.5, k)
                add(sums[1 + member], -1.0, k)
                kernels(centres, point, 0.5, k)
                add(sums[1 + member], 1.0, k)
                for f in range(len(point)):
                    references[member, place, f] = point[f]
    s.summed_from = until


@inner
def _score(p: Record, s: Record, sums: Array, projection: Array, gap: Array) -> float:
    """D², scaled to two windows of the nominal size. Of an ensemble, the score that a majority reaches."""
    size, reference = s.summed_to - s.summed_from, s.absorbed if p.reference == MEAN else p.window
    scores = scratch(p.members, np.float64)
    for member in range(p.members):
        for j in range(s.rank):
            gap[j] = sums[0, j] * (1 / size) - sums[1 + member, j] * (1 / reference)
        for row in projection:
            part = dot(row, gap)
            scores[member] += part * part
    majority = 0.0
    for score in scores:
        reached = 0
        for other in scores:
            reached += other >= score
        if 2 * reached > p.members and score > majority:
            majority = score
    release(scores)
    return float(majority * (2 / p.window) / (1 / size + 1 / reference))


@inner
def _test(p: Record, s: Record, model: Parts, out: Record) -> bool:
    cursor, levels, ring, k = s.cursor, s.levels, model.ring, scratch(s.rank, np.float64)
    _retire(p, s, model, cursor.start, k)
    slot = s.summed_to % len(ring)
    for _ in range(s.summed_to, cursor.stop):
        kernels(model.centres, ring[slot], 0.5, k)
        add(model.sums[0], 1.0, k)
        slot = 0 if slot + 1 == len(ring) else slot + 1
    s.summed_to, size = cursor.stop, cursor.stop - cursor.start
    out.score = _score(p, s, model.sums, model.projection, k)
    # Larger event-time windows are fewer, so each may raise a false alarm more often.
    out.threshold = levels.confirm - (s.slope * math.log(size / p.window) if p.shape.tick else 0.0)
    out.warning, out.clear, confirmed = levels.warning, levels.clear, out.score > out.threshold
    report_window(cursor, out)
    if out.explains and not confirmed:
        share_out(ring, cursor, size, model.references[0], out)
    if confirmed:
        changed, s.warned = changed_readings(p, s, model, k), cursor.stop
        out.age = cursor.total - 1 - cursor.stop + changed
        if out.shares:
            share_out(ring, cursor, changed, model.references[0], out)
    elif s.warned and (out.score < levels.clear or cursor.stop - s.warned >= size):
        s.warned = 0
    elif not s.warned and out.score > levels.warning:
        s.warned = cursor.stop
    if p.shape.hop == p.shape.size and p.shape.ticks <= 1:
        _retire(p, s, model, cursor.stop, k)
    release(k)
    return bool(confirmed)


def _step(p: Record, s: Record, values: Array, time: int, out: Record) -> int:
    width = len(values)
    model = parts(p, s, width)
    fields = model.fields
    if s.count < p.training:
        for f in range(width):
            keep(model.training[f], s.count, values[f], fields[f].origin)
        s.count += 1
        if s.count == p.training:
            train(p, s, width)
        return LEARNING
    for f in range(width):
        model.ring[s.cursor.slot, f] = standard(fields[f], relative(values[f], fields[f].origin))
    stamps = array_in(s, HEADER, p.shape.slots, np.int64)
    if closes(p.shape, s.cursor, stamps, time) and _test(p, s, model, out):
        if not out.holds:
            restart(s, model.references.ctypes.data + 4 * model.references.size - address_of(s))
        return ALARM
    return WARNING if s.warned else QUIET


@dataclass(frozen=True, kw_only=True)
class LSDDMethod(Windowed):
    type = "lsdd"
    step, PARAMS, STATE = _step, PARAMS, STATE
    joint = True
    multivariate = True

    training: Annotated[int, Range(20, 100_000)] = 400
    reference: Literal["mean", "reservoir", "sliding", "ensemble"] = "mean"
    members: Annotated[int, Range(2, 99)] = 5
    clear_rate: Probability = 0.02
    warning_rate: Probability = 0.01
    confirm_rate: Probability = 0.001
    bootstraps: Annotated[int, Range(100, 10**7)] = 2000
    run_length: Annotated[float, Range(1000)] | None = None
    rank: Annotated[int, Range(2, 256)] = 64
    relative_difference: Probability = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clear_rate < self.warning_rate or (
            not self.run_length and self.warning_rate < self.confirm_rate
        ):
            raise ValueError("the rates must not rise from clear_rate to warning_rate to confirm_rate")
        if not self.run_length and self.confirm_rate * self.bootstraps < 1:
            needed = math.ceil(1 / self.confirm_rate)
            raise ValueError(
                f"confirm_rate {self.confirm_rate} needs bootstraps of at least {needed}, or a run_length"
            )
        if self._window > self.training:
            raise ValueError(
                f"training ({self.training}) must be at least window ({self.window}); twice is better"
            )

    @property
    def _window(self) -> int:
        return self.window if isinstance(self.window, int) else min(_USUAL_WINDOW, self.training // 2)

    @property
    def _members(self) -> int:
        return self.members if self.reference == "ensemble" else 1

    @property
    def _spare(self) -> int:
        """A sliding window's readings stay in the ring until the next test has taken them out of the sum."""
        window, hop = self._lengths()
        return int(self._shape()["hop"]) if hop < window else 0

    def params(self) -> npt.NDArray[Any]:
        rates = (self.clear_rate, self.warning_rate, self.confirm_rate)
        reference = {"mean": MEAN, "sliding": SLIDING}.get(self.reference, RESERVOIR)
        test = (self._shape(self._spare), rates, self.run_length or 0, self.relative_difference, self._window)
        sizes = (
            self.training,
            self.rank,
            reference,
            self._members,
            self.bootstraps,
            *self.offsets("fields"),
        )
        return np.array([(*test, *sizes)], PARAMS)

    def arrays(self, width: int) -> dict[str, Any]:
        points = max(self.training, int(self._shape(self._spare)["slots"]) + self._members * self._window)
        return {
            "stamps": self._stamps(self._spare),
            "fields": (FIELD, (width,)),
            "sums": ("f8", ((1 + self._members) * self.rank,)),
            "projection": ("f8", (self.rank * self.rank,)),
            "points": ("f4", (width * (self.rank + points),)),  # the centres, and then the readings
        }


class LSDD(Detector, LSDDMethod):
    """Finds any change in the joint distribution of the fields, correlations included, and warns first.

    The score estimates ∫(p − q)² between a reference and the window, on standardised fields.

    Args:
        training: readings to learn from; at least twice the window is best.
        window, hop, min_readings, max_readings: a count or a duration, tumbling unless `hop` is given. The
            paper's form is `hop=1`.
        reference: "mean" is all readings so far, and the most sensitive. The paper has a "reservoir" sample,
            the "sliding" readings before the window, and a majority vote of an "ensemble" of `members`
            reservoirs.
        clear_rate, warning_rate, confirm_rate: the fraction of stationary windows above each threshold.
        bootstraps: pairs of windows drawn to find those thresholds.
        run_length: readings of a stationary stream per false alarm, in place of `confirm_rate`. With tumbling
            windows it also trains much faster.
        rank: the most kernels in the basis. Memory and time grow with it.
        relative_difference: the paper's RD₀, which chooses the regularisation.

    >>> readings = np.random.default_rng(0).normal(size=(2000, 3))
    >>> readings[1000:, 2] = readings[1000:, 0]  # each field alone looks as before
    >>> (change,) = LSDD().update_many(readings).changes
    >>> change.index, [round(part / change.score, 1) for part in change.contributions]
    (1099, [0.7, 0.0, 0.3])

    L. Bu, C. Alippi and D. Zhao, "A pdf-free change detection test based on density difference estimation"
    (2016).
    """

    @property
    def thresholds(self) -> tuple[float, float, float] | None:
        """The scores that clear, warn and confirm; None until it is trained."""
        row = self._progress.row
        if row is None or (state := row.state[:HEADER].view(STATE)[0])["count"] < self.training:
            return None
        clear, warning, confirm = state["levels"].item()
        return clear, warning, confirm
