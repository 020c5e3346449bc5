"""A k-nearest-neighbour classifier whose knowledge base is bounded, and can forget what came before a change.

Its three steps have entry points like a method's, with two integers in place of its time and its report:

    predict(p, s, values, index, address of a `VOTE` or 0) -> a label's code, or -1 if it knows nothing
    learn(p, s, values, index, code)
    forget(p, s, values, change_index, 0), which uses only how many values there are

Codes run from 0 to 255. Predict before learning a reading, or it is its own nearest neighbour.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.method import Stateful
from driftwire.detectors.core.numerics import Array, Record, clip
from driftwire.detectors.core.parameters import Range
from driftwire.detectors.jit.compiler import entry_point, inner, vectorised
from driftwire.detectors.jit.memory import array, array_in, clear, record, release, scratch

LABELS = 256

# The share of neighbours behind a prediction, and the code of an example with those very values, or -1.
VOTE = np.dtype([("share", "f8"), ("twin", "i8")])

_PARAMS = np.dtype([("capacity", "i8"), ("fixed_k", "i8"), ("standardise", "i8")])
_STATE = np.dtype(
    [
        ("count", "i8"),
        ("slot", "i8"),  # the knowledge base is a ring, and this is where the next example goes
        ("learned", "i8"),  # examples since the last change, those that the ring has dropped included
        ("chosen_k", "i8"),  # by leave-one-out,
        ("chosen_at", "i8"),  # when `learned` was this
        ("k", "i8"),
    ]
)
_HEADER = _STATE.itemsize
_MOST_HELD_OUT = 500
_MOST_K = 255


@inner
def _parts(p: Record, s: Record, width: int) -> tuple[Array, Array, Array, Array]:
    """Each field's weight, and the examples' indices, values (a row per field) and codes."""
    indices = _HEADER + 8 * width
    values = indices + 8 * p.capacity
    return (
        array_in(s, _HEADER, width, np.float64),
        array_in(s, indices, p.capacity, np.int64),
        array_in(s, values, (width, p.capacity), np.float64),
        array_in(s, values + 8 * width * p.capacity, p.capacity, np.uint8),
    )


@vectorised
def _measure(weights: Array, examples: Array, point: Array, distances: Array) -> None:
    for i in range(len(distances)):
        distances[i] = 0.0
    for field in range(len(point)):
        row, value, weight = examples[field], point[field], weights[field]
        for i in range(len(distances)):
            gap = (row[i] - value) * weight
            distances[i] += gap * gap


@inner
def _sift(distances: Array, heap: Array, size: int, item: int) -> None:
    """Replace the root of a heap that has the farthest example on top."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and distances[heap[child + 1]] > distances[heap[child]]:
            child += 1
        if distances[heap[child]] <= distances[item]:
            break
        heap[at], at = heap[child], child
    heap[at] = item


@inner
def _nearest(distances: Array, newest: int, heap: Array) -> None:
    """Fill `heap` with the nearest examples, nearest first. Of equally near ones, the newer are taken.

    The last of `distances` is a spare, which stands for no example.
    """
    count = len(distances) - 1
    distances[count] = math.inf
    for i in range(len(heap)):
        heap[i] = count
    i, farthest = newest, math.inf
    for _ in range(count):
        if distances[i] < farthest:
            _sift(distances, heap, len(heap), i)
            farthest = distances[heap[0]]
        i = i - 1 if i else count - 1
    for size in range(len(heap) - 1, 0, -1):
        last, heap[size] = heap[size], heap[0]
        _sift(distances, heap, size, last)


@inner
def _poll(s: Record, codes: Array, distances: Array, winners: Array) -> tuple[int, int]:
    """winners[j] is the vote of the j + 1 nearest. A tie goes to the label that led first.

    Returns the last winner's votes, and the nearest example.
    """
    heap, votes = scratch(len(winners), np.int64), scratch(LABELS, np.int64)
    _nearest(distances, (s.slot - 1) % s.count, heap)
    leader = 0
    for j in range(len(heap)):
        if heap[j] < s.count:
            votes[codes[heap[j]]] += 1
            if votes[codes[heap[j]]] > votes[leader]:
                leader = codes[heap[j]]
        winners[j] = leader
    most, nearest = votes[leader], heap[0]
    release(heap)
    release(votes)
    return most, nearest


@inner
def _choose_k(p: Record, s: Record, width: int) -> None:
    """Weigh the fields anew, and take the largest odd k with the fewest leave-one-out errors."""
    weights, _, examples, codes = _parts(p, s, width)
    for field in range(width):
        row, mean, spread = examples[field], 0.0, 0.0
        for i in range(s.count):
            mean += (row[i] - row[0]) / s.count
        for i in range(s.count):
            spread += abs(row[i] - row[0] - mean) / s.count
        weights[field] = 1 / spread if p.standardise and spread > 1e-50 else 1.0
    s.chosen_k, s.chosen_at = 1, s.learned
    most = int(2 * math.sqrt(s.count))
    if p.fixed_k or s.count < 8:
        return
    point, distances = scratch(width, np.float64), scratch(s.count + 1, np.float64)
    winners, errors = scratch(most, np.int64), scratch(most, np.int64)
    for held_out in range(0, s.count, 1 + (s.count - 1) // _MOST_HELD_OUT):
        for field in range(width):
            point[field] = examples[field, held_out]
        _measure(weights, examples, point, distances[: s.count])
        distances[held_out] = math.inf
        _poll(s, codes, distances, winners)
        for j in range(most):
            errors[j] += winners[j] != codes[held_out]
    for k in range(3, most + 1, 2):
        if errors[k - 1] <= errors[s.chosen_k - 1]:
            s.chosen_k = k
    release(point)
    release(distances)
    release(winners)
    release(errors)


@inner
def _grow_k(p: Record, s: Record, width: int) -> None:
    then = s.chosen_at if s.chosen_at < p.capacity else p.capacity
    k = int(s.chosen_k * math.pow(s.count / then, 4 / (width + 4))) | 1 if then else 1
    k = p.fixed_k or (k if k < _MOST_K else _MOST_K)
    s.k = k if k < s.count else s.count


def _predict(p: Record, s: Record, values: Array, _index: int, vote_at: int) -> int:
    width = len(values)
    if s.count == 0:
        return -1
    weights, _, examples, codes = _parts(p, s, width)
    point, distances = scratch(width, np.float64), scratch(s.count + 1, np.float64)
    for field in range(width):
        point[field] = clip(values[field], 1e100)
    winners = scratch(s.k, np.int64)
    _measure(weights, examples, point, distances[: s.count])
    votes, nearest = _poll(s, codes, distances, winners)
    code: int = winners[s.k - 1]
    if vote_at:
        vote = record(vote_at, VOTE)
        vote.share, vote.twin = votes / s.k, np.int64(codes[nearest]) if distances[nearest] == 0 else -1
    release(point)
    release(distances)
    release(winners)
    return code


def _learn(p: Record, s: Record, values: Array, index: int, code: int) -> int:
    width = len(values)
    _, indices, examples, codes = _parts(p, s, width)
    indices[s.slot], codes[s.slot] = index, code
    for field in range(width):
        examples[field, s.slot] = clip(values[field], 1e100)
    s.slot = (s.slot + 1) % p.capacity
    s.count += s.count < p.capacity
    s.learned += 1
    # A choice made on few examples is poor, so it is made again at each doubling until the ring is full.
    if s.learned >= 2 * s.chosen_at and s.chosen_at < p.capacity:
        _choose_k(p, s, width)
    _grow_k(p, s, width)
    return 0


def _forget(p: Record, s: Record, values: Array, change_index: int, _unused: int) -> int:
    width = len(values)
    size = _HEADER + 8 * width + p.capacity * (9 + 8 * width)
    before, now = scratch(size, np.uint8), array_in(s, 0, size, np.uint8)
    for i in range(size):
        before[i] = now[i]
    oldest, count = s.slot - s.count, s.count
    clear(now)
    _, old_indices, old_examples, old_codes = _parts(p, record(before.ctypes.data, _STATE), width)
    _, indices, examples, codes = _parts(p, s, width)
    for age in range(count):
        i = (oldest + age) % p.capacity
        if old_indices[i] >= change_index:
            indices[s.count], codes[s.count] = old_indices[i], old_codes[i]
            for field in range(width):
                examples[field, s.count] = old_examples[field, i]
            s.count += 1
    release(before)
    s.slot, s.learned = s.count % p.capacity, s.count
    _choose_k(p, s, width)
    _grow_k(p, s, width)
    return 0


def _address(function: Callable[[Any, Any, Any, int, int], int]) -> int:
    step = inner(function)

    def adapter(params: int, state: int, values: int, width: int, index: int, code: int) -> int:
        return step(
            record(params, _PARAMS), record(state, _STATE), array(values, width, np.float64), index, code
        )

    return entry_point(adapter, function)


@dataclass(frozen=True, kw_only=True)
class KNN(Stateful):
    """The classifier's parameters.

    Args:
        capacity: the most examples kept; the oldest go first.
        k: the neighbours that vote. By default it is chosen by leave-one-out, and grows with the examples.
        standardise: measure each field in its own mean absolute deviation, so that units do not matter.
    """

    type = "knn"
    PARAMS, STATE = _PARAMS, _STATE

    capacity: Annotated[int, Range(1, 1_000_000)] = 1000
    k: Annotated[int, Range(1, _MOST_K)] | None = None
    standardise: bool = True

    def params(self) -> npt.NDArray[Any]:
        return np.array([(self.capacity, self.k or 0, self.standardise)], _PARAMS)

    def arrays(self, width: int) -> dict[str, Any]:
        return {
            "weights": ("f8", (width,)),
            "indices": ("i8", (self.capacity,)),
            "examples": ("f8", (width, self.capacity)),
            "codes": ("u1", (self.capacity,)),
        }

    @staticmethod
    def addresses() -> tuple[int, int, int]:
        """Where `predict`, `learn` and `forget` are, for `call`."""
        return _address(_predict), _address(_learn), _address(_forget)

    @staticmethod
    def summary(state: npt.NDArray[np.uint8]) -> tuple[int, int]:
        """The examples in this state, and its k."""
        header = state[:_HEADER].view(_STATE)[0]
        return int(header["count"]), int(header["k"])
