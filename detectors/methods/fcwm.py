"""The fixed cumulative windows model (FCWM): histograms compared by Kullback-Leibler divergence."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import ALARM, LEARNING, QUIET, UNABLE
from driftwire.detectors.core.numerics import ORIGIN, Array, Record, keep, relative, relative_block, restart
from driftwire.detectors.core.onset import changed_readings
from driftwire.detectors.core.parameters import Positive, Range
from driftwire.detectors.core.windows import CURSOR, SHAPE, Windowed, closes, report_window, skip_block
from driftwire.detectors.detector import Detector
from driftwire.detectors.jit.compiler import inner
from driftwire.detectors.jit.lanes import store
from driftwire.detectors.jit.memory import array_in, clear
from driftwire.detectors.methods.pid import count_in_grid, merge_grid

_ARRAYS = "reference", "current", "edges", "grid_edges", "grid_counts", "ring"
_PARAMS = np.dtype(
    [
        ("shape", SHAPE),
        *[(name, "i8") for name in ("training", "shaping", "bins", "grid", "asymmetry", "cumulative")],
        ("threshold", "f8"),  # 0: derive it from the run length
        ("run_length", "f8"),
        ("at", [(name, "i8") for name in _ARRAYS]),  # offsets in the state
        ("size", "i8"),
    ]
)
_STATE = np.dtype([("count", "i8"), ("used", "i8"), ("origin", ORIGIN), ("cursor", CURSOR)])
_STAMPS = _STATE.itemsize
_GRID_PER_BIN = 4


@inner
def _bin(edges: Array, value: float) -> int:
    """Bin 0 is below all edges, and the last bin is above them."""
    place = int(value >= edges[0])
    for i in range(1, len(edges)):
        place += value > edges[i]
    return place


@inner
def _shape_bins(p: Record, s: Record, x: float, edges: Array) -> None:
    grid_edges = array_in(s, p.at.grid_edges, p.grid + 1, np.float32)
    grid_counts = array_in(s, p.at.grid_counts, p.grid, np.float32)
    # Until they are merged, `edges` holds the readings that wait for the origin to be settled.
    keep(edges, s.count if s.count < 3 else 3, x, s.origin)
    if s.count >= 2:
        for seen in range(0 if s.count == 2 else s.count, s.count + 1):
            s.used = count_in_grid(grid_edges, grid_counts, s.used, seen, edges[seen if seen < 3 else 3])
    if s.count + 1 == p.shaping:
        merge_grid(grid_edges, grid_counts, s.used, p.shaping, edges)


@inner
def _chi_square_limit(freedom: int, rate: float) -> float:
    """What χ² exceeds at about this rate: Wilson and Hilferty's cube root of Hastings' quantile."""
    t = math.sqrt(-2 * math.log(rate if rate < 0.5 else 0.5))
    normal = t - (2.30753 + 0.27061 * t) / (1 + 0.99229 * t + 0.04481 * t * t)
    root = 1 - 2 / (9 * freedom) + normal * math.sqrt(2 / (9 * freedom))
    return freedom * root * root * root


@inner
def _test(p: Record, cursor: Record, reference: Array, current: Array, fresh: int, out: Record) -> bool:
    n, m, bins = p.training - p.shaping, cursor.stop if p.cumulative else cursor.stop - cursor.start, 0
    for b in range(len(current)):
        bins += reference[b] + current[b] > 0
    forward = backward = 0.0
    for b in range(len(current)):
        if reference[b] + current[b] > 0:
            # Half a reading is added to each bin, so that an empty one does not make the divergence infinite.
            before, now = (reference[b] + 0.5) / (n + bins / 2), (current[b] + 0.5) / (m + bins / 2)
            ratio = math.log(before / now)
            forward += before * ratio
            backward -= now * ratio
    out.score = abs(forward - backward) if p.asymmetry else forward + backward
    out.threshold = p.threshold or _chi_square_limit(p.bins + 1, fresh / p.run_length) * (1 / n + 1 / m)
    report_window(cursor, out)
    return bool(out.score > out.threshold)


def _step(p: Record, s: Record, values: Array, time: int, out: Record) -> int:
    x = values[0]
    edges = array_in(s, p.at.edges, p.bins + 1, np.float32)
    reference = array_in(s, p.at.reference, p.bins + 2, np.float64)
    if s.count < p.shaping:
        _shape_bins(p, s, x, edges)
        s.count += 1
        return LEARNING
    place = _bin(edges, relative(x, s.origin))
    if s.count < p.training:
        reference[place] += 1
        s.count += 1
        return LEARNING
    ring, cursor, tested = array_in(s, p.at.ring, p.shape.slots, np.uint8), s.cursor, s.cursor.stop
    ring[cursor.slot] = place
    if not closes(p.shape, cursor, array_in(s, _STAMPS, len(ring), np.int64), time):
        return QUIET
    current = array_in(s, p.at.current, p.bins + 2, np.float64)
    if not p.cumulative:
        clear(current)
    slot = cursor.start % len(ring)
    for _ in range(cursor.stop - cursor.start):
        current[ring[slot]] += 1
        slot = 0 if slot + 1 == len(ring) else slot + 1
    if not _test(p, cursor, reference, current, cursor.stop - tested, out):
        return QUIET
    out.age = cursor.total - 1 - cursor.stop + changed_readings(ring, cursor.start, cursor.stop, reference)
    if not out.holds:
        restart(s, p.size)
    return ALARM


def _leap(p: Record, s: Record, values: Array, _out: Record) -> int:
    slot = skip_block(p.shape, s.cursor) if s.count >= p.training else -1
    if slot < 0:
        return UNABLE
    x, edges = relative_block(values, s.origin), array_in(s, p.at.edges, p.bins + 1, np.float32)
    places = x >= edges[0]
    for i in range(1, len(edges)):
        places += x > edges[i]
    store(array_in(s, p.at.ring, p.shape.slots, np.uint8), slot, places)
    return QUIET


@dataclass(frozen=True, kw_only=True)
class FCWMMethod(Windowed):
    type = "fcwm"
    step, leap, PARAMS, STATE = _step, _leap, _PARAMS, _STATE

    training: Annotated[int, Range(30, 10**7)] = 400
    bins: Annotated[int, Range(3, 250)] = 8
    statistic: Literal["symmetric", "asymmetry"] = "symmetric"
    threshold: Positive | None = None
    run_length: Annotated[float, Range(100)] = 1e6
    cumulative: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.statistic == "asymmetry" and self.threshold is None:
            raise ValueError(
                "statistic 'asymmetry' needs a threshold: no run length can be worked out for it"
            )
        if self.cumulative and self.hop is not None:
            raise ValueError("a cumulative window cannot have a hop: it is tested after each `window`")

    def params(self) -> npt.NDArray[Any]:
        sizes = (self.training, self.training // 4, self.bins, _GRID_PER_BIN * self.bins)
        test = (self.statistic == "asymmetry", self.cumulative, self.threshold or 0, self.run_length)
        return np.array([(self._shape(), *sizes, *test, self.offsets(*_ARRAYS), self.state_size(1))], _PARAMS)

    def arrays(self, width: int) -> dict[str, Any]:
        grid, counts = _GRID_PER_BIN * self.bins, ("f8", (self.bins + 2,))
        return {
            "stamps": self._stamps(),
            "reference": counts,
            "current": counts,
            "edges": ("f4", (self.bins + 1,)),
            "grid_edges": ("f4", (grid + 1,)),
            "grid_counts": ("f4", (grid,)),
            "ring": ("u1", (int(self._shape()["slots"]),)),
        }


class FCWM(Detector, FCWMMethod):
    """Finds any change in the distribution of one field, by comparing histograms.

    Args:
        training: readings to learn from. The first quarter places the bins, and the rest are the reference.
        window, hop, min_readings, max_readings: a count or a duration, tumbling unless `hop` is given.
        bins: bins of equal frequency. One more at each end takes what lies outside them.
        statistic: the score: "symmetric" is KL(p‖q) + KL(q‖p); "asymmetry" is the paper's |KL(p‖q) −
            KL(q‖p)|.
        threshold: the score that raises an alarm. By default it follows from `run_length`.
        run_length: readings of a stationary stream per false alarm, roughly.
        cumulative: compare all the readings since training, as the paper does. This grows deaf with age.

    >>> readings = np.random.default_rng(0).normal(size=1200)
    >>> readings[830:] *= 5
    >>> [(change.index, change.change_index) for change in FCWM().update_many(readings).changes]
    [(899, 831)]

    R. Sebastião and J. Gama, "A study on change detection methods".
    """
