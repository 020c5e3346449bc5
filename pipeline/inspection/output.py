"""What `inspect` prints: the streams for a person, and the config."""

import glob
import re
import statistics
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

import yaml

from driftwire.pipeline.files.notes import listed
from driftwire.pipeline.inspection.assets import Proposal
from driftwire.schemas.config import Config
from driftwire.schemas.model import SPELLED
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import FORMATS, MAPPING, Registry
from driftwire.schemas.times import format_time

MOST_STREAMS = 12


def streams_shown(readings: list[Reading]) -> Iterator[str]:
    streams: dict[str, list[Reading]] = defaultdict(list)
    for reading in readings:
        streams[reading.key].append(reading)
    yield f"streams: {len(streams):,}; readings: {len(readings):,}; with each field's median:"
    for key in sorted(streams)[:MOST_STREAMS]:
        own, values = streams[key], defaultdict(list)
        for reading in own:
            for name, value in reading.values.items():
                values[name].append(value)
        times = [reading.time for reading in own]
        span = f"from {format_time(min(times))} to {format_time(max(times))}"
        yield f"  {key or '(no key)'}: {len(own):,} {span}"
        yield "    " + listed([f"{name} = {statistics.median(some):.6g}" for name, some in values.items()])
    if len(streams) > MOST_STREAMS:
        yield f"  and {len(streams) - MOST_STREAMS:,} more"


def _without_password(login: dict[str, Any] | None, variable: str) -> list[str]:
    if not login or login.pop("password", None) is None:
        return []
    login["password_env"] = variable
    return [f"a password is never printed: put it in the variable {variable}"]


def with_source(
    config: Config,
    topic: str,
    settings: dict[str, Any],
    registry: Registry | None,
    counters: list[str],
    asset: Proposal | None = None,
) -> tuple[str, list[str]]:
    """The user's config, with a source for this topic first, as YAML. Also notes on what else changed."""
    whole = config.model_dump(mode="json", by_alias=True, exclude_unset=True, context=SPELLED)
    sources, before = whole.get("sources", []), config.sources_of([topic]).get(topic)
    kept = (
        before.model_dump(mode="json", exclude_unset=True, exclude={"format", "registry", *MAPPING})
        if before
        else {}
    )
    source: dict[str, Any] = {"topics": [], **settings, **kept} | {"topics": [topic]}
    if registry and FORMATS[settings.get("format", "json")].needs_registry:
        source["registry"] = registry.model_dump(mode="json", exclude_unset=True)
    notes = []
    name = source.get("profile", "default")
    declared = config.profiles[name].counters
    if new := [glob.escape(one) for one in counters if not any(fnmatchcase(one, g) for g in declared)]:
        profile = whole.setdefault("profiles", {}).get(name, {})
        own = topic
        while own in config.profiles and (own != name or own == "default"):
            own += "-counters"
        source["profile"] = own
        whole["profiles"][own] = profile | {"counters": [*declared, *new]}
        notes.append(f"running totals, to be watched as rates: {listed(new)}")
    if asset and asset.is_sure:
        source["topics"] = [asset.glob or topic]
        whole.setdefault("assets", {})[asset.name] = asset.settings(source.get("profile"))
    others = [other for other in sources if other["topics"] not in ([topic], source["topics"])]
    whole["sources"] = [source, *others]
    notes += _without_password(whole.get("kafka", {}).get("sasl"), "DRIFTWIRE_SASL_PASSWORD")
    for one in whole["sources"]:
        notes += _without_password(one.get("registry"), "REGISTRY_PASSWORD")
    order = [name for name in Config.model_fields if name in whole]
    text = yaml.dump(
        {name: whole[name] for name in order}, Dumper=_Dumper, sort_keys=False, allow_unicode=True
    )
    if asset and not asset.is_sure:
        section = {"assets": {asset.name: asset.settings(source.get("profile"))}}
        text += "".join(
            f"# {line}\n" for line in yaml.dump(section, Dumper=_Dumper, sort_keys=False).splitlines()
        )
    return text, list(dict.fromkeys(notes))


class _Dumper(yaml.SafeDumper):
    """Lists of names go on one line, and text that a terminal would obey is escaped."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_sequence(
        self, tag: str, sequence: Any, flow_style: bool | None = None
    ) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, not any(isinstance(one, dict) for one in sequence))

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, style if value.isprintable() else '"')


def topic_for(stem: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]", "_", stem)[:200].strip(".") or "file"
