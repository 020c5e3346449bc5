"""The intersection-of-confidence-intervals rule on one feature, shared by `ici` and `ici_window`.

A feature arrives standardised: mean 0 and variance 1 over the training set. Counts are of features.
"""

import dataclasses
import math
from typing import Annotated, Any, Literal

import numpy as np

from driftwire.detectors.core.method import ALARM, QUIET, WARNING, Method
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.core.parameters import Positive, Range
from driftwire.detectors.jit.compiler import inlined, inner
from driftwire.detectors.jit.memory import release, scratch

RULE = np.dtype(
    [
        ("gamma", "f8"),
        ("refine_gamma", "f8"),
        ("lpa", "i8"),
        ("max_age", "i8"),
        ("blocks", "i8"),
        ("validation", "i8"),
        ("validation_sigmas", "f8"),
        ("report_refined", "i8"),
    ]
)
# a, b and c are the sums of y, y·t and y·t², with t measured from the middle of the n features.
_TEST = np.dtype([(name, "f8") for name in ("n", "a", "b", "c", "low", "high")])
TRACK = np.dtype(
    [
        ("test", _TEST),
        ("trained", _TEST),  # as it stood just after training
        ("block_shift", "i8"),  # each block of history is the sum of 2^block_shift features
        ("held", "i8"),  # features in the history
        ("validating", "i8"),  # features still to be awaited by the second layer
        ("fresh_sum", "f8"),
        ("changed", "i8"),  # after a detection: features since the likeliest change time,
        ("refined", "i8"),  # and since the refined one
    ]
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rule(Method):
    """The parameters of the rule."""

    gamma: Positive = 2.5
    estimator: Literal["mean", "lpa"] = "mean"
    refine_gamma: Positive = 3.0
    change_time: Literal["likeliest", "refined"] = "likeliest"
    max_age: Annotated[int, Range(100, 10**9)] | None = 5000
    history: Annotated[int, Range(4, 10**7)] = 96
    validation: Annotated[int, Range(0, 10**6)] = 0
    validation_sigmas: Positive = 3.0

    def _rule(self, readings_per_feature: int) -> Any:
        max_age, validation = (-(-(n or 0) // readings_per_feature) for n in (self.max_age, self.validation))
        test = (self.gamma, self.refine_gamma, self.estimator == "lpa", max_age, self._blocks)
        return np.array((*test, validation, self.validation_sigmas, self.change_time == "refined"), RULE)

    @property
    def _blocks(self) -> int:
        return self.history + self.history % 2


@inner
def _add(rule: Record, test: Record, y: float) -> None:
    if rule.lpa:
        h = test.n / 2
        test.c += -test.b + test.a / 4 + h * h * y
        test.b += -test.a / 2 + h * y
    test.a += y
    test.n += 1


@inner
def _intersect(rule: Record, test: Record, gamma: float) -> float:
    """Narrow the intersection. Return 0 if that is the whole newest interval, above 1 if it is empty."""
    n = test.n
    if rule.lpa:
        estimate = 12 * test.c / (n * (n * n - 1))
        reach = gamma * math.sqrt(3 * (3 * n * n - 7) / (5 * n * (n * n - 1)))
    else:
        estimate, reach = test.a / n, gamma / math.sqrt(n)
    if estimate - reach > test.low:
        test.low = estimate - reach
    if estimate + reach < test.high:
        test.high = estimate + reach
    return float(1 + (test.low - test.high) / (2 * reach))


@inner
def _rewind(rule: Record, test: Record, trained: Record, gamma: float) -> None:
    test.n, test.a, test.b, test.c = trained.n, trained.a, trained.b, trained.c
    test.low, test.high = -math.inf, math.inf
    _intersect(rule, test, gamma)


@inner
def begin(rule: Record, track: Record, training: Array) -> None:
    """Start a zeroed track from its standardised training features."""
    for i in range(len(training)):
        _add(rule, track.trained, training[i])
    _rewind(rule, track.test, track.trained, rule.gamma)


@inner
def _remember(rule: Record, track: Record, blocks: Array, total: float, count: int) -> None:
    """A full history merges its blocks in pairs; once they span `max_age`, it drops the older half."""
    if track.held >> track.block_shift == len(blocks):
        half = len(blocks) // 2
        merge = rule.max_age == 0 or track.held < rule.max_age
        for i in range(half):
            blocks[i] = blocks[2 * i] + blocks[2 * i + 1] if merge else blocks[half + i]
        for i in range(half, len(blocks)):
            blocks[i] = 0
        if merge:
            track.block_shift += 1
        else:
            track.held -= half << track.block_shift
    blocks[track.held >> track.block_shift] += total
    track.held += count


@inner
def watch(rule: Record, track: Record, history: Array, y: float) -> tuple[int, float]:
    """Take one feature, and return a signal and a score. After ALARM, call `locate`."""
    _remember(rule, track, history, y, 1)
    test = track.test
    if track.validating:
        # The second layer uses only features that the first has not seen, so chance does not count twice.
        track.validating -= 1
        track.fresh_sum += y
        gap = track.fresh_sum / (rule.validation - track.validating) - test.a / test.n
        sigmas = abs(gap) / math.sqrt(1 / (rule.validation - track.validating) + 1 / test.n)
        if track.validating:
            return WARNING, sigmas
        if sigmas > rule.validation_sigmas:
            return ALARM, sigmas
        _rewind(rule, test, track.trained, rule.gamma)
        return QUIET, sigmas
    _add(rule, test, y)
    return _judge(rule, track)


@inlined
def can_watch_many(rule: Record, track: Record, blocks: Array, count: int) -> bool:
    """Whether so many features fit into the history, and into no more than a block of it."""
    room = (len(blocks) << track.block_shift) - track.held
    return bool(count <= 1 << track.block_shift and not (0 < room < count or rule.lpa or track.validating))


@inlined
def watch_many(rule: Record, track: Record, history: Array, total: float, count: int) -> tuple[int, float]:
    """As `watch`, with one test after so many features."""
    _remember(rule, track, history, total, count)
    track.test.a += total
    track.test.n += count
    return _judge(rule, track)


@inlined
def _judge(rule: Record, track: Record) -> tuple[int, float]:
    test = track.test
    score = _intersect(rule, test, rule.gamma)
    if test.low > test.high:
        track.validating, track.fresh_sum = rule.validation, 0.0
        return WARNING if rule.validation else ALARM, score
    if 0 < rule.max_age <= test.n - track.trained.n:
        _rewind(rule, test, track.trained, rule.gamma)
    return QUIET, score


@inner
def report_level(rule: Record, is_second_layer: bool, out: Record) -> None:
    """Say what a score of `watch` is held to. Where there is a second layer, the first only warns."""
    if is_second_layer:
        out.threshold = rule.validation_sigmas
    elif rule.validation:
        out.warning = 1.0
    else:
        out.threshold = 1.0


@inner
def _recall(track: Record, blocks: Array, recent: Array, edge: float, i: int) -> float:
    """Feature i of the history: itself if it is recent, otherwise the mean of its block."""
    older = track.held - len(recent)
    if i >= older:
        return float(recent[i - older])
    if i >> track.block_shift == older >> track.block_shift:
        return edge
    return float(blocks[i >> track.block_shift] / (1 << track.block_shift))


@inner
def locate(rule: Record, track: Record, blocks: Array, recent: Array) -> int:
    """Set `track.changed` and `track.refined`; return the one to report. `recent` has the newest last."""
    held = track.held
    # One block may straddle the start of `recent`: `edge` is the mean of its older part.
    older = held - len(recent)
    edge_start = older >> track.block_shift << track.block_shift
    edge = 0.0
    if older > edge_start:
        edge = blocks[older >> track.block_shift]
        for i in range(len(recent)):
            if older + i < edge_start + (1 << track.block_shift):
                edge -= recent[i]
        edge /= older - edge_start

    # The likeliest change time: the split of training and history with the largest two-sample statistic.
    total, tail, most, n = 0.0, 0.0, -1.0, held + track.trained.n
    for i in range(len(blocks)):
        total += blocks[i]
    for count in range(1, held + 1):
        tail += _recall(track, blocks, recent, edge, held - count)
        excess = tail - count * total / n
        if excess * excess > most * count * (n - count):
            most, track.changed = excess * excess / (count * (n - count)), count

    # Algorithm 3: rerun on the training set and ever shorter tails; the earliest detection wins.
    spare = scratch(1, _TEST)
    earliest, start = held - 1, (held - 1) // 2
    while start < earliest:
        _rewind(rule, spare[0], track.trained, rule.refine_gamma)
        for i in range(start, earliest):
            _add(rule, spare[0], _recall(track, blocks, recent, edge, i))
            if _intersect(rule, spare[0], rule.refine_gamma) > 1:
                earliest = i
                break
        start += (held - start) // 2
    release(spare)
    track.refined = held - earliest
    return int(track.refined if rule.report_refined else track.changed)
