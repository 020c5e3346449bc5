"""What every method gives to the library classes and to the fleet: parameters, named state and a step.

A step is `step(p, s, values, time, out) -> signal`. It takes one reading, whose values are finite and whose
time is in nanoseconds. `p` is a record of the parameters, `s` one of the state, and `out` a `REPORT`. State
that is all zero bytes is a detector that has seen nothing, so starting afresh needs no code. After an alarm a
method restarts by itself, as its paper has it.

A method of the default profile may also have `leap(p, s, values, out) -> signal`. It takes a block of eight
readings of one field at once, and tests only at the end. Where it cannot, it changes nothing and returns
`UNABLE`, and the readings go through `step`.

Steps are called by address. One cached kernel therefore runs any mix of methods, and a method that no profile
uses is never compiled.
"""

import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
import numpy.typing as npt

from driftwire.detectors.core.parameters import Parameters
from driftwire.detectors.jit.compiler import entry_point, inlined
from driftwire.detectors.jit.lanes import LANES
from driftwire.detectors.jit.memory import array, record
from driftwire.detectors.storage.component import Component, Migration, extended

QUIET = 0
LEARNING = 1  # it cannot raise anything yet
WARNING = 2  # returned for as long as the warning level holds
ALARM = 3
UNABLE = -1

REPORT = np.dtype(
    [
        ("score", "f8"),  # the test statistic, whenever one was computed
        ("age", "i8"),  # with ALARM: the change is thought to lie this many readings before the current one
        ("shares", "i8"),  # set by the caller: address of `width` float64, for each field's contribution
        ("holds", "i8"),  # set by the caller: at an alarm, a method that has a reference may keep it
        ("screens", "i8"),  # set by the caller: a window that a quick test finds plain may get a score of 0
        ("explains", "i8"),  # set by the caller: it wants contributions with every score, at whatever cost
        # With a score: the levels that it is held to, of those that the method has.
        ("threshold", "f8"),
        ("warning", "f8"),
        ("clear", "f8"),
        # With a window's score: its first and its last reading lie this many before the current one.
        ("first", "i8"),
        ("last", "i8"),
        ("kept", "i8"),  # with ALARM: the new baseline begins with this many of the latest readings
        # Set by the caller, to give several readings in one call: how many follow the first, and the address
        # of all their times. The call counts `more` down, and returns early at a signal, or if asked, at a
        # score.
        ("more", "i8"),
        ("times", "i8"),
        ("stops", "i8"),
    ],
    align=True,
)


class Stateful(Parameters, ABC):
    """Compiled code with its parameters and its state. Subclasses are frozen dataclasses."""

    type: ClassVar[str]  # its name in topics.yaml, in events and in stored state
    PARAMS: ClassVar[np.dtype[Any]]  # the record `p`
    STATE: ClassVar[np.dtype[Any]]  # the record `s`
    migrations: ClassVar[tuple[Migration, ...]] = ()  # see `Component`

    @abstractmethod
    def params(self) -> npt.NDArray[Any]:
        """The read-only memory that begins with `p`. All streams share it."""

    def arrays(self, width: int) -> Mapping[str, Any]:
        """The parts of the state whose size follows from the parameters, as they lie after `s`."""
        return {}

    def component(self, width: int) -> Component:
        """All the state that it will ever use, for readings of `width` values."""
        return Component(self.state_id, extended(self.STATE, self.arrays(width)), self.migrations)

    @functools.cached_property
    def state_id(self) -> str:
        parameters: Any = self
        return self.identity(dataclasses.asdict(parameters))

    @classmethod
    def identity(cls, parameters: Mapping[str, Any]) -> str:
        """Its type and the parameters that differ from their defaults, so a new parameter changes nothing."""
        owner: Any = cls
        defaults = {field.name: field.default for field in dataclasses.fields(owner)}
        given = [f"{name}={value}" for name, value in sorted(parameters.items()) if value != defaults[name]]
        return f"{cls.type}({','.join(given)})"

    def state_size(self, width: int) -> int:
        return extended(self.STATE, self.arrays(width)).itemsize

    def offsets(self, *names: str) -> tuple[int, ...]:
        """Where these arrays lie within the state, for readings of one value."""
        members: Any = extended(self.STATE, self.arrays(1)).fields
        return tuple(members[name][1] for name in names)


class Method(Stateful, ABC):
    """A change detector."""

    step: ClassVar[Callable[[Any, Any, Any, int, Any], int]]
    leap: ClassVar[Callable[[Any, Any, Any, Any], int] | None] = None
    joint: ClassVar[bool] = False  # True: needs all fields at once. False: the fleet runs one per field.
    binary: ClassVar[bool] = False  # True: takes only 0 and 1
    multivariate: ClassVar[bool] = False  # True: takes readings of any width. False: of width 1.

    @property
    def timed(self) -> bool:
        """Whether `step` looks at the time of a reading."""
        return False

    @classmethod
    def address(cls) -> int:
        """The entry point `(params, state, values, width, time, report)`; all but two are addresses."""
        step, p, s = inlined(cls.step), cls.PARAMS, cls.STATE

        def adapter(params: int, state: int, values: int, width: int, time: int, report: int) -> int:
            out = record(report, REPORT)
            while True:
                signal = step(
                    record(params, p), record(state, s), array(values, width, np.float64), time, out
                )
                if (
                    not out.more
                    or signal >= WARNING
                    or not (out.score == -np.inf if out.stops else out.score <= np.inf)
                ):
                    return signal
                out.more, out.times, values = out.more - 1, out.times + 8, values + 8 * width
                time = array(out.times, 1, np.int64)[0]

        return entry_point(adapter, cls.step)

    @classmethod
    def leap_address(cls) -> int:
        """The entry point `(params, state, values, report)`, or 0 if the method has none."""
        if cls.leap is None:
            return 0
        leap, p, s = inlined(cls.leap), cls.PARAMS, cls.STATE

        def adapter(params: int, state: int, values: int, report: int) -> int:
            block = array(values, LANES, np.float64)
            return leap(record(params, p), record(state, s), block, record(report, REPORT))

        return entry_point(adapter, cls.leap)
