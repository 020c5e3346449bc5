"""Finds an asset in names that end in a field's, as do the key `north/p1/flow` and the topic `a.p1.flow`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from driftwire.pipeline.files.notes import listed
from driftwire.schemas.assets import Asset, member_of
from driftwire.schemas.config import Config
from driftwire.schemas.readings import Reading

_TAGS = [[], ["unit"], ["site", "unit"], ["site", "line", "unit"], ["site", "area", "line", "unit"]]


class Proposal(NamedTuple):
    name: str
    pattern: dict[str, str]
    glob: str | None  # the topics to read, if they are more than the one inspected
    is_sure: bool  # otherwise it is printed as a comment, and the streams stay as they are
    note: str

    def renamed(self, topic: str, readings: list[Reading]) -> list[Reading]:
        """With the keys and fields that the asset would give them."""
        assets = {self.name: Asset.model_validate({"from": [self.pattern]})}
        members = {key: member_of(assets, topic, key) for key in {reading.key for reading in readings}}
        return [
            r._replace(
                key=m.key, values=dict(zip(m.renamed(tuple(r.values)), r.values.values(), strict=True))
            )
            if (m := members[r.key])
            else r
            for r in readings
        ]

    def settings(self, profile: str | None) -> dict[str, Any]:
        return {"from": [self.pattern]} | ({"profile": profile} if profile else {})


def propose(config: Config, topic: str, readings: list[Reading], topics: Iterable[str]) -> Proposal | None:
    """From the keys of a topic's readings, or else from the names of the cluster's `topics`."""
    keys = {reading.key for reading in readings}
    if any(len(reading.values) > 1 for reading in readings) or any(
        asset.reads(topic) for asset in config.assets.values()
    ):
        return None
    name = "machines"
    while name in config.assets or name == topic:
        name += "-2"
    for separator in "/.:":
        if all(separator in key for key in keys) and (found := _machines([k.split(separator) for k in keys])):
            tags, fields = found
            pattern = {"topic": topic, "key": separator.join(f"{{{tag}}}" for tag in [*tags, "field"])}
            return _proposal(name, pattern, None, False, f"the keys end in {fields}")
    first, *rest = topic.split(".")
    alike = [t.split(".")[1:] for t in topics if t.startswith(f"{first}.") and t.count(".") == len(rest)]
    if rest and len(keys) == 1 and (found := _machines(alike)):
        tags, fields = found
        pattern = {"topic": ".".join([first, *(f"{{{tag}}}" for tag in [*tags, "field"])])}
        return _proposal(
            name, pattern, first + ".*" * len(rest), bool(tags), f"the topics {first}.* end in {fields}"
        )
    return None


def _machines(names: list[list[str]]) -> tuple[list[str], str] | None:
    """The tags and the fields, if most machines share several.

    Last parts that differ only in their digits are more likely units than fields.
    """
    if len(depths := {len(parts) for parts in names}) != 1 or (depth := depths.pop()) > len(_TAGS):
        return None
    machines: dict[tuple[str, ...], set[str]] = defaultdict(set)
    for *machine, field in names:
        machines[tuple(machine)].add(field)
    counts = Counter(field for fields in machines.values() for field in fields)
    shared = sorted(field for field, count in counts.items() if 2 * count > len(machines))
    if not all(map(all, names)) or len({re.sub(r"\d+", "", field) for field in shared} - {""}) < 2:
        return None
    return _TAGS[depth - 1], listed(shared)


def _proposal(name: str, pattern: dict[str, str], glob: str | None, is_sure: bool, why: str) -> Proposal:
    then = "remove `assets` to watch them apart" if is_sure else "to join them, uncomment `assets`"
    return Proposal(name, pattern, glob, is_sure, f"asset: {why}, like one machine's fields; {then}")
