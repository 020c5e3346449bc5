"""The options by which `events` and `tail` choose events."""

import functools
from typing import TYPE_CHECKING, Any

import click

from driftwire.pipeline.commands.common import Command, checked

if TYPE_CHECKING:
    from driftwire.schemas.config import Config


def event_types(text: str) -> list[str]:
    from driftwire.schemas.events import OUTPUT_OF

    types = [name.strip() for name in text.split(",")]
    if unknown := [name for name in types if name not in OUTPUT_OF]:
        raise ValueError(f"{unknown[0]!r} is not a type of event; choose from {', '.join(OUTPUT_OF)}")
    return types


def _moment(text: str) -> int:
    from driftwire.pipeline.clients.selection import moment

    return moment(text)


def _tag(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise ValueError(f"write {text!r} as NAME=VALUE")
    return name, value


def _each(check: Any) -> Any:
    return lambda context, option, values: [checked(check)(context, option, value) for value in values]


_OPTIONS = (
    click.argument("key", default="*"),
    click.option("--topic", metavar="T", default="*", help="The streams' topic or asset: a name or a glob."),
    click.option(
        "--type",
        "types",
        metavar="TYPE[,...]",
        multiple=True,
        callback=_each(event_types),
        help="Such as confirmed or alert.",
    ),
    click.option(
        "--severity",
        type=click.Choice(["info", "minor", "major", "critical"]),
        help="Only events that are at least this severe.",
    ),
    click.option("--tag", "tags", metavar="NAME=VALUE", multiple=True, callback=_each(_tag)),
    click.option(
        "--since", metavar="WHEN", callback=checked(_moment), help="A date, a time, or a duration ago."
    ),
    click.option(
        "--until", metavar="WHEN", callback=checked(_moment), help="The same. Both are event times."
    ),
)


def filtered(command: Command) -> Command:
    """Add the filters, below `configured`. The command gets a `selection` in place of its `config`."""

    @functools.wraps(command)
    def selecting(config: "Config", types: list[list[str]], tags: list[tuple[str, str]], **given: Any) -> Any:
        from driftwire.pipeline.clients.selection import Selection

        filters = {name: given.pop(name) for name in ("key", "topic", "severity", "since", "until")}
        if None not in (filters["since"], filters["until"]) and filters["since"] >= filters["until"]:
            raise click.UsageError("--since must be before --until")
        if len(dict(tags)) < len(set(tags)):
            raise click.UsageError("--tag gives one name two values, which no stream can have")
        wanted = frozenset(name for names in types for name in names) or Selection.types
        return command(selection=Selection(config, types=wanted, tags=dict(tags), **filters), **given)

    decorated: Command = selecting
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
