"""Runs readings through the detect step, with no broker."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from driftwire.agents.detect.step import Detect
from driftwire.detectors.core.method import Method
from driftwire.detectors.core.parameters import nearest
from driftwire.detectors.methods.registry import method
from driftwire.pipeline.runners.merging import Merger
from driftwire.schemas.assets import patterns_of
from driftwire.schemas.config import Config, Limits
from driftwire.schemas.errors import UsageError
from driftwire.schemas.events import Event
from driftwire.schemas.profile import Profile
from driftwire.schemas.readings import Readings

# There are no partitions.
_UNLIMITED = Limits(streams_per_partition=2**31 - 1, fields_per_partition=2**31 - 1)
_MERGED_VALUES = 200_000  # between two releases of the join; the detectors are quicker on large batches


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
        routes, assets = config.rules.routes, config.assets
        if profile is not None:  # the globs stay, as tags go by them
            routes = (*((glob, profile) for glob, _ in routes), ("*", profile))
            assets = {name: asset.model_copy(update={"profile": profile}) for name, asset in assets.items()}

        rules = config.rules.model_copy(update={"routes": routes, "assets": assets, "limits": _UNLIMITED})
        if detector:
            given = {"type": detector.type, **dataclasses.asdict(detector)}  # type: ignore[call-overload]
            profiles = {
                name: Profile(bare=True, detectors=(given,), ignore=own.ignore, scores=own.scores)
                for name, own in rules.profiles.items()
            }
            rules = rules.model_copy(update={"profiles": profiles})
        self._needs_bits = bool(detector and detector.binary)
        self._detect, self._patterns = Detect(rules), patterns_of(assets)
        self.watch = self._detect.watch
        self._merger: Merger | None = None

    def process(self, readings: Readings) -> list[Event]:
        """The readings of assets and of siblings are put aside until `end`, as any file may have more."""
        if (
            self._detect.join.scopes
            and (is_joined := self._detect.join.joins(readings, self._patterns)).any()
        ):
            self._merger = self._merger or Merger()
            self._merger.add(readings if is_joined.all() else readings.take(np.flatnonzero(is_joined)))
            readings = readings.take(np.flatnonzero(~is_joined))
        return self._checked(self._detect.feed(readings))

    def end(self) -> Iterator[list[Event]]:
        """The events of what was put aside, a stretch of time at once."""
        merger, self._merger, values = self._merger, None, 0
        for block in merger.blocks() if merger else ():
            values += len(block.values)
            is_due, values = divmod(values, _MERGED_VALUES)
            yield self._checked(self._detect.feed(block, block.times.item(0) if is_due else None))
        yield self._checked(self._detect.end())

    def _checked(self, events: list[Event]) -> list[Event]:
        streams = self.watch.streams
        for slot in streams.where() if self._needs_bits else ():
            group, row = streams.home(slot)
            if why := group.fleet.unwatched(row):
                raise UsageError(f"--detector: {why}")
        return events

    def run(self, batches: Iterable[Readings]) -> Iterator[Event]:
        for readings in batches:
            yield from self.process(readings)
        for events in self.end():
            yield from events
