"""Assets and siblings on Kafka."""

import json
import sys
from collections import Counter

import pytest

from tests.conftest import soak
from tests.harness import machines, telemetry
from tests.harness.cluster import until

WEEK = 1008  # readings that are 10 minutes apart
# A join that is crowded sooner, so that a week of these few sensors needs flow control.
CRAMPED = [
    sys.executable,
    "-c",
    "from driftwire.agents.detect import join; join.CROWDED_VALUES = 1000\n"
    "from driftwire.pipeline.cli import main; main()",
]


def records_of(topics, names, start=0, end=2**63):
    """Those of these topics from one reading's time to another's."""
    first, last = ((telemetry.START + 600 * index) * 10**9 for index in (start, end))
    return telemetry.records((name, r) for name in names for r in topics[name] if first <= r.time < last)


def settled(app, *workers):
    def shares():
        return [worker.ready().metric("partitions", stage="detect") for worker in workers]

    until(lambda: min(found := shares()) and sum(found) == app.config.kafka.partitions, "an assignment")


@pytest.mark.parametrize(("seed", "workers_after"), [(1, 1), soak(2, 2)])
def test_a_week_of_skew_two_workers_a_kill_and_a_resize_give_the_events_of_replay(app, seed, workers_after):
    settings, topics = machines.plant(app.topic(""), 300 + WEEK, seed)
    settings["profiles"] = {name: profile | {"grace": 1} for name, profile in settings["profiles"].items()}
    app.configure(**settings)
    app.create_topics(*topics, partitions=2)
    behind = [app.topic(name) for name in ("pumps-heat", "turbines-wind", "inverters-1")]
    ahead = sorted(topics.keys() - set(behind))
    app.produce(records_of(topics, behind, 0, 300))
    # Until this transaction ends, nobody can read their last week.
    slow = app.producer(**{"transactional.id": app.name, "transaction.timeout.ms": 400_000})
    slow.init_transactions()
    slow.begin_transaction()
    for topic, key, value in records_of(topics, behind, 300):
        slow.produce(topic, value, key)
    slow.flush()
    app.produce(records_of(topics, ahead, 0, 300 + WEEK // 2))

    first, second = app.start(command=CRAMPED), app.start(command=CRAMPED)
    settled(app, first, second)
    until(lambda: first.metric("paused_partitions") + second.metric("paused_partitions"), "flow control")
    app.produce(records_of(topics, ahead, 300 + WEEK // 2))
    app.configure(**settings | {"profiles": {"groups": {}}})
    refused = app.start()
    assert refused.process.wait(120) == 1 and "run `driftwire resize 4`" in refused.log
    app.configure(**settings)
    first.kill()
    second.stop()
    # It replays the killed worker's entries, so it must release rows at the same offsets.
    assert app.run("resize", 3, command=CRAMPED).returncode == 0

    app.configure(kafka={"partitions": 3}, **settings)
    settled(app, *(app.start(command=CRAMPED) for _ in range(workers_after)))
    slow.commit_transaction()
    expected = telemetry.replayed(app.config, [(t, reading) for t, own in topics.items() for reading in own])
    app.drain()
    until(lambda: not telemetry.differences(app.events(), expected)["lost"], "the last rows", 60)
    app.drain()
    telemetry.assert_same(app.events(), expected)
    assert {e["topic"] for e in expected if e["type"] == "confirmed"} >= {"pumps", "turbines"}


@pytest.mark.soak  # tests/agents/test_join.py has the same restart, step by step
def test_an_asset_is_added_by_a_rolling_restart_and_siblings_by_a_resize(app):
    flow, heat, inverters = (app.create(name) for name in ("pumps.flow", "pumps.heat", "inverters"))
    sources = [
        {"topics": inverters, "tags": "{site}/{unit}", "profile": "groups"},
        {"topics": app.topic("*")},
    ]
    assets = {"pumps": {"from": [{"topic": app.topic("pumps.{field}"), "key": "{unit}"}]}}
    keys = [f"north/{number}" for number in range(4)]
    pumps = machines.apart(machines.whole_records(["p1"], ["flow", "heat"], 800), app.topic("pumps.{field}"))
    readings = pumps + [(inverters, record) for record in machines.whole_records(keys, ["power"], 800)]

    def configure(groups=None, **more):
        profiles = {"default": {"grace": 1}, "groups": {"grace": 1, **(groups or {})}}
        app.configure(sources=sources, profiles=profiles, **more)

    def produce(start, end):
        app.produce(
            telemetry.records(r for r in readings if start <= r[1].time // 10**9 - telemetry.START < end)
        )
        app.drain()

    def open_alerts():
        alerts = {(e["topic"], e["key"]): e["state"] for e in app.events("alert")}
        return {stream for stream, state in alerts.items() if state == "open"}

    def counts():
        lines = app.run("control", "unmute", "*", "--json").stdout.splitlines()
        return {(e["topic"], e["key"]): e["index"] + 1 for e in map(json.loads, lines)}

    configure()
    old = app.start()
    produce(0, 700)
    groups = {(inverters, key) for key in keys}
    until(lambda: open_alerts() == {(flow, "p1"), *groups}, "the alerts")
    configure(assets=assets)
    new = app.start()
    settled(app, old, new)
    old.stop()
    produce(700, 750)
    until(lambda: open_alerts() == groups, "the member's alert to end")
    new.stop()

    configure({"siblings": {"by": "site"}}, assets=assets)
    refused = app.start()
    assert refused.process.wait(120) == 1 and "run `driftwire resize 4`" in refused.log
    assert app.run("resize", 4).stdout.startswith("moved ")
    last = app.start()
    produce(750, 800)
    until(lambda: last.metric("readings_total") >= 250, "the last readings")
    until(lambda: counts() == {("pumps", "p1"): 100, **dict.fromkeys(groups, 800)}, "every reading", 30)
    said = Counter((e["topic"], e["key"]) for e in app.events("reconfigured") if e["reason"] == "config")
    assert said[flow, "p1"] == said[heat, "p1"] == max(said.values()) == 1
    assert open_alerts() <= groups and "too small" not in last.log
