"""An operator's command to the running fleet."""

from typing import Literal

from typing_extensions import TypedDict

Action = Literal["relearn", "mute", "unmute", "profile"]


class Command(TypedDict):
    """What to do, and to which streams. `key` and `topic` are names or globs."""

    id: str
    action: Action
    key: str
    topic: str
    seconds: float | None  # how long a mute lasts; None is until `unmute`
    profile: str | None
