"""An asset in topics.yaml: a machine whose fields arrive apart, and which readings belong to it."""

import functools
import re
from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import orjson
from pydantic import AfterValidator, Field, TypeAdapter, model_validator

from driftwire.schemas.limits import KEY_BYTES, NAME_BYTES
from driftwire.schemas.model import Duration, Section, between
from driftwire.schemas.readings import RATE_FIELDS
from driftwire.schemas.tags import checked_pattern, filled, fit, split_pattern

FIELD = "field"  # the placeholder that names a field, and is no tag
MOST_PATTERN_BYTES = 40_000  # of all assets together, as they travel with their readings


def _text_or_pattern(text: str) -> str:
    return checked_pattern(text) if "{" in text or "}" in text else text


def _of_topics(pattern: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]+", "x".join(split_pattern(pattern)[1])):
        raise ValueError(
            f'{pattern!r} fits no topic; in place of a glob write a name, as in "sensors.{{unit}}"'
        )
    return pattern


_Pattern = Annotated[str, Field(max_length=256), AfterValidator(_text_or_pattern)]


class Pattern(Section):
    """Readings that belong to an asset. `{field}` names the field, and other placeholders become tags."""

    topic: Annotated[_Pattern, AfterValidator(_of_topics)]
    """A topic, or a pattern such as "sensors.{unit}.{field}"."""
    key: _Pattern | None = None
    """A key, or a pattern such as "{site}/{unit}/{field}". Default: every key."""

    @property
    def names(self) -> list[str]:
        """Its placeholders."""
        return [*split_pattern(self.topic)[0], *split_pattern(self.key or "")[0]]

    def values(self, topic: str, key: str) -> dict[str, str] | None:
        """What its placeholders stand for, if the stream fits. One that it has twice must agree."""
        if (of_topic := fit(topic, self.topic)) is None:
            return None
        of_key = {} if self.key is None else fit(key, self.key)
        if of_key is None or any(of_topic.get(name, value) != value for name, value in of_key.items()):
            return None
        return of_topic | of_key


class Asset(Section):
    """Machines of one kind, each of which is joined into one stream."""

    from_: tuple[Pattern, ...] = Field(alias="from", min_length=1)
    """The first pattern that fits a reading counts."""
    key: _Pattern | None = None
    """Each machine's key, such as "{unit}". Default: the tags that all patterns have, with / between them."""
    profile: str = "default"
    every: Annotated[Duration, between("1ms", "30d")] | None = None
    """The time from one row to the next. Default: as often as the quickest members send."""
    hold: Annotated[Duration, between("1ms", "3650d")] | None = None
    """How long a last value stands. Default: for a slower member, three of its intervals."""

    @model_validator(mode="after")
    def _key_can_be_made(self) -> Self:
        for name in split_pattern(self.key or "")[0]:
            if name == FIELD:
                raise ValueError("`key` cannot have {field}: all of a machine's fields share one key")
            if name not in self.tags:
                raise ValueError(f"`key` has {{{name}}}, so every pattern of `from` needs it too")
        return self

    @property
    def tags(self) -> list[str]:
        """The tags that every one of its readings has."""
        first, *others = (pattern.names for pattern in self.from_)
        return [n for n in dict.fromkeys(first) if n != FIELD and all(n in names for names in others)]

    @property
    def key_pattern(self) -> str:
        return "/".join(f"{{{name}}}" for name in self.tags) if self.key is None else self.key

    def reads(self, topic: str) -> bool:
        return any(fit(topic, pattern.topic) is not None for pattern in self.from_)


class Member(NamedTuple):
    """Where a stream's readings go."""

    asset: str
    key: str
    field: str | None
    tags: dict[str, str]

    def renamed(self, fields: tuple[str, ...]) -> tuple[str, ...]:
        """The asset's names for a reading's values. A running total keeps the name that marks it as one."""
        if self.field is None:
            return fields
        if len(fields) == 1 and fields[0] not in RATE_FIELDS:
            return (self.field,)
        return tuple(f"{self.field}.{name[:NAME_BYTES]}" for name in fields)


def member_of(assets: Mapping[str, Asset], topic: str, key: str) -> Member | None:
    """By the first pattern that fits, and that gives a key and a field within the limits on their length."""
    for name, asset in assets.items():
        for pattern in asset.from_:
            if (values := pattern.values(topic, key)) is not None:
                field, own = values.pop(FIELD, None), filled(asset.key_pattern, values)
                if len(own.encode()) <= KEY_BYTES and len((field or "").encode()) <= NAME_BYTES:
                    return Member(name, own, field, values)
    return None


def patterns_of(assets: Mapping[str, Asset]) -> str:
    """As JSON, all that `member_of` needs of these assets. Empty if there are none."""
    kept = {"from_", "key"}
    dumped = {n: a.model_dump(include=kept, by_alias=True, exclude_none=True) for n, a in assets.items()}
    return orjson.dumps(dumped).decode() if assets else ""


@functools.lru_cache(maxsize=8)
def read_patterns(patterns: str) -> dict[str, Asset]:
    """The inverse of `patterns_of`. Raises ValueError."""
    return TypeAdapter(dict[str, Asset]).validate_json(patterns) if patterns else {}
