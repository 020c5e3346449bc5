"""Prints events: as JSON lines, or as a table for people."""

import csv
import io
import sys
from collections.abc import Iterable

from driftwire.pipeline.console import terminal
from driftwire.schemas.events import UNRECOVERED, Event, encode

_COLUMNS = "time", "type", "topic", "key", "index", "severity", "state", "change_time", "episode", "summary"
_ROW = "{:<{clock}}  {:<12}  {:<{width}}  {:>7}  {}"


def stream_of(event: Event) -> str:
    return f"{event['topic']}/{event['key']}" if event["key"] else event["topic"]


def story(event: Event) -> str:
    """An event's summary, and for a confirmation or a spike, when it began."""
    if event["type"] == "confirmed":
        since = "recovered at" if event.get("recovers") else "since"
        return f"{event['summary']} ({since} {event['change_time']}, reading {event['change_index']})"
    if event["type"] == "alert":
        if (said := UNRECOVERED.get(event["reason"] or "")) is not None:
            return f"{said}{', muted' * event['muted']}: {event['summary'].removeprefix(f'{said}: ')}"
        state = f"resolved ({event['reason']})" if event["reason"] else event["severity"]
        if (ack := event.get("acknowledged")) and not event["reason"]:
            state += f", taken ({ack['note']})" if ack["note"] else ", taken"
        return f"{state}{', muted' * event['muted']}: {event['summary']}"
    if event["type"] == "spike":
        return f"{event['summary']} ({event['severity']}, at reading {event['change_index']})"
    return event["summary"]


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula, so that gets an apostrophe before it."""
    if not isinstance(value, str):
        return value
    text = terminal.plain(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) else text


def write_csv(events: Iterable[Event]) -> None:
    """In UTF-8. A member that an event lacks is an empty cell."""
    sys.stdout.buffer.write(",".join(_COLUMNS).encode() + b"\r\n")
    for event in events:
        line = io.StringIO()
        csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(_cell(event.get(name)) for name in _COLUMNS)
        sys.stdout.buffer.write(line.getvalue().encode())


class Printer:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._widths = {"clock": 20, "width": 6}
        self._has_header = False

    def show(self, events: Iterable[Event]) -> None:
        events = list(events)
        if self._as_json:
            sys.stdout.buffer.write(b"".join(encode(event) + b"\n" for event in events))
            sys.stdout.buffer.flush()
        elif events:
            self._widths = {
                "clock": max(self._widths["clock"], *(len(event["time"]) for event in events)),
                "width": max(self._widths["width"], *(min(len(stream_of(event)), 40) for event in events)),
            }
            if not self._has_header:
                self._has_header = True
                terminal.say(_ROW.format("TIME", "EVENT", "STREAM", "READING", "SUMMARY", **self._widths))
            for event in events:
                index = "" if event["index"] is None else event["index"]
                cells = event["time"], event["type"], stream_of(event), index, story(event)
                terminal.say(_ROW.format(*cells, **self._widths))
