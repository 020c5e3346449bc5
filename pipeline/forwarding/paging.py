"""Keeps one page open for each incident, on a service that knows pages by key.

Incidents have no identity, so a restarted forwarder could not work a key out again. Each open page is
therefore stored with the group's offset, before it is triggered: its key, and a hash of one of its streams.
"""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from functools import partial

from driftwire.pipeline.alerts.incidents import Incident
from driftwire.pipeline.alerts.news import Announced, Message
from driftwire.pipeline.forwarding.notify import Notifier, Send, link_to, worded
from driftwire.pipeline.forwarding.pagers import Pager
from driftwire.schemas.events import SEVERITIES, Alert

MOST_STORED = 180  # pages, of 20 characters each; Kafka keeps 4,096 with an offset


class Paging(Notifier[Pager]):
    def __init__(self, pager: Pager, dashboard: str, app: str) -> None:
        super().__init__(pager, dashboard)
        self._app = app
        self._keys: dict[Announced, list[str]] = {}
        self._loose: dict[str, str] = {}  # stored pages whose incident is yet to be found
        self._lasting: dict[str, str] = {}  # the pages that stay open once the outbox is sent

    def recall(self, alerts: Sequence[Alert], pages: Mapping[str, str]) -> None:
        super().recall(alerts, pages)
        self._keys, self._loose, self.pages = {}, dict(pages), pages
        self._find_loose()
        for announced, own in self._news.open().items():
            if announced not in self._keys:  # there was no room to store it, or its incident has split
                self._loose[self._key(announced.incident)] = _stream(own[0])
                announced.has_paged = False
        self._wait()

    def _prepare(self, messages: list[Message]) -> list[Send]:
        self._find_loose()
        pager, ends = self.endpoint, dict[str, str]()
        outbox: list[Send] = []
        for message in messages:
            title, body, _ = worded(message, self._dashboard)
            keys, incident = self._keys.get(message.announced, []), message.incident
            if message.what == "ended":
                ends |= dict.fromkeys(keys, title)
            elif message.what == "taken":
                outbox += [partial(pager.acknowledge, _named(key), f"{title}\n{body}") for key in keys]
            else:
                # A trigger with an open page's key notifies nobody, which suits a repeat and nothing worse.
                key = max(keys, default="")
                if message.what == "worse" or key[:1] < str(SEVERITIES.index(incident["severity"])):
                    key = self._key(incident)
                self._loose |= dict.fromkeys(set(keys) - {key}, "")
                self._keys[message.announced] = [key]
                link = link_to(incident, self._dashboard)
                outbox.append(partial(pager.trigger, _named(key), title, body, incident["severity"], link))
        still_open = self._news.open()
        for announced in [announced for announced in self._keys if announced not in still_open]:
            self._loose |= dict.fromkeys(self._keys.pop(announced), "")
        other = "Ended, or replaced by another page"
        outbox += [partial(pager.resolve, _named(key), ends.get(key, other)) for key in self._loose]
        self._loose = {}
        # The key of a lone stream's page can be worked out again, so it is the first to be left out.
        ranked = sorted(self._keys, key=lambda announced: -len(announced.incident["alerts"]))
        self._lasting = {key: _stream(still_open[one][0]) for one in ranked for key in self._keys[one]}
        self.pages = _first({**self.pages, **self._lasting})
        return outbox

    def _sent(self) -> None:
        self.pages = _first(self._lasting)

    def _find_loose(self) -> None:
        if self._loose:
            homes = {_stream(alert): one for one, own in self._news.open().items() for alert in own}
            for key in [key for key, stream in self._loose.items() if stream in homes]:
                self._keys.setdefault(homes[self._loose.pop(key)], []).append(key)

    def _key(self, incident: Incident) -> str:
        """The severity's rank and a hash of the first alert, unlike the key of any page that may be open."""
        first = min((alert["since"], alert["topic"], alert["key"]) for alert in incident["alerts"])
        used = {key for keys in self._keys.values() for key in keys} | self._loose.keys()
        key = ""
        while not key or key in used:
            key = f"{SEVERITIES.index(incident['severity'])}{_digest(self._app, *first, key)}"
        return key


def _named(key: str) -> str:
    return f"driftwire-{key}"


def _first(pages: dict[str, str]) -> dict[str, str]:
    return dict(list(pages.items())[:MOST_STORED])


def _stream(alert: Alert) -> str:
    return _digest(alert["topic"], alert["key"])


def _digest(*parts: str) -> str:
    return base64.b32encode(hashlib.sha256(repr(parts).encode()).digest()).decode().lower()[:9]
