"""Settings applied to one set of fields: the layout, and the numbers that the kernels read."""

import math
from typing import Any

import numpy as np

from detectors.fleet import saved
from detectors.fleet.layout import Layout
from detectors.fleet.settings import Settings
from detectors.fleet.state import (
    BARE_RECENT,
    ENTRY,
    FIELD,
    LEVEL_AT,
    LEVEL_RUNGS,
    RECENT,
    RECENT_AT,
    RUNG,
    SHAPE_RUNGS,
    SPREAD_RUNGS,
    WITNESS_BYTES,
)
from detectors.method import Method

WARNINGS_PER_ALARM = 20  # on a healthy stream
WITNESS_WORTH = 4  # with a detector's alarm, a contrast may be this many times more common
PATIENCE = 256  # readings for which a contrast and an alarm wait for each other
LONG_PATIENCE = 1024  # the same, where nothing is confirmed without an alarm

RESIDUALS, BITS, ERRORS = range(3)  # what a detector is fed: in a bare fleet, "residuals" are raw values

# One detector: its code, its parameters, and its offset in the field or in the stream.
SEAT = np.dtype([("step", "i8"), ("params", "i8"), ("offset", "i8"), ("diet", "i8")], align=True)
SEAT_BYTES = SEAT.itemsize

PLAN = np.dtype(
    [
        *[
            (name, "i8")
            for name in ("width", "stride", "recent", "pairs_at", "latest_at", "bare", "only_bits")
        ],
        *[(name, "i8") for name in ("each", "each_count", "joint", "joint_count")],  # arrays of SEAT
        *[(name, "i8") for name in ("predict", "learn", "classifier_params", "classifier_at")],
        ("patience", "i8"),
        ("warn", "f8"),  # rarities: see `ladder.py`
        ("confirm", "f8"),
        ("alone", "f8"),  # added to a rarity that no detector's alarm goes with
    ],
    align=True,
)


def _parts(methods: list[Method], width: int) -> tuple[tuple[str, int], ...]:
    return tuple((repr(method), WITNESS_BYTES + method.state_size(width)) for method in methods)


class Plan:
    """Shared by all the streams of a fleet that have the same fields."""

    def __init__(self, settings: Settings, fields: tuple[str, ...]) -> None:
        self.settings = settings
        self.fields = fields
        width = len(fields)
        self.classifier = classifier = settings.classifier if width else None
        self.each: list[Method] = []
        self.joint: list[Method] = []
        for method in dict.fromkeys(settings.methods()) if width else ():
            whole = method.joint or (method.binary and classifier)
            (self.joint if whole else self.each).append(method)
        self.layout = layout = Layout(
            fields,
            tuple(filter(settings.is_counter, fields)),
            BARE_RECENT if settings.bare else RECENT,
            _parts(self.each, 1),
            _parts(self.joint, width)
            + (((repr(classifier), classifier.state_size(width)),) if classifier else ()),
        )
        self.description = saved.describe(layout)
        self.field_dtype = np.dtype(
            {
                "names": ["own", "rungs", "recent"],
                "formats": [FIELD, (RUNG, LEVEL_RUNGS + SPREAD_RUNGS + SHAPE_RUNGS), (ENTRY, layout.recent)],
                "offsets": [0, LEVEL_AT, RECENT_AT],
                "itemsize": layout.stride,
            }
        )
        self.confirm = math.log(settings.false_alarm_every * max(width, 1))
        self.warn = self.confirm - math.log(WARNINGS_PER_ALARM)
        self._chosen = bool(settings.detectors)
        self.alone = -math.inf if self._chosen else -math.log(WITNESS_WORTH)
        self._kept: list[Any] = []  # the arrays whose addresses the kernels hold
        self.address = self._keep(self._numbers())

    def _numbers(self) -> Any:
        layout = self.layout
        numbers = {
            "width": len(self.fields),
            "stride": layout.stride,
            "recent": layout.recent,
            "pairs_at": layout.pairs_at,
            "latest_at": layout.latest_at,
            "bare": self.settings.bare,
            "only_bits": self.settings.bare and any(method.binary for method in self.each),
            "each": self._seats(self.each, layout.each_at, BITS),
            "each_count": len(self.each),
            "joint": self._seats(self.joint, layout.joint_at, ERRORS),
            "joint_count": len(self.joint),
            "patience": LONG_PATIENCE if self._chosen else PATIENCE,
            "warn": self.warn,
            "confirm": self.confirm,
            "alone": self.alone,
        }
        if self.classifier:
            numbers["predict"], numbers["learn"], self.forget = self.classifier.addresses()
            numbers["classifier_params"] = self.classifier_params = self._keep(self.classifier.params())
            numbers["classifier_at"] = layout.joint_at[-2]
        return np.array([tuple(numbers.get(name, 0) for name in PLAN.names or ())], PLAN)

    def _seats(self, methods: list[Method], offsets: list[int], binary_diet: int) -> int:
        seats = [
            (
                method.address(),
                self._keep(method.params()),
                offset,
                binary_diet if method.binary else RESIDUALS,
            )
            for method, offset in zip(methods, offsets, strict=False)
        ]
        return self._keep(np.array(seats, SEAT))

    def _keep(self, array: Any) -> int:
        self._kept.append(array)
        return int(array.ctypes.data)
