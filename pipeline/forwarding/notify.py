"""Tells people of incidents: one message when each opens, gets worse, is taken and ends."""

import logging
import re
import time
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Generic, TypeVar

from driftwire.pipeline.alerts.incidents import Incident, stream_name
from driftwire.pipeline.alerts.news import Message, News
from driftwire.pipeline.console.terminal import plain
from driftwire.pipeline.forwarding.links import page_of
from driftwire.pipeline.forwarding.receiver import Receiver, Target
from driftwire.pipeline.forwarding.services import Service
from driftwire.schemas.events import UNRECOVERED, Alert, Event

log = logging.getLogger(__name__)

# The alerts of one incident come over some seconds. Messages wait for a lull, but no longer than this.
LULL_SECONDS, LONGEST_WAIT_SECONDS = 5, 20
NAMED, LONGEST_TEXT = 5, 300  # streams in a message, and characters of users' text in one line
_UNRECOVERED = UNRECOVERED | {"muted": "muted"}

T = TypeVar("T", bound=Target)
Send = Callable[[], Awaitable[None]]

# Each chat has its own markup and escapes, so what any of them acts on becomes a character that looks alike:
# brackets and other marks, an underscore outside a word, and the dot or colon of a host, link or emoji.
_ACTIVE = re.compile(r"[<>@*`~|&#!\\\[\]{}$]|(?<![^\W_])_|_(?![^\W_])|\.(?=[^\W\d])|:(?=[^\s\d])")


def inert(text: str) -> str:
    """Users' text in which no chat finds a mention, a link or markup."""
    shown = plain(text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…")
    return _ACTIVE.sub(lambda mark: "․" if mark[0] == "." else chr(ord(mark[0]) + 0xFEE0), shown)


class Notifier(Receiver, Generic[T]):
    """Gathers alerts, and passes on the news of their incidents."""

    endpoint: T
    types, most, keeps_alerts = frozenset({"alert"}), 500, True

    def __init__(self, endpoint: T, dashboard: str) -> None:
        self.endpoint, self._dashboard, self._news = endpoint, dashboard, News()
        self._first = self._last = 0.0  # when the pending alerts came
        self._due: tuple[list[Message], list[Send]] | None = None

    async def deliver(self, events: Sequence[Event]) -> None:
        self._news.take(event for event in events if event["type"] == "alert")
        self._wait()

    def recall(self, alerts: Sequence[Alert], pages: Mapping[str, str]) -> None:
        self.forget()
        self._news.take(alerts)
        self._news.messages()

    def prepare(self) -> None:
        due = min(self._last + LULL_SECONDS, self._first + LONGEST_WAIT_SECONDS)
        if self.is_pending and time.monotonic() >= due:
            messages = self._news.messages()
            self._due = messages, self._prepare(messages)

    async def tend(self) -> None:
        if self._due:
            (messages, outbox), self._due = self._due, None
            for send in outbox:
                await send()
            for message in messages:
                what = f"{message.what} ({', '.join(message.reasons)})" if message.reasons else message.what
                log.info(
                    "sent a message to %s: %s, %s", self.endpoint.name, what, message.incident["summary"]
                )
            self._sent()
            self.is_pending = False

    def forget(self) -> None:
        self._news, self._due, self.is_pending = News(), None, False

    def _wait(self) -> None:
        self._last = time.monotonic()
        if not self.is_pending:
            self._first, self.is_pending = self._last, True

    @abstractmethod
    def _prepare(self, messages: list[Message]) -> list[Send]:
        """The requests that pass these on."""

    def _sent(self) -> None:
        """They have all been taken."""


class Chat(Notifier[Service]):
    def _prepare(self, messages: list[Message]) -> list[Send]:
        return [partial(self.endpoint.send, *worded(message, self._dashboard)) for message in messages]


def link_to(incident: Incident, dashboard: str) -> str:
    return page_of(dashboard, incident["alerts"][0]) if len(incident["alerts"]) == 1 else dashboard


def worded(message: Message, dashboard: str) -> tuple[str, str, str]:
    """A title, a body, and Apprise's type of message."""
    what, incident, _, reasons, notes = message
    alerts, severity, summary = incident["alerts"], incident["severity"], inert(incident["summary"])
    since = f"Since {inert(incident['since'][:19].replace('T', ' '))} UTC."
    if what == "ended":
        if not _UNRECOVERED.keys() & reasons:
            return f"Resolved ({', '.join(reasons)}): {summary}", f"It was {severity}. {since}", "success"
        title = (
            _UNRECOVERED[reasons[0]].capitalize() if len(reasons) == 1 else f"Closed ({', '.join(reasons)})"
        )
        return f"{title}: {summary}", f"It was {severity}, and may still be. {since}", "info"
    link = link_to(incident, dashboard)
    if what == "taken":
        lines = [*_first_of([f"Note: {note}" for note in notes]), f"It is still open. {since}", link]
        return f"Taken: {summary}", "\n".join(lines), "info"
    title = f"Now {severity}" if what == "worse" else severity.capitalize()
    lines = [*_first_of([f"{stream_name(alert)}: {alert['summary']}" for alert in alerts]), since, link]
    return f"{title}: {summary}", "\n".join(lines), "warning" if severity == "minor" else "failure"


def _first_of(lines: list[str]) -> list[str]:
    return [*map(inert, lines[:NAMED])] + [f"and {len(lines) - NAMED:,} more"] * (len(lines) > NAMED)
