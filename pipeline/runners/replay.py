"""Runs readings through the detect step, with no broker."""

import dataclasses
from collections.abc import Iterable, Iterator

from driftwire.agents.detect.watch import Watch
from driftwire.detectors.core.method import Method
from driftwire.detectors.core.parameters import nearest
from driftwire.detectors.methods.registry import method
from driftwire.schemas.config import Config, Limits
from driftwire.schemas.errors import UsageError
from driftwire.schemas.events import Event
from driftwire.schemas.profile import Profile
from driftwire.schemas.readings import Readings

# There are no partitions.
_UNLIMITED = Limits(streams_per_partition=2**31 - 1, fields_per_partition=2**31 - 1)


def parse_detector(text: str) -> Method:
    """Read `TYPE[:param=value,...]`."""
    kind, _, rest = text.partition(":")
    pairs = [pair.partition("=") for pair in rest.split(",") if pair.strip()]
    if any(not equals or name.strip() == "type" for name, equals, _ in pairs):
        raise ValueError("write it as TYPE:param=value,param=value")
    return method(kind.strip(), **{name.strip(): value.strip() for name, _, value in pairs})


class Replay:
    """`profile` overrules the sources' own. With a `detector`, that method runs bare."""

    def __init__(self, config: Config, profile: str | None = None, detector: Method | None = None) -> None:
        if profile is not None and profile not in config.profiles:
            raise UsageError(f"--profile: no profile {profile!r}: {nearest(profile, config.profiles)}")
        routes = config.rules.routes
        if profile is not None:  # the globs stay, as tags go by them
            routes = (*((glob, profile) for glob, _ in routes), ("*", profile))

        rules = config.rules.model_copy(update={"routes": routes, "limits": _UNLIMITED})
        if detector:
            given = {"type": detector.type, **dataclasses.asdict(detector)}  # type: ignore[call-overload]
            profiles = {
                name: Profile(bare=True, detectors=(given,), ignore=own.ignore, scores=own.scores)
                for name, own in rules.profiles.items()
            }
            rules = rules.model_copy(update={"profiles": profiles})
        self._needs_bits = bool(detector and detector.binary)
        self.watch = Watch(rules)

    def process(self, readings: Readings) -> list[Event]:
        events, streams = self.watch.process(readings), self.watch.streams
        for slot in streams.where() if self._needs_bits else ():
            group, row = streams.home(slot)
            if why := group.fleet.unwatched(row):
                raise UsageError(f"--detector: {why}")
        return events

    def run(self, batches: Iterable[Readings]) -> Iterator[Event]:
        for readings in batches:
            yield from self.process(readings)
