"""Says where a stream lacks what its profile names, so that a typo does not pass for health."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

from driftwire.detectors.fleet.engine.stream import Stream
from driftwire.detectors.fleet.settings import MOST_DRIVERS
from driftwire.detectors.fleet.signal.formulas import uses

PATIENCE = 32  # readings, for fields that are not in each


def doubts_of(stream: Stream) -> Iterator[str]:
    settings, names = stream.plan.settings, [field.name for field in stream.memory.fields]
    if stream.seen < PATIENCE:
        return
    if settings.running and not stream.header["running"]["is_known"]:
        needed = ", ".join(uses(settings.running))
        yield f"no reading had what `running` needs ({needed}), so the machine is taken to be running"
    for name, formula in settings.derived:
        if name not in names and not settings.ignores(name):
            yield f"no reading had all that `derived.{name}` needs ({', '.join(uses(formula))})"
    for glob in settings.drivers:
        if not any(fnmatchcase(name, glob) for name in names):
            yield f"no field is the driver {glob}"
    drivers = list(filter(settings.is_driver, names))
    if len(drivers) > MOST_DRIVERS:
        yield f"it has {len(drivers)} drivers, and only the first {MOST_DRIVERS} predict: not {drivers[-1]}"
    if drivers and len(drivers) == len(names):
        yield "every field is a driver, so none is judged"
