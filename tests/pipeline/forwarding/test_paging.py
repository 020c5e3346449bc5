"""Pages by key, on a stand-in for PagerDuty and Opsgenie."""

import asyncio
import random

import pytest

from driftwire.agents.kafka.group_offsets import Committed
from driftwire.pipeline.forwarding import notify, paging, retrying
from driftwire.pipeline.forwarding.pagers import PAGERS
from driftwire.pipeline.forwarding.paging import Paging
from driftwire.pipeline.forwarding.places import Place, place_of
from driftwire.pipeline.forwarding.services import services
from driftwire.schemas.errors import NewerFormat
from tests.harness.alerts import alert, resolved, taken
from tests.pipeline.forwarding.receivers import pager_urls, pages, webhook


def pager_of(url):
    (one,) = services(url)
    return PAGERS[type(one.plugin).__name__](one.plugin, one.url, one.name, one.fingerprint)


class Forwarder:
    """Does what the relay does, with its committed offset in `place`."""

    def __init__(self, url):
        self.url, self.topic, self.place = url, [], Place(0)
        self.restart()

    def restart(self, compacted=False):
        self.receiver = Paging(pager_of(self.url), "http://127.0.0.1:8480/", "app")
        assert self.receiver.endpoint.endpoint.url.host == "127.0.0.1"
        replaced = {one["key"] for one in self.topic[self.place.offset :] if compacted}
        last = {one["key"]: one for one in self.topic[: self.place.offset] if one["key"] not in replaced}
        stored = place_of(Committed(0, self.place.metadata()))
        self.receiver.recall([one for one in last.values() if one["state"] == "open"], stored.pages)

    def send(self, *alerts, commits=True):
        async def passed_on():
            async with self.receiver.endpoint:
                await self.receiver.deliver(self.topic[self.place.offset :])
                self.receiver.prepare()
                self.place = Place(self.place.offset, pages=self.receiver.pages)
                await self.receiver.tend()

        self.topic += alerts
        asyncio.run(passed_on())
        if commits:
            self.place = Place(len(self.topic), pages=self.receiver.pages)


@pytest.fixture(params=["pagerduty", "opsgenie"])
def paged(request, monkeypatch):
    monkeypatch.setattr(notify, "LULL_SECONDS", 0)
    monkeypatch.setattr(retrying, "FIRST_PAUSE", 0.001)
    answers = iter([400, 429])  # neither loses a page
    with webhook(lambda _: next(answers, 202)) as (url, requests):
        yield Forwarder(pager_urls(url)[request.param]), requests


def test_a_page_is_triggered_acknowledged_replaced_when_worse_and_resolved(paged):
    forwarder, requests = paged
    a, b, other = alert("a"), alert("b", at=1), alert("c" * 2000, field="temp")
    for alerts, states, notified in [
        ([taken(alert("known", field="rpm"))], [], 0),
        ([a, b, other], ["triggered"] * 2, 2),
        ([resolved(a), taken(b, "mine")], ["acknowledged", "triggered"], 2),
        ([taken(b, "still mine")], ["acknowledged", "triggered"], 2),
        ([alert("b", at=1, size=30)], ["triggered"] * 2, 3),
        ([resolved(b), resolved(other) | {"reason": "accepted"}], [], 3),
    ]:
        forwarder.restart()
        forwarder.send(*alerts)
        assert (pages(requests)[0], len(pages(requests)[1])) == (states, notified)


def test_a_crash_before_the_commit_or_compaction_neither_repeats_nor_strands_a_page(paged):
    forwarder, requests = paged
    a, earlier = alert("a", at=5), alert("earlier")
    forwarder.send(a, commits=False)
    forwarder.restart()
    forwarder.send(earlier)
    forwarder.topic += [a | {"summary": "more"}, earlier | {"summary": "more"}]
    forwarder.restart(compacted=True)
    forwarder.send()
    assert pages(requests) == (["triggered"], ["Minor: a: flow changed"])
    forwarder.send(brief := alert("brief", field="temp"), commits=False)
    forwarder.topic += map(resolved, [a, earlier, brief])
    forwarder.restart(compacted=True)
    forwarder.send()
    assert pages(requests)[0] == []


def test_more_pages_than_can_be_stored_are_still_resolved(paged):
    forwarder, requests = paged
    many = [alert(f"s{n}", field=f"f{n}") for n in range(paging.MOST_STORED + 5)]
    forwarder.send(*many)
    assert len(forwarder.place.metadata()) <= 4096
    forwarder.restart()
    forwarder.send(*map(resolved, many[::2]))
    assert len(pages(requests)[0]) == len(many[1::2])
    assert len(pages(requests)[1]) == len(many)


@pytest.mark.parametrize("paged", ["pagerduty"], indirect=True)
def test_whatever_happens_a_page_is_open_while_an_alert_waits_and_none_outlasts_them(paged):
    (forwarder, requests), chance, latest = paged, random.Random(1), {}
    for _ in range(200):
        key, notified = f"s{chance.randrange(5)}", len(pages(requests)[1])
        if key in latest and (draw := chance.random()) < 0.3:
            latest[key] = taken(latest[key])
            forwarder.send(latest[key])
            assert len(pages(requests)[1]) == notified
        elif key in latest and draw < 0.9:
            forwarder.send(resolved(latest.pop(key)))
        else:
            latest[key] = alert(key, chance.randrange(900), size=chance.choice([3, 7, 9, 25]))
            forwarder.send(latest[key], commits=chance.random() < 0.8)
        if forwarder.place.offset < len(forwarder.topic) or chance.random() < 0.2:
            forwarder.restart(compacted=chance.random() < 0.5)
            forwarder.send()
        is_waiting = any("acknowledged" not in one for one in latest.values())
        assert is_waiting <= bool(pages(requests)[0]) <= bool(latest)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("pagerduty://key@api", "https://events.pagerduty.com/v2/enqueue"),
        ("pagerduty://key@api?region=eu", "https://events.eu.pagerduty.com/v2/enqueue"),
        ("opsgenie://key/@one/@two", "https://api.opsgenie.com/v2/alerts"),
        ("opsgenie://key?region=eu", "https://api.eu.opsgenie.com/v2/alerts"),
    ],
)
def test_the_region_chooses_the_address(url, address):
    assert str(pager_of(url).endpoint.url) == address


@pytest.mark.parametrize(
    "url",
    [
        "slack://T1/B2/c3/#a/#b",
        "mailto://127.0.0.1?from=a@b.test&to=x@b.test,y@b.test",
        "ntfy://127.0.0.1/a/b",
    ],
)
def test_a_url_is_split_into_its_targets(url):
    one, other = services(url)
    assert (len(one.plugin), len(other.plugin)) == (1, 1)
    assert one.suffix != other.suffix


def test_the_stored_form_of_a_place():
    stored = '{"version":1,"history_end":9,"from_now":true,"pages":"1abcdefghijklmnopqr"}'
    assert place_of(Committed(3, stored)) == Place(3, 9, True, {"1abcdefghi": "jklmnopqr"})
    assert [place_of(Committed(3, other)) for other in ("", "[1]", "a tool's")] == [Place(3)] * 3
    with pytest.raises(NewerFormat):
        place_of(Committed(3, '{"version":2}'))


def test_the_log_says_why_an_incident_ended(paged, caplog):
    forwarder, _ = paged
    forwarder.send(alert("a"))
    with caplog.at_level("INFO", notify.log.name):
        forwarder.send(resolved(alert("a")) | {"reason": "accepted"})
    assert ": ended (accepted), " in caplog.text
    assert "resolved" not in caplog.text
