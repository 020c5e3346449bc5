"""A stream's fields, and where the values of a reading go among them."""

import zlib
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from driftwire.detectors.fleet.engine.interface import ANGLE, COUNTER, PLAIN, ROLES, TARGET
from driftwire.detectors.fleet.engine.plan import Plan, stretch
from driftwire.detectors.fleet.settings import MOST_DRIVERS
from driftwire.detectors.fleet.signal.formulas import Program
from driftwire.detectors.fleet.state import saved
from driftwire.detectors.fleet.state.layout import Field

_TREATMENTS = {"": PLAIN, "counter": COUNTER, "angle": ANGLE}


@lru_cache(maxsize=64)
def _roles(is_driver: bytes, drivers: tuple[Field, ...], relief: float) -> Any:
    """A `ROLES` with its flags. Most schemas of one width have the same."""
    roles = np.zeros(1, ROLES)
    roles["hash"], roles["relief"], roles["count"] = (
        zlib.crc32(repr(list(drivers)).encode()),
        relief,
        len(drivers),
    )
    roles["slots"][0, : len(drivers)] = np.flatnonzero(list(is_driver))[: len(drivers)]
    return np.frombuffer(roles.tobytes() + is_driver, np.uint8).copy()


class Schema:
    """The fields of a stream, in the order in which they joined. Shared by all that have the same."""

    def __init__(self, plan: Plan, names: tuple[str, ...]) -> None:
        self.plan, self.names = plan, names
        self.fields = tuple(Field(name, plan.settings.treatment(name)) for name in names)
        self.packed = saved.pack_names(self.fields, [])
        is_driver = bytes(plan.settings.is_driver(name) for name in names)
        relief = stretch(plan.settings, is_driver.count(False)) / stretch(plan.settings, len(names))
        self._roles = _roles(is_driver, tuple(compress(self.fields, is_driver))[:MOST_DRIVERS], relief)
        self.roles_at = self._roles.ctypes.data


class Route:
    """Where the values of a reading go. Shared by all series with the same fields into the same fields."""

    def __init__(self, schema: Schema, fields: tuple[str, ...]) -> None:
        self.fields = fields
        slots = {name: slot for slot, name in enumerate(schema.names)}
        settings = schema.plan.settings
        self.program = Program(settings, fields)
        places = sorted((slots[name], at) for name, at in self.program.places.items() if name in slots)
        direction = {"up": 1, "down": -1, "both": 0}[settings.direction]
        targets = [
            (
                slot,
                at,
                _TREATMENTS[treatment],
                direction,
                *settings.bounds_of(name),
                settings.least_change(name),
            )
            for slot, at in places
            for name, treatment in [schema.fields[slot]]
        ]
        self.watched = len(targets)
        self._targets = np.array(targets, TARGET) if targets else np.zeros(1, TARGET)
        self.address = self._targets.ctypes.data
