"""Tells which readings are members of assets, and gives them their assets' names."""

from dataclasses import replace

import numpy as np
import numpy.typing as npt

from driftwire.agents.detect.join.table import NEVER
from driftwire.agents.detect.watch import AssetTags
from driftwire.schemas.assets import member_of, read_patterns
from driftwire.schemas.directory import UNKNOWN, Directory
from driftwire.schemas.names import Names, series_name, split_series
from driftwire.schemas.readings import Readings

_NO_MEMBER = -2


class Members:
    """Under one set of patterns. It is only a cache, but for the tags that it enters in `tags`."""

    def __init__(self, patterns: str, tags: AssetTags) -> None:
        self._assets, self._tags = read_patterns(patterns), tags
        self.known = Directory()  # a code is a place in `_renamed`
        self._renamed: list[bytes] = []

    def find(self, readings: Readings) -> tuple[npt.NDArray[np.bool_], Readings]:
        """Which readings are of members, and those readings renamed."""
        codes = self.known.find(readings.series)
        if len(unknown := np.flatnonzero(codes == UNKNOWN)):
            firsts = np.full(len(codes), readings.times.max())
            np.minimum.at(firsts, readings.series_of, readings.times)
            listed = zip(readings.series.pick(unknown), firsts[unknown].tolist(), strict=True)
            codes[unknown] = [self._meet(series, time) for series, time in listed]
        is_listed = codes != _NO_MEMBER
        is_member = is_listed[readings.series_of]
        positions = np.flatnonzero(is_member)
        renamed = replace(
            readings,
            series=Names.of(map(self._renamed.__getitem__, codes[is_listed].tolist())),
            series_of=(np.cumsum(is_listed, dtype=np.int32) - 1)[readings.series_of[positions]],
            times=readings.times[positions],
            values=readings.values_at(positions),
            labels=readings.labels_at(positions),
            places=None,
        )
        return is_member, renamed

    def _meet(self, series: bytes, time: int) -> int:
        topic, key, fields = split_series(series)
        if not (member := member_of(self._assets, topic, key)):
            self.known.add(series, _NO_MEMBER)
            return _NO_MEMBER
        # A tag that only some members have counts from their first reading on, whenever that arrives.
        tags, common = self._tags.setdefault((member.asset, member.key), {}), self._assets[member.asset].tags
        for name, value in member.tags.items():
            since = NEVER if name in common else time
            if name not in tags or since < tags[name][0]:
                tags[name] = since, value
        self._renamed.append(series_name(member.asset, member.key, member.renamed(fields)))
        self.known.add(series, len(self._renamed) - 1)
        return len(self._renamed) - 1
