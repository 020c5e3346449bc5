"""`driftwire forward`."""

from typing import TYPE_CHECKING

import click

from pipeline.commands.common import checked, configured
from schemas.errors import UsageError

if TYPE_CHECKING:
    from pipeline.forwarding.receiver import Receiver
    from schemas.config import Config


def _types(text: str) -> list[str]:
    from schemas.events import OUTPUT_OF

    types = [name.strip() for name in text.split(",")]
    if unknown := [name for name in types if name not in OUTPUT_OF]:
        raise ValueError(f"{unknown[0]!r} is not a type of event; choose from {', '.join(OUTPUT_OF)}")
    return types


def _duration(text: str) -> float:
    from schemas.model import seconds

    if not 60 <= (duration := seconds(text)) <= 365 * 86400:
        raise ValueError("must be between 1m and 365d")
    return duration


def _receiver(
    config: "Config",
    alertmanager: str | None,
    webhook: str | None,
    types: list[str],
    active_for: float | None,
) -> "Receiver":
    from pipeline.forwarding.alertmanager import Alertmanager
    from pipeline.forwarding.endpoint import Endpoint
    from pipeline.forwarding.webhook import Webhook
    from pipeline.web import trust

    if not alertmanager and not webhook:
        alertmanager = trust.secret("DRIFTWIRE_ALERTMANAGER_URL")
        webhook = trust.secret("DRIFTWIRE_WEBHOOK_URL")
    if bool(alertmanager) == bool(webhook):
        raise UsageError(
            "give one receiver: --alertmanager URL or --webhook URL, or else DRIFTWIRE_ALERTMANAGER_URL or "
            "DRIFTWIRE_WEBHOOK_URL"
        )
    endpoint = Endpoint(alertmanager or webhook or "", trust.token("DRIFTWIRE_FORWARD_TOKEN"))
    if alertmanager:
        return Alertmanager(endpoint, config, types, active_for or 3600)
    if active_for:
        raise UsageError("--active-for has no meaning for a webhook; remove it")
    return Webhook(endpoint, config.app, types)


@click.command("forward")
@click.option("--alertmanager", metavar="URL", help="Such as http://127.0.0.1:9093.")
@click.option("--webhook", metavar="URL", help="Gets each event as a POST.")
@click.option(
    "--types",
    metavar="A,B",
    default="confirmed,silent,resumed",
    callback=checked(_types),
    help="The events to deliver. Default: confirmed,silent,resumed.",
)
@click.option(
    "--active-for",
    metavar="DURATION",
    callback=checked(_duration),
    help="How long a change stays an active alert in Alertmanager. Default: 1h.",
)
@click.option("--group", metavar="NAME", help="The consumer group. Default: one for each app and receiver.")
@click.option("--from-now", is_flag=True, help="On the group's first run, skip the events that Kafka holds.")
@configured(kafka=True, service=True)
def command(
    config: "Config",
    alertmanager: str | None,
    webhook: str | None,
    types: list[str],
    active_for: float | None,
    group: str | None,
    from_now: bool,
) -> None:
    """Deliver events to Alertmanager or a webhook, until stopped.

    A URL that holds a secret belongs in DRIFTWIRE_ALERTMANAGER_URL or DRIFTWIRE_WEBHOOK_URL, and a bearer
    token in DRIFTWIRE_FORWARD_TOKEN. With _FILE added, each names a file instead.
    """
    import asyncio

    receiver = _receiver(config, alertmanager, webhook, types, active_for)
    if group == config.app:
        raise UsageError(f"--group: {group} is the workers' own group; choose another name")

    from pipeline.forwarding.relay import Relay

    relay = Relay(config, receiver, group or f"{config.app}.forward.{receiver.endpoint.fingerprint}")
    # Not `asyncio.run`, which at the end would wait for a client that waits for a dead broker.
    asyncio.new_event_loop().run_until_complete(relay.serve(from_now))
