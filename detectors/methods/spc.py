"""Statistical process control of an error rate, also known as the drift detection method (DDM)."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, WARNING, Method
from driftwire.detectors.core.numerics import Array, Record
from driftwire.detectors.core.parameters import Positive, Range
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.memory import clear

_PARAMS = np.dtype([("training", "i8"), ("warning", "f8"), ("threshold", "f8"), ("paper", "i8")])
_STATE = np.dtype(
    [
        ("count", "i8"),
        ("rate", "f8"),
        ("has_best", "i8"),
        ("best_rate", "f8"),  # where rate + deviation was lowest
        ("best_deviation", "f8"),
        ("warned", "i8"),  # readings since the warning began
        ("warned_errors", "f8"),
    ]
)
_HIGHEST_SCORE = 1e6  # stands for infinity, after a run with no error at all


def _step(p: Record, s: Record, values: Array, _time: int, out: Record) -> int:
    error = 1.0 if values[0] else 0.0
    s.count += 1
    s.rate += (1.0 / s.count) * (error - s.rate)
    if s.count <= p.training:
        return LEARNING
    deviation = math.sqrt(s.rate * (1 - s.rate) / s.count)
    level = s.rate + deviation
    if not s.has_best or level <= s.best_rate + s.best_deviation:
        s.has_best, s.best_rate, s.best_deviation = 1, s.rate, deviation
    out.warning, out.threshold = p.warning, p.threshold
    if s.best_deviation > 0:
        out.score = (level - s.best_rate) / s.best_deviation
    else:
        out.score = _HIGHEST_SCORE if level > s.best_rate else 0.0
    if level <= s.best_rate + p.warning * s.best_deviation:
        s.warned, s.warned_errors = 0, 0.0
        return QUIET
    s.warned += 1
    s.warned_errors += error
    if level <= s.best_rate + p.threshold * s.best_deviation or (p.paper and s.warned == 1):
        return WARNING
    count, errors = s.warned, s.warned_errors
    out.age = count - 1
    clear(s)
    if p.paper:
        s.count, s.rate, out.kept = count, errors / count, count
    return ALARM


@dataclass(frozen=True, kw_only=True)
class SPCMethod(Method):
    type = "spc"
    step, PARAMS, STATE = _step, _PARAMS, _STATE
    binary = True

    training: Annotated[int, Range(1, 10**9)] = 30
    warning: Positive = 2.0
    threshold: Positive = 3.0
    variant: Literal["river", "paper"] = "river"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.warning > self.threshold:
            raise ValueError(f"warning ({self.warning}) must not exceed threshold ({self.threshold})")

    def params(self) -> npt.NDArray[Any]:
        return np.array([(self.training, self.warning, self.threshold, self.variant == "paper")], _PARAMS)


class SPC(Detector, SPCMethod):
    """Finds a rise in a rate of errors, each reading 0 (right) or 1 (wrong). The defaults are River's `DDM`.

    Args:
        training: readings before it may warn.
        warning: the score that raises a warning. The score is how far the rate, plus its standard deviation,
            stands above the best rate so far, in that one's standard deviations.
        threshold: the score that raises an alarm.
        variant: "paper" raises an alarm only after a warning, and restarts from the readings since that
            warning.

    >>> errors = np.random.default_rng(0).random(1500) < np.repeat([0.2, 0.2, 0.6], 500)
    >>> [(change.index, change.change_index) for change in SPC().update_many(errors).changes]
    [(1043, 1022)]

    J. Gama, P. Medas, G. Castillo and P. Rodrigues, "Learning with drift detection" (2004), as given by R.
    Sebastião and J. Gama, "A study on change detection methods".
    """
