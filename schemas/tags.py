"""A stream's tags: names and values that its key holds."""

import functools
import re
from collections.abc import Mapping

MOST_TAGS = 16
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_PLACE = re.compile(r"\{([^{}]*)\}")
# As in line protocol, a backslash escapes the next character.
_PART, _PAIR, _ESCAPE = (
    re.compile(pattern, re.DOTALL) for pattern in (r"(?:\\.|[^,])+", r"((?:\\.|[^=\\])+)=(.+)", r"\\([ ,=])")
)


@functools.lru_cache(maxsize=4096)
def split_pattern(pattern: str) -> tuple[list[str], list[str]]:
    """The pattern's names, and the texts before, between and after them."""
    parts = _PLACE.split(pattern)
    return parts[1::2], parts[::2]


def checked_pattern(pattern: str) -> str:
    names, texts = split_pattern(pattern)
    if not names or any("{" in text or "}" in text for text in texts):
        raise ValueError('write names in braces, as in "{site}/{line}/{unit}"')
    for name in names:
        if not _NAME.fullmatch(name):
            raise ValueError(f"{name!r} is no name for a tag: use letters, digits and '_'")
        if names.count(name) > 1:
            raise ValueError(f"the tag {name} is named twice")
    if not all(texts[1:-1]):
        raise ValueError("two tags need something between them, as in {site}/{unit}")
    if len(names) > MOST_TAGS:
        raise ValueError(f"a pattern may have {MOST_TAGS} tags at most")
    return pattern


def tags_of(key: str, pattern: str | None) -> dict[str, str]:
    """By the pattern if the key fits it, and else those of a key such as `cpu,host=a,region=b`."""
    if pattern and (matched := _matched(key, pattern)):
        return matched
    pairs = filter(None, map(_PAIR.fullmatch, _PART.findall(key)[1:])) if "=" in key else ()
    return dict([(_ESCAPE.sub(r"\1", pair[1]), _ESCAPE.sub(r"\1", pair[2])) for pair in pairs][:MOST_TAGS])


def fit(text: str, pattern: str) -> dict[str, str] | None:
    """What the pattern's placeholders stand for, if the text fits it. It may have none."""
    if not split_pattern(pattern)[0]:
        return {} if text == pattern else None
    return _matched(text, pattern) or None


def filled(pattern: str, values: Mapping[str, str]) -> str:
    return _PLACE.sub(lambda place: values[place[1]], pattern)


def _matched(key: str, pattern: str) -> dict[str, str]:
    """Each value ends at the first place where the next text follows. The last takes the rest."""
    names, (first, *between, last) = split_pattern(pattern)
    if not (key.startswith(first) and key[len(first) :].endswith(last)):
        return {}
    rest, values = key[len(first) : len(key) - len(last)], []
    for text in between:
        value, _, rest = rest.partition(text)
        values.append(value)
    return dict(zip(names, [*values, rest], strict=True)) if rest and all(values) else {}
