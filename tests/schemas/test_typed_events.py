import json
import re
import typing
from datetime import UTC, datetime

import pytest

from driftwire import Event, parse_event
from driftwire.schemas import events, typed_events
from tests.harness.cluster import ROOT

EXAMPLE = re.search(r"```json\n(.*?)```", (ROOT / "docs/events.md").read_text(), re.DOTALL)[1]


def changed(**members):
    return json.dumps(json.loads(EXAMPLE) | members)


@pytest.mark.parametrize("data", [EXAMPLE, EXAMPLE.encode(), memoryview(EXAMPLE.encode())])
def test_members_are_attributes_and_times_are_datetimes(data):
    event = parse_event(data)
    assert (event.type, event.fields[0].direction, event.fields[0].after) == ("confirmed", "down", 30.9)
    assert event.time == datetime(2026, 3, 1, 11, 25, 23, tzinfo=UTC)
    assert (event.time - event.change_time).seconds == 22
    assert event.state is None


def test_every_published_member_is_declared():
    published = {name for kind in typing.get_args(events.Event) for name in kind.__annotations__}
    assert published == Event.model_fields.keys()
    assert events.FieldChange.__annotations__.keys() == typed_events.FieldChange.model_fields.keys()
    assert events.Command.__annotations__.keys() == typed_events.Command.model_fields.keys()


def test_nanoseconds_are_cut_to_microseconds():
    assert parse_event(changed(time="2026-03-01T11:25:23.123456789Z")).time.microsecond == 123456


def test_unknown_members_kinds_and_types_pass():
    event = parse_event(changed(colour="red", fields=[{"name": "a", "kind": "wobble", "hertz": 3}]))
    assert (event.colour, event.fields[0].kind, event.fields[0].hertz) == ("red", "wobble", 3)
    event = parse_event('{"type": "forecast", "time": "2026-03-01T00:00:00Z", "value": 3.5, "days": 2}')
    assert (event.type, event.time.year, event.value, event.days, event.key) == (
        "forecast",
        2026,
        3.5,
        2,
        None,
    )


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"\xff", "is JSON"),
        ("[1]", "with a `type`"),
        (changed(time="noon"), "confirmed event: time"),
        (changed(fields=[{"name": "a"}]), "fields.0.kind"),
    ],
)
def test_what_is_no_event_is_refused_with_its_cause(data, problem):
    with pytest.raises(ValueError, match=problem):
        parse_event(data)
