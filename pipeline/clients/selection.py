"""Chooses events by stream, type, severity, tag and time."""

import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

from driftwire.schemas.config import Config, Rules
from driftwire.schemas.events import OUTPUT_OF, SEVERITIES, Event, Severity
from driftwire.schemas.model import seconds
from driftwire.schemas.tags import tags_of
from driftwire.schemas.times import SECOND, parse_time


def moment(text: str) -> int:
    """A date, a time, or a duration ago, in nanoseconds. With no zone, it is in UTC."""
    text = text.strip()
    try:
        if re.fullmatch(r"[\d.]+ ?[a-zA-Z]+( ?[\d.]+ ?[a-zA-Z]+)*( ago)?", text):
            return time.time_ns() - round(seconds(text.removesuffix(" ago")) * SECOND)
        return parse_time(text)
    except (ValueError, OverflowError):
        raise ValueError(f"write {text!r} like 2026-03-01, 2026-03-01T14:30:00Z or 2h") from None


@dataclass(frozen=True)
class Selection:
    config: Config
    key: str = "*"  # a name or a glob, as is the next
    topic: str = "*"
    types: frozenset[str] = frozenset(OUTPUT_OF)
    severity: Severity | None = None  # the least
    tags: Mapping[str, str] = field(default_factory=dict)
    since: int | None = None
    until: int | None = None  # the first time that is left out

    @property
    def outputs(self) -> list[str]:
        """The topics that can hold such events."""
        wanted = {OUTPUT_OF[name] for name in self.types}
        return [topic for name, topic in self.config.output_topics.items() if name in wanted]

    @property
    def in_key(self) -> bytes:
        """What the record key of any such event contains."""
        return re.split(r"[*?\[]", self.key)[0].encode(errors="replace")

    def __contains__(self, event: Event) -> bool:
        members: Mapping[str, Any] = event
        topic, key = event["topic"], event["key"]
        if event["type"] not in self.types or not all(
            name == glob or fnmatchcase(name, glob) for name, glob in ((topic, self.topic), (key, self.key))
        ):
            return False
        if self.severity and members.get("severity") not in SEVERITIES[SEVERITIES.index(self.severity) :]:
            return False
        if self.tags and not self.tags.items() <= self._tags_of(members).items():
            return False
        return (self.since is None and self.until is None) or self._is_in_time(event["time"])

    def _tags_of(self, event: Mapping[str, Any]) -> Mapping[str, str]:
        """Only some types of event carry theirs."""
        if isinstance(own := event.get("tags"), dict):
            return own
        asset = self.config.assets.get(event["topic"])
        return tags_of(event["key"], asset.key_pattern if asset else self._rules.tags_for(event["topic"]))

    @cached_property
    def _rules(self) -> Rules:
        return self.config.rules

    def _is_in_time(self, text: str) -> bool:
        try:
            at = parse_time(text)
        except ValueError:  # somebody else wrote it
            return False
        return (self.since is None or self.since <= at) and (self.until is None or at < self.until)
