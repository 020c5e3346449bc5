"""A source in topics.yaml: which topics to read, and how their records are written."""

from typing import Literal

from pydantic import Field

from schemas.model import Names, Section


class Source(Section):
    """Sensor topics that share a format and a profile."""

    topics: Names = Field(min_length=1)
    """Names or globs. A topic belongs to the first source that matches it."""
    format: str = "json"
    profile: str = "default"
    start: Literal["earliest", "latest"] = "earliest"
    """Where to begin in a partition that this app has never read."""
