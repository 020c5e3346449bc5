"""An operator's command to the running fleet."""

from typing import Literal

from typing_extensions import TypedDict

Action = Literal["relearn", "mute", "unmute", "profile", "accept", "expected"]


SIBLINGS_STAY = (
    "not applied: a command moves no stream into or out of a profile with `siblings`; change the config, and "
    "run `driftwire resize`"
)


class Command(TypedDict):
    """What to do, and to which streams. `key` and `topic` are names or globs."""

    id: str
    action: Action
    key: str
    topic: str
    seconds: float | None  # how long a mute lasts; None is until `unmute`
    profile: str | None


class Mute(TypedDict):
    """A mute, or an `unmute` that makes an exception to an earlier one."""

    action: Action
    topic: str
    key: str
    until: int | None  # milliseconds since the epoch


class Mutes(TypedDict):
    """The one record of the mutes topic, which lets `status` list them with no worker running."""

    type: Literal["mutes"]
    version: Literal[1]
    mutes: list[Mute]
