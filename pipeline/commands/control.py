"""`driftwire control`."""

from typing import TYPE_CHECKING, get_args

import click

from driftwire.pipeline.commands.common import checked, configured
from driftwire.pipeline.console import terminal
from driftwire.schemas.commands import SIBLINGS_STAY, Action
from driftwire.schemas.errors import RunError, UsageError

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


def _duration(text: str) -> float:
    from driftwire.schemas.limits import DURATION_SECONDS
    from driftwire.schemas.model import seconds

    length = seconds(text)
    if not 0 < length <= DURATION_SECONDS:
        raise ValueError("it must be more than zero, and at most 100 years")
    return length


@click.command("control")
@click.argument("action", type=click.Choice(get_args(Action)), metavar="ACTION")
@click.argument("words", metavar="[NAME] KEY", nargs=-1, required=True)
@click.option("--topic", metavar="T", default="*", help="Only streams of this topic, or glob.")
@click.option(
    "--for",
    "seconds",
    metavar="DURATION",
    callback=checked(_duration),
    help="How long to mute, such as 2h. Default: until `unmute`.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the answers as JSON lines.")
@configured(kafka=True)
def command(
    config: "Config",
    action: Action,
    words: tuple[str, ...],
    topic: str,
    seconds: float | None,
    as_json: bool,
) -> None:
    """Steer the streams whose key is KEY, or matches that glob, on the running fleet.

    \b
    accept KEY        resolve the alert: this is the new normal
    expected KEY      resolve it, and do not raise the same thing again
    relearn KEY       forget the past, and learn a new baseline
    mute KEY          page nobody
    unmute KEY        raise what is still wrong, and page again
    profile NAME KEY  move to another profile of the config
    """
    import asyncio
    import uuid

    from driftwire.pipeline.clients.controlling import issue
    from driftwire.pipeline.console.printing import Printer
    from driftwire.schemas.commands import Command
    from driftwire.schemas.limits import KEY_BYTES

    if len(words) != (2 if action == "profile" else 1):
        usage = "profile NAME KEY" if action == "profile" else f"{action} KEY"
        raise UsageError(f"write it as `driftwire control {usage}`, and quote a glob")
    if seconds and action != "mute":
        raise UsageError("--for goes with mute only")
    profile, key = words if action == "profile" else (None, words[0])
    if profile is not None and profile not in config.profiles:
        if key not in config.profiles:
            raise UsageError(f"the config has no profile {profile!r}; it has {', '.join(config.profiles)}")
        profile, key = key, profile  # `control ACTION KEY`, with the name last
    if profile is not None and config.profiles[profile].siblings:
        raise RunError(SIBLINGS_STAY)
    if max(len(key), len(topic)) > KEY_BYTES:
        raise UsageError(f"the key or topic is over the limit of {KEY_BYTES:,} characters")
    issued = Command(
        id=uuid.uuid4().hex, action=action, key=key, topic=topic, seconds=seconds, profile=profile
    )
    answers = asyncio.run(issue(config, issued))
    if answers is None:
        terminal.note("the command is stored, but not every worker has applied it yet; they will")
    elif not answers:
        terminal.note(
            "no stream matches"
            + (" yet; it holds for any that appear" if action in ("mute", "profile") else "")
        )
    Printer(as_json).show(answers or [])
    if refused := [e for e in answers or [] if e["type"] == "controlled" and not e.get("applied", True)]:
        why = refused[0]["summary"]
        raise RunError(
            why if why == SIBLINGS_STAY else f"{why}; the workers run with another config than this one"
        )
