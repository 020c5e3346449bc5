"""What detect writes beside each offset that it commits, for the other workers to read.

It is `<the changelog's id>:<offset>`, and then, only where a join is in use, a colon and a JSON object.
"""

import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import orjson
from pydantic import TypeAdapter

MOST_LIMITS = 100  # Kafka takes 4,096 characters

_JOINS = TypeAdapter(tuple[str, dict[str, int]])


def short(scope: str) -> str:
    return f"{zlib.crc32(scope.encode()):08x}"


@dataclass(frozen=True)
class Progress:
    changelog_id: str = ""
    written_at: int = 0  # where in the changelog the current state begins
    routing: str = ""  # the fingerprint of the state's
    limits: dict[str, int] = field(default_factory=dict)  # those of `Join.limits`, by their scopes' `short`

    def write(self) -> str:
        text = f"{self.changelog_id}:{self.written_at}"
        joins = {"routing": self.routing, "limits": dict(sorted(self.limits.items())[:MOST_LIMITS])}
        return f"{text}:{orjson.dumps(joins).decode()}" if self.routing or self.limits else text

    @classmethod
    def read(cls, text: str) -> Self:
        """Blank where the offset was set by someone else."""
        with suppress(ValueError, TypeError, KeyError):
            changelog_id, offset, *rest = text.split(":", 2)
            joins = orjson.loads(rest[0]) if rest else {"routing": "", "limits": {}}
            return cls(
                changelog_id, int(offset), *_JOINS.validate_python((joins["routing"], joins["limits"]))
            )
        return cls()
