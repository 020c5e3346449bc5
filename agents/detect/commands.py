"""The commands that stay in force. They match streams that appear later too."""

import math
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from driftwire.schemas.commands import Command, Mute, Mutes


@dataclass(frozen=True)
class StandingCommand:
    command: Command
    until: int | None  # milliseconds since the epoch

    def holds(self, now: int) -> bool:
        return self.until is None or self.until > now


def matches(command: Command, topic: str, key: str) -> bool:
    """A name matches itself even if it holds characters that mean something in a glob."""
    return fnmatchcase(topic, command["topic"]) and (
        key == command["key"] or fnmatchcase(key, command["key"])
    )


@dataclass
class StandingCommands:
    """Of those that match a stream, the latest counts."""

    mutes: list[StandingCommand] = field(default_factory=list)
    profiles: list[StandingCommand] = field(default_factory=list)

    def add(self, command: Command, now: int) -> None:
        if command["action"] not in ("mute", "unmute", "profile"):
            return
        standing = self.profiles if command["action"] == "profile" else self.mutes
        standing[:] = [
            earlier
            for earlier in standing
            if (earlier.command["topic"], earlier.command["key"]) != (command["topic"], command["key"])
            and earlier.holds(now)
        ]
        if standing or command["action"] != "unmute":
            seconds = command["seconds"]
            standing.append(
                StandingCommand(command, None if seconds is None else now + round(seconds * 1000))
            )

    def muted(self, topic: str, key: str, now: int) -> bool:
        for mute in reversed(self.mutes):
            if mute.holds(now) and matches(mute.command, topic, key):
                return mute.command["action"] == "mute"
        return False

    def next_end(self, now: int) -> float:
        """When the next mute runs out."""
        return min((mute.until for mute in self.mutes if mute.until and mute.until > now), default=math.inf)

    def listed(self) -> Mutes:
        mutes = [
            Mute(action=m.command["action"], topic=m.command["topic"], key=m.command["key"], until=m.until)
            for m in self.mutes
        ]
        return Mutes(type="mutes", version=1, mutes=mutes)

    def profile(self, topic: str, key: str) -> str | None:
        commands = (standing.command for standing in reversed(self.profiles))
        return next((command["profile"] for command in commands if matches(command, topic, key)), None)
