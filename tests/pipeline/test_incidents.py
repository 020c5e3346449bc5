"""Folding alerts into incidents, and what a person is told of them."""

import random

import pytest

from driftwire.pipeline.alerts.board import Board
from driftwire.pipeline.alerts.cost import Cost
from driftwire.pipeline.alerts.incidents import incidents
from driftwire.pipeline.alerts.news import News
from driftwire.pipeline.forwarding.notify import worded
from driftwire.pipeline.forwarding.postable import of_alert
from tests.harness.alerts import alert, resolved, taken


def summaries(alerts):
    return [incident["summary"] for incident in incidents(alerts)]


def test_alerts_that_began_together_and_look_alike_are_one_incident_in_any_order():
    alerts = [
        *(alert(f"shift{n}", at=n, size=2 + n % 3) for n in range(20)),
        *(alert(f"quiet{n}", at=n, field=None, site="east") for n in range(5)),
        alert("dead", size=80),
        alert("later", at=7200),
        alert("other way", direction="down", size=2.5),
        alert("muted") | {"muted": True},
        resolved(alert("over")),
    ]
    assert summaries(alerts) == [
        "dead: flow changed",
        "5 streams with site=east went silent",
        "20 streams: flow rose",
        "later: flow changed",
        "other way: flow changed",
    ]
    assert incidents(random.Random(1).sample(alerts, len(alerts))) == incidents(alerts)


def test_a_shared_tag_joins_different_fields_but_no_change_with_a_silence():
    alerts = [alert("a", line="1"), alert("b", field="temp", line="1"), alert("c", field=None, line="1")]
    assert summaries([*alerts, alert("d", field="level", line="2")]) == [
        "c: no reading",
        "2 streams with line=1: flow rose, temp rose",
        "d: level changed",
    ]


def test_a_board_keeps_each_streams_last_word_and_counts_what_is_no_alert():
    board = Board()
    board.take([alert("a"), alert("b"), None, {"type": "alert"}, resolved(alert("a")), alert("b", size=30)])
    assert [(key, one["severity"]) for (_, key), one in board.alerts.items()] == [("b", "critical")]
    assert board.unreadable == 2


def test_a_person_hears_when_an_incident_opens_gets_worse_and_is_over():
    news, some = News(), [alert(f"s{n}") for n in range(6)]

    def told(*alerts):
        news.take(alerts)
        return [(message.what, message.incident["severity"]) for message in news.messages()]

    assert told(*some[:3]) == [("opened", "minor")]
    assert told(*some[3:]) == told(alert("brief", field="temp"), resolved(alert("brief"))) == []
    assert told(*(alert(one["key"], size=9) for one in some)) == [("worse", "major")]
    assert told(*map(resolved, some[:5])) == []
    assert told(resolved(some[5])) == [("ended", "major")]


def test_an_incident_is_taken_when_all_its_alerts_are_and_that_never_pages():
    news, (a, b) = News(), [alert(key, size=9) for key in "ab"]

    def told(*alerts):
        news.take(alerts)
        return [(message.what, *message.notes) for message in news.messages()]

    assert told(a, b) == [("opened",)]
    assert told(taken(a, "one")) == []
    assert told(taken(b, "two")) == [("taken", "one", "two")]
    assert told(taken(b, "two") | {"summary": "still"}) == []
    assert told(taken(b, "three")) == [("taken", "three")]
    assert told(*(taken(alert(f"s{n}", size=9)) for n in range(30))) == []
    assert told(alert("a", size=25)) == [("worse",)]  # its acknowledgement has lapsed

    news = News()
    assert told(taken(a, "early")) == [("taken", "early")]
    assert told(b) == [("opened",)]
    assert told(resolved(b), taken(alert("a"))) == [("taken",)]
    assert told(a) == [("worse",)]


@pytest.mark.parametrize(
    ("reasons", "title", "kind"),
    [
        (["recovered", "resumed"], "Resolved (recovered, resumed)", "success"),
        (["accepted"], "Accepted as the new normal", "info"),
        (["expected"], "Marked as expected", "info"),
        (["expired"], "Expired", "info"),
        (["recovered", "accepted"], "Closed (recovered, accepted)", "info"),
    ],
)
def test_only_a_recovery_is_worded_and_coloured_as_one(reasons, title, kind):
    news, alerts = News(), [alert(reason) for reason in reasons]
    news.take(alerts)
    news.messages()
    news.take(resolved(one) | {"reason": one["key"]} for one in alerts)
    shown, _, colour = worded(*news.messages(), "")
    assert (shown.partition(":")[0], colour) == (title, kind)


def test_alertmanager_is_told_why_an_alert_ended():
    def notes(**members):
        return of_alert(alert("a") | members, "app", "", 0).annotations

    assert "reason" not in notes()
    assert notes(state="resolved", reason="accepted")["reason"] == "accepted"
    assert notes(muted=True).items() >= {"reason": "muted", "summary": "muted: flow changed"}.items()


@pytest.mark.parametrize(
    ("name", "active"),
    [
        ("<!channel> <@U1> @everyone", ["<", "@", "!"]),
        ("[pay](http://evil.test) www.evil.test", ["[", "://", ".test"]),
        ("*b* _i_ `c` ~s~ :fire: &amp;", ["*", "_", "`", "~", ":fire", "&"]),
        ("two\nlines\u202e", ["\nlines", "\u202e"]),
    ],
)
def test_a_sensors_name_is_only_text_in_a_chat(name, active):
    news = News()
    news.take([alert(name, field=name)])
    title, body, _ = worded(*news.messages(), "http://127.0.0.1:8480/")
    text, link = body.rsplit("\n", 1)
    assert [mark for mark in active if mark in title + text] == []
    news.take([taken(alert(name, field=name), name)])
    title, body, kind = worded(*news.messages(), "")
    assert (title[:6], body[:5], kind) == ("Taken:", "Note:", "info")
    assert [mark for mark in active if mark in title + body.rsplit("\n", 1)[0]] == []
    assert set(link.partition("key=")[2]) <= set("%.-0123456789ABCDEFUabcdefghijklmnopqrstuvwxyz")


def test_the_cost_counts_each_alert_once_at_its_worst():
    def said(key, state, severity):
        return {"type": "alert", "topic": "t", "key": key, "state": state, "severity": severity}

    cost = Cost()
    cost.add([said("a", "open", "minor"), said("a", "open", "critical"), said("b", "open", "major")])
    cost.add([said("a", "open", "minor"), said("a", "resolved", "minor"), said("a", "open", "minor")])
    assert cost.lines(14 * 86400 * 10**9) == [
        "alerts: 3 (critical 1, major 1, minor 1) in 14 days",
        "alerts a week: 1.5 (critical 0.5, major 0.5, minor 0.5)",
        "noisiest streams: t/a (2), t/b (1)",
    ]
    assert "extrapolated from under a week" in cost.lines(3600 * 10**9)[1]
    assert "no rate a week" in cost.lines(0)[0]
