"""`events`, and the same filters on `tail`."""

import csv
import json
import subprocess
import time

import pytest

from driftwire.pipeline.cli import run
from driftwire.schemas.events import OUTPUT_OF, encode, record_key
from driftwire.schemas.times import format_time
from tests.harness.cluster import DRIFTWIRE, environment

RECENT = format_time((int(time.time()) - 600) * 10**9)
FORMULA = '=HYPERLINK("x"),\n'
EVENTS = [
    ("a", "confirmed", "pumps", "north/p1", "2026-03-01T10:00:00Z", {"severity": "major"}),
    ("b", "alert", "pumps", "north/p1", "2026-03-01T10:00:00.500Z", {"severity": "major"}),
    ("c", "silent", "pumps", "north/p10", "2026-03-02T00:00:00Z", {}),
    ("d", "spike", "fans", "f[1]", "2026-03-03T00:00:00Z", {"severity": "minor", "tags": {"site": "north"}}),
    ("e", "confirmed", "pumps", "south/p1", "2026-03-04T00:00:00Z", {"severity": "critical"}),
    ("f", "resumed", "fans", FORMULA, RECENT, {}),
]


@pytest.fixture
def listed(app, capfd):
    app.configure(sources=[{"topics": ["pumps"], "tags": "{site}/{unit}"}, {"topics": ["fans"]}])

    def listed(*arguments):
        status = run(["events", "--config", str(app.config_path), *arguments])
        return status, *capfd.readouterr()

    assert listed()[::2] == (1, f"error: the app {app.name} has no event topics on this cluster\n")
    topics = app.config.output_topics
    app.create_topics(*topics.values(), partitions=2)
    records = [(topics["confirmations"], b"north/p1", b"north/p1 is no event")]
    for name, kind, topic, key, when, more in reversed(EVENTS):
        about = {"id": name, "type": kind, "topic": topic, "key": key, "time": when, "index": 1}
        event = about | {"summary": "-1 is like north/p1", **more}
        records.append((topics[OUTPUT_OF[kind]], record_key(event), encode(event)))
    app.produce(records)
    return listed


def test_events_are_chosen_and_listed_in_order_of_time(app, listed):
    for filters, names in {
        (): "abcdef",
        ("north/p1",): "ab",
        ("north/*",): "abc",
        ("*p1", "--type", "confirmed"): "ae",
        ("f[1]",): "d",
        ("--topic", "fan?"): "df",
        ("--type", "silent,resumed", "--type", "spike"): "cdf",
        ("--severity", "major"): "abe",
        ("--tag", "site=north"): "abcd",
        ("--tag", "site=north", "--tag", "unit=p10"): "c",
        ("--since", "2026-03-02", "--until", "2026-03-04T01:00:00+01:00"): "cd",
        ("--since", "2h"): "f",
        ("nobody",): "",
    }.items():
        status, out, _ = listed("--json", *filters)
        assert (status, "".join(json.loads(line)["id"] for line in out.splitlines())) == (0, names), filters

    _, *rows = csv.reader(listed("--csv")[1].splitlines())
    assert (len(rows), rows[-1][3], rows[-1][-1]) == (6, '\'=HYPERLINK("x"),\\n', "'-1 is like north/p1")

    for wrong, said in {
        ("--since", "yesterday"): "like 2026-03-01",
        ("--since", "1h", "--until", "2h"): "--since must be before --until",
        ("--type", "alarm"): "'alarm' is not a type of event",
        ("--tag", "north"): "NAME=VALUE",
        ("--json", "--csv"): "not both",
    }.items():
        status, _, err = listed(*wrong)
        assert (status, said in err) == (2, True), err

    command = [*DRIFTWIRE, "tail", "south/*", "--since", "2026-01-01", "--json", "--config", app.config_path]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as tail:
        first = tail.stdout.readline()
        tail.terminate()
    assert json.loads(first)["id"] == "e"
