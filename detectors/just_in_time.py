"""The just-in-time classifier of the library: k-NN, told what to forget by its own ICI tests."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.inputs import as_rows
from driftwire.detectors.core.method import ALARM, REPORT
from driftwire.detectors.core.parameters import Positive, Range
from driftwire.detectors.jit.compiler import kernel
from driftwire.detectors.jit.memory import call, record
from driftwire.detectors.methods.ici.windowed import ICIWindowMethod
from driftwire.detectors.methods.knn import KNN, LABELS
from driftwire.detectors.storage import library as saved
from driftwire.detectors.storage import version1
from driftwire.detectors.storage.component import Component

Label = str | int | bool

_KIND = "just_in_time"
_WIRING = np.dtype(
    [
        (name, "i8")
        for name in (
            *("predict", "learn", "forget", "params", "state"),
            *("test", "test_params", "test_state", "test_size", "report"),
        )
    ]
)


@kernel
def _classify(wiring: int, values: int, width: int, first: int, codes: Any, changes: Any) -> None:
    """Replace each label's code (-1 for none) by the prediction, and note the change index at each alarm."""
    to = record(wiring, _WIRING)
    for i in range(len(codes)):
        index, reading = first + i, values + 8 * width * i
        for field in range(width):
            test_state = to.test_state + field * to.test_size
            if call(to.test, (to.test_params, test_state, reading + 8 * field, 1, 0, to.report)) == ALARM:
                changes[i] = max(changes[i], index - record(to.report, REPORT).age)
        if changes[i] >= 0:
            call(to.forget, (to.params, to.state, 0, width, changes[i], 0))
        code, codes[i] = codes[i], call(to.predict, (to.params, to.state, reading, width, index, 0))
        if code >= 0:
            call(to.learn, (to.params, to.state, reading, width, index, code))


@dataclasses.dataclass
class _Progress:
    readings: int = 0
    width: int = 0
    labels: list[Label] = dataclasses.field(default_factory=list)
    change: tuple[int, int] | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class JITClassifier(KNN):
    """Labels readings by their nearest labelled ones, and forgets those from before a change.

    A windowed ICI test watches each field, so it needs no labels to notice a change. It cannot notice one
    that leaves the readings' distribution as it was: feed its errors to `SPC`, and call `forget`, for those.

    Args:
        capacity, k, standardise: as for the k-NN: the most examples kept, the neighbours that vote (by
            default chosen by leave-one-out), and whether fields are scaled alike.
        training, gamma, refine_gamma, estimator: as for `ICIWindow`.

    >>> random = np.random.default_rng(0)
    >>> hot = random.random(4000) < 0.5
    >>> readings = random.normal(4 * hot + np.repeat([0, 6], 2000))
    >>> classifier = JITClassifier()
    >>> predictions = classifier.update_many(readings, np.where(hot, "hot", "cold"))
    >>> classifier.change, classifier.update(6.0), classifier.update(10.0)
    ((2019, 2000), 'cold', 'hot')

    C. Alippi, G. Boracchi and M. Roveri, "A just-in-time adaptive classification system based on the
    intersection of confidence intervals rule" (2011).
    """

    training: Annotated[int, Range(10, 10**6)] = 400
    gamma: Positive = 3.0
    refine_gamma: Positive = 3.5
    estimator: Literal["mean", "lpa"] = "lpa"

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        test = ICIWindowMethod(
            training=self.training,
            gamma=self.gamma,
            refine_gamma=self.refine_gamma,
            estimator=self.estimator,
            change_time="refined",
        )
        object.__setattr__(self, "_memory", _Memory(self, test))

    @property
    def _own(self) -> "_Memory":
        memory: _Memory = self.__dict__["_memory"]
        return memory

    @property
    def readings(self) -> int:
        """How many readings it has taken."""
        return self._own.progress.readings

    @property
    def examples(self) -> int:
        """How many labelled readings it holds."""
        return self.summary(self._own.state)[0] if self.readings else 0

    @property
    def neighbours(self) -> int:
        """The k in use."""
        return self.summary(self._own.state)[1] if self.readings else 0

    @property
    def change(self) -> tuple[int, int] | None:
        """The latest change: the index at which it was found, and the index from which examples were kept."""
        return self._own.progress.change

    def update(self, reading: float | npt.ArrayLike, label: Label | None = None) -> Label | None:
        """Predict one reading's label (None while it knows none), then learn the true one if it is given."""
        one: Any = [reading]
        return self.update_many(one, [label])[0]

    def update_many(
        self, readings: npt.ArrayLike, labels: Sequence[Label | None] | npt.NDArray[Any] | None = None
    ) -> list[Label | None]:
        """`update` for each reading in turn. If one is refused, none is taken."""
        own, progress = self._own, self._own.progress
        rows = as_rows(readings, progress.width)
        known = {label: code for code, label in enumerate(progress.labels)}
        codes = _encode([None] * len(rows) if labels is None else labels, known)
        if len(codes) != len(rows):
            raise ValueError(
                f"got {len(rows)} readings and {len(codes)} labels; use None where there is no label"
            )
        if len(rows) == 0:
            return []
        if not progress.width:
            own.allocate(rows.shape[1])
        changes = np.full(len(rows), -1)
        _classify(own.wiring.ctypes.data, rows.ctypes.data, progress.width, progress.readings, codes, changes)
        for i in np.flatnonzero(changes >= 0)[-1:]:
            progress.change = (progress.readings + int(i), int(changes[i]))
        progress.readings += len(rows)
        progress.labels = list(known)
        return [progress.labels[code] if code >= 0 else None for code in codes.tolist()]

    def forget(self, before: int) -> None:
        """Drop the examples whose index is below `before`, and choose k again."""
        if self.readings:
            _forget(self._own.wiring.ctypes.data, self._own.progress.width, int(before))

    def save(self) -> bytes:
        """Its parameters and all that it has learned, for `restore` in this or any later release."""
        settings = {"parameters": dataclasses.asdict(self), **dataclasses.asdict(self._own.progress)}
        return saved.pack(_KIND, settings, self._own.components, self._own.state.tobytes())

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """A classifier that goes on exactly where the one that was saved left off."""
        settings, stored, state = saved.unpack(_KIND, data)
        classifier = cls(**settings["parameters"])
        own = classifier._own
        change = settings["change"] and tuple(settings["change"])
        own.progress = _Progress(settings["readings"], 0, settings["labels"], change)
        if settings["width"]:
            own.allocate(settings["width"])
            stored = stored or version1.stored_classifier(settings["parameters"], settings["width"])
            saved.fill(own.state, own.components, stored, state)
        return classifier

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.save(),)


@kernel
def _forget(wiring: int, width: int, before: int) -> None:
    to = record(wiring, _WIRING)
    call(to.forget, (to.params, to.state, 0, width, before, 0))


class _Memory:
    """The k-NN's state and then each field's test, and the addresses that the kernels need."""

    def __init__(self, knn: KNN, test: ICIWindowMethod) -> None:
        self.knn, self.test = knn, test
        self.params, self.test_params, self.report = knn.params(), test.params(), np.zeros(1, REPORT)
        self.progress = _Progress()
        self.components: list[Component] = []
        self.state, self.wiring = np.zeros(0, np.uint8), np.zeros(0, _WIRING)

    def allocate(self, width: int) -> None:
        self.progress.width = width
        self.components = [self.knn.component(width), *[self.test.component(1)] * width]
        knn_size, test_size = self.knn.state_size(width), self.test.state_size(1)
        self.state = np.zeros(knn_size + width * test_size, np.uint8)
        start = self.state.ctypes.data
        test = (self.test.address(), self.test_params.ctypes.data, start + knn_size, test_size)
        knn = (*self.knn.addresses(), self.params.ctypes.data, start)
        self.wiring = np.array([(*knn, *test, self.report.ctypes.data)], _WIRING)


def _encode(labels: Any, known: dict[Label, int]) -> npt.NDArray[np.int64]:
    """Each label's code, or -1 for None. New labels are added to `known`."""
    codes = []
    for given in labels:
        label = given.item() if isinstance(given, np.generic) else given
        if label is not None and not isinstance(label, str | int):
            raise ValueError(f"a label must be text, a whole number, a bool or None, not {label!r}")
        codes.append(-1 if label is None else known.setdefault(label, len(known)))
    if len(known) > LABELS:
        raise ValueError(
            f"a classifier takes at most {LABELS} different labels, and this would make {len(known)}"
        )
    return np.array(codes, np.int64)
