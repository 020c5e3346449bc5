"""Tells a chat or a mailbox of incidents, through Apprise."""

import hashlib
import logging
import re
import time
from collections.abc import Sequence
from typing import Self

from driftwire.pipeline.alerts.incidents import stream_name
from driftwire.pipeline.alerts.news import Message, News
from driftwire.pipeline.console.terminal import plain
from driftwire.pipeline.forwarding.links import page_of
from driftwire.pipeline.forwarding.receiver import Receiver
from driftwire.pipeline.forwarding.retrying import Failure, persist
from driftwire.schemas.errors import UsageError
from driftwire.schemas.events import UNRECOVERED, Alert, Event

log = logging.getLogger(__name__)

# The alerts of one incident come over some seconds. Messages wait for a lull, but no longer than this.
LULL_SECONDS, LONGEST_WAIT_SECONDS = 5, 20
NAMED, LONGEST_TEXT = 5, 300  # streams in a message, and characters of users' text in one line
_UNRECOVERED = UNRECOVERED | {"muted": "muted"}

# Each chat has its own markup and escapes, so what any of them acts on becomes a character that looks alike:
# brackets and other marks, an underscore outside a word, and the dot or colon of a host, link or emoji.
_ACTIVE = re.compile(r"[<>@*`~|&#!\\\[\]{}$]|(?<![^\W_])_|_(?![^\W_])|\.(?=[^\W\d])|:(?=[^\s\d])")


def inert(text: str) -> str:
    """Users' text in which no chat finds a mention, a link or markup."""
    shown = plain(text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…")
    return _ACTIVE.sub(lambda mark: "․" if mark[0] == "." else chr(ord(mark[0]) + 0xFEE0), shown)


class Service:
    """One of Apprise's. Its URL is a secret, and so are Apprise's logs, which quote it."""

    def __init__(self, url: str) -> None:
        try:
            import apprise
        except ImportError:
            raise UsageError(
                "--notify needs Apprise: pip install '.[notify]' in driftwire's folder"
            ) from None
        logging.getLogger("apprise").disabled = True
        self._apprise = apprise.Apprise()
        if not self._apprise.add(url) or len(self._apprise) != 1:
            raise UsageError(
                "--notify takes one of Apprise's URLs, such as slack://TOKEN/#channel or mailto://…"
            )
        self.name = str(self._apprise[0].service_name)
        self.fingerprint = hashlib.sha256(url.partition("?")[0].encode()).hexdigest()[:8]

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        """Apprise keeps no connection."""

    async def send(self, title: str, body: str, kind: str) -> None:
        async def attempt() -> Failure | None:
            sent = await self._apprise.async_notify(body, title, notify_type=kind, body_format="text")
            return None if sent else ("did not take a message (try the URL with the `apprise` command)", 0)

        await persist(self.name, attempt)


class Notifier(Receiver):
    endpoint: Service
    types, most, keeps_alerts = frozenset({"alert"}), 500, True

    def __init__(self, service: Service, dashboard: str) -> None:
        self.endpoint, self._dashboard, self._news = service, dashboard, News()
        self._first = self._last = 0.0  # when the pending alerts came

    async def deliver(self, events: Sequence[Event]) -> None:
        self._news.take(event for event in events if event["type"] == "alert")
        self._last = time.monotonic()
        if not self.is_pending:
            self._first, self.is_pending = self._last, True

    def recall(self, alerts: Sequence[Alert]) -> None:
        self.forget()
        self._news.take(alerts)
        self._news.messages()

    async def tend(self) -> None:
        due = min(self._last + LULL_SECONDS, self._first + LONGEST_WAIT_SECONDS)
        if self.is_pending and time.monotonic() >= due:
            for message in self._news.messages():
                await self.endpoint.send(*worded(message, self._dashboard))
                log.info("sent a message: %s, %s", message.what, message.incident["summary"])
            self.is_pending = False

    def forget(self) -> None:
        self._news, self.is_pending = News(), False


def worded(message: Message, dashboard: str) -> tuple[str, str, str]:
    """A title, a body, and Apprise's type of message."""
    what, incident, reasons = message
    alerts, severity, summary = incident["alerts"], incident["severity"], inert(incident["summary"])
    since = f"Since {inert(incident['since'][:19].replace('T', ' '))} UTC."
    if what == "resolved":
        if not _UNRECOVERED.keys() & reasons:
            return f"Resolved ({', '.join(reasons)}): {summary}", f"It was {severity}. {since}", "success"
        title = (
            _UNRECOVERED[reasons[0]].capitalize() if len(reasons) == 1 else f"Closed ({', '.join(reasons)})"
        )
        return f"{title}: {summary}", f"It was {severity}, and may still be. {since}", "info"
    title = f"Now {severity}" if what == "worse" else severity.capitalize()
    lines = [inert(f"{stream_name(alert)}: {alert['summary']}") for alert in alerts[:NAMED]]
    lines += [f"and {len(alerts) - NAMED:,} more"] * (len(alerts) > NAMED)
    link = page_of(dashboard, alerts[0]) if len(alerts) == 1 else dashboard
    return (
        f"{title}: {summary}",
        "\n".join([*lines, since, link]),
        "warning" if severity == "minor" else "failure",
    )
