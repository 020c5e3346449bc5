"""Sparkplug's sessions, and other sources that report by exception, through both steps."""

import gc
import json
import weakref

import numpy as np
import pytest
from pysparkplug import DataType

from driftwire.agents.detect.sessions import PATIENCE_MS, rows
from driftwire.agents.detect.sessions.last_values import LastValues
from driftwire.agents.ingest.step import Ingest
from driftwire.agents.routing import Router
from driftwire.pipeline.runners.replay import Replay
from driftwire.schemas import aliases, log
from driftwire.schemas.config import Config
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.readings import Reading, Readings
from tests.agents.log import ORIGIN, Partition, command, repartition, tick
from tests.harness import telemetry
from tests.harness.sparkplug import PUMP, START_MS, WHOLE_STORY, EdgeNode, pump, story, whole_session


class App:
    def __init__(self, partitions=1, profile=None, source=None, **more):
        source = {"topics": ["sensors.*"], "format": "sparkplug", **(source or {})}
        self.config = Config.model_validate(
            {"sources": [source], "profiles": {"default": profile or {}}, **more}
        )
        self.partitions = [Partition(self.config.rules) for _ in range(partitions)]
        self.offset, self.events, self.rows = 0, [], []

    def send(self, *messages):
        step = Ingest(len(self.partitions), router=Router.of(self.config.rules))
        records = Records.of((self.offset + n, *message) for n, message in enumerate(messages))
        self.offset += len(records)
        packed = step.pack([step.decode([(ORIGIN, len(records))], self.config.sources[0], records)])
        return self._apply(lambda number: packed.get(number, ()), 0)

    def wait(self, seconds):
        return [event for _ in range(seconds) for event in self._apply(lambda _: [tick(0)], 1)]

    def _apply(self, entries, after):
        events = []
        for number, partition in enumerate(self.partitions):
            partition.detect.watch.listener = lambda readings, _: self.rows.extend(
                r for _, r in readings.rows()
            )
            events += partition.apply(*entries(number), after=after)
        self.events += events
        return events

    def seconds_and_values(self):
        return [((row.time // 10**6 - START_MS) / 1000, row.values) for row in self.rows]

    def resize(self, count):
        old, self.partitions = self.partitions, [Partition(self.config.rules) for _ in range(count)]
        for partition, detect in zip(
            self.partitions, repartition([p.detect for p in old], count), strict=True
        ):
            partition.detect, partition.now = detect, old[0].now


def test_a_whole_session_however_it_is_batched_restored_and_resized(monkeypatch):
    random = np.random.default_rng(1)
    messages, whole, cut = whole_session(random), App(), App(3)
    whole.send(*messages)
    assert story(whole.events) == WHOLE_STORY
    assert all(row.values.keys() == PUMP.keys() and row.values["temp"] < 0 for row in whole.rows)
    alerts = {e["key"]: e["state"] for e in whole.events if e["type"] == "alert"}
    assert set(alerts.values()) == {"resolved"}

    monkeypatch.setattr(rows, "MOST_ROWS", 7)
    monkeypatch.setattr("driftwire.agents.detect.sessions.MOST_CACHED_BYTES", 2000)
    while messages:
        count = int(random.choice([1, 30, 200]))
        cut.send(*messages[:count])
        messages = messages[count:]
        cut.partitions[random.integers(len(cut.partitions))].restart()
        if random.random() < 0.2:
            cut.resize(int(random.integers(2, 5)))
    assert sorted(cut.rows, key=lambda row: row[:2]) == sorted(whole.rows, key=lambda row: row[:2])
    telemetry.assert_same(cut.events, whole.events)


def test_ever_new_mixes_of_fields_give_the_same_rows_with_few_bindings(monkeypatch):
    types = {f"m{n}": DataType.INT16 for n in range(12)}
    node, random, messages = EdgeNode({"p1": types}), np.random.default_rng(3), []
    for second in range(600):
        if second % 300 == 0:  # which deals the aliases afresh
            messages += node.birth(second, {"p1": dict.fromkeys(types, 0)})
        names = random.choice(list(types), random.integers(1, 8), replace=False).tolist()
        late = 5 * (random.random() < 0.03)
        messages.append(node.data(second - late, "p1", {name: int(random.integers(-9, 9)) for name in names}))

    def run():
        app = App()
        for start in range(0, len(messages), 20):
            app.send(*messages[start : start + 20])
        return app.rows, len(app.partitions[0].detect.sessions._table.bindings)

    found, bindings = run()
    monkeypatch.setattr(LastValues, "combine", lambda *_: None)
    expected, without = run()
    assert found == expected
    assert bindings < without / 4


def one_flow(app, count=400, **options):
    node, random = EdgeNode({"p1": {"flow": DataType.DOUBLE}}, **options), np.random.default_rng(2)
    app.send(*node.birth(0, {"p1": {"flow": 30.0}}))
    app.send(*(node.data(second, "p1", {"flow": random.normal(30, 1)}) for second in range(1, count)))
    return node


def test_a_value_that_is_sent_once_is_confirmed_by_the_clock_and_so_is_its_return():
    node = one_flow(app := App())
    app.send(node.data(400, "p1", {"flow": 0.0}))
    assert story(app.wait(30)) == {"p1": ["flow down"]}
    app.send(*(node.data(second, "p1", {"flow": 30 + second % 3 - 1.0}) for second in range(431, 600)))
    assert [e["reason"] for e in app.events if e["type"] == "alert"][-1] == "recovered"
    assert [row.time for row in app.rows] == sorted(row.time for row in app.rows)


def test_a_pause_in_a_backlog_is_filled_when_the_next_message_comes():
    node = one_flow(app := App())
    assert story(app.send(node.data(400, "p1", {"flow": 0.0}), node.data(500, "p1", {"flow": 0.1}))) == {
        "p1": ["flow down"]
    }


def test_a_lost_node_does_not_look_stuck_before_its_death_is_noticed():
    node = one_flow(app := App())
    app.wait(90)
    assert [e["type"] for e in app.send(node.death(490))] == ["silent", "alert"]
    app.wait(100)
    assert (len(app.rows), story(app.events)) == (400, {"p1": ["silent"]})


def test_held_values_do_not_keep_a_stream_from_falling_silent():
    one_flow(app := App(profile={"silent_after": PATIENCE_MS // 1000 + 10}), 50)
    assert story(app.wait(PATIENCE_MS // 1000 + 40)) == {"p1": ["silent"]}
    assert 55 < len(app.rows) < 62


def test_a_command_or_new_rules_leave_a_dead_devices_alert_open():
    node = one_flow(app := App(), 20)
    app.send(node.device_death(20, "p1"))
    other = App(profile={"direction": "up"}).config.rules
    events = app.partitions[0].apply(command("unmute", "*"), log.pack(other))
    assert not [event for event in events if event.get("state") == "resolved"]


def test_a_mute_delays_the_silence_of_a_death():
    node = one_flow(app := App(), 20)
    app.partitions[0].apply(command("mute", "*", 5))
    assert story(app.send(node.device_death(20, "p1")) + app.wait(3)) == {}
    assert story(app.wait(5)) == {"p1": ["silent"]}


@pytest.mark.parametrize("is_reborn", [False, True])
@pytest.mark.parametrize("order", ["BXD", "BDX", "XBD", "XDB", "DBX", "DXB"])
@pytest.mark.parametrize("death", ["device", "node"])
def test_births_data_and_deaths_may_be_read_in_any_order_of_their_partitions(death, order, is_reborn):
    node, values = EdgeNode({"p1": PUMP}), {"flow": 1.0, "temp": -2, "setpoint": -7}
    kinds = {"B": node.birth(0, {"p1": values})}
    kinds["D"] = [node.data(second, "p1", {"flow": float(second)}) for second in range(1, 20)]
    kinds["X"] = [node.death(20) if death == "node" else node.device_death(20, "p1")]
    if is_reborn:
        kinds["B"] += node.birth(30, {"p1": values})
        kinds["D"] += [node.data(31, "p1", {"flow": 31.0})]
    app = App()
    for kind in order:
        app.send(*kinds[kind])
    app.wait(3)
    assert story(app.events).get("p1", ["resumed"])[-1] == ("resumed" if is_reborn else "silent")
    assert {*range(1, 20)} <= {row.values["flow"] for row in app.rows}


def test_a_node_whose_clock_is_far_behind_kafkas_is_reborn():
    node = one_flow(app := App(), 20)
    key, will, _ = node.death(20)
    app.send((key, will, START_MS + 10**9))
    app.send(*node.birth(30, {"p1": {"flow": 30.0}}))
    app.wait(3)
    assert story(app.events) == {"p1": ["silent", "resumed"]}


def test_readings_that_wait_for_their_grace_do_not_undo_a_death():
    node = one_flow(app := App(profile={"grace": "2s"}), 20)
    app.wait(3)
    app.send(node.data(20, "p1", {"flow": 30.0}), node.device_death(21, "p1"))
    app.wait(4)
    assert (len(app.rows), story(app.events)) == (21, {"p1": ["silent"]})


@pytest.mark.parametrize("by_alias", [False, True])
@pytest.mark.parametrize("birth_first", [False, True])
def test_datatypes_come_from_the_birth(by_alias, birth_first):
    sent = {
        "INT8": -5,
        "INT16": -300,
        "INT32": -70_000,
        "INT64": -9,
        "UINT32": 2**32 - 5,
        "UINT64": 2**64 - 2048,
    }
    node = EdgeNode({"p1": {name: DataType[name] for name in sent}}, by_alias=by_alias)
    messages = [node.birth(0, {"p1": dict.fromkeys(sent, 0)}), [node.data(1, "p1", sent)]]
    app = App()
    for some in messages[:: 1 if birth_first else -1]:
        app.send(*some)
    assert dict(app.seconds_and_values())[1] == sent


def test_nulls_history_and_rebirths_end_or_leave_what_is_held():
    node, app = EdgeNode({"p1": PUMP}), App()
    app.send(*node.birth(0, {"p1": {"flow": 1.0, "temp": 2, "setpoint": 3}}))
    app.send(
        node.data(1, "p1", {"flow": 99.0}, is_historical=True),
        node.data(2, "p1", {"temp": 4}),
        node.data(3, "p1", {"flow": None, "temp": 5}),
        node.data(4, "p1", {"flow": 6.0}),
        node.device_birth(5, "p1", {"temp": 7}),
    )
    assert app.seconds_and_values() == [
        (0, {"flow": 1, "temp": 2, "setpoint": 3}),
        (2, {"flow": 1, "temp": 4, "setpoint": 3}),
        (3, {"temp": 5, "setpoint": 3}),
        (4, {"flow": 6, "temp": 5, "setpoint": 3}),
        (5, {"temp": 7}),
    ]
    assert app.partitions[0].detect.watch.counts["late"] == 1


def test_without_holding_readings_stay_as_they_were_sent_and_deaths_still_count():
    node, app = EdgeNode({"p1": PUMP}), App(source={"by_exception": False})
    app.send(*node.birth(0, {"p1": pump(np.random.default_rng(0))}))
    app.send(node.data(1, "p1", {"temp": -4}), node.device_death(2, "p1"))
    assert (app.seconds_and_values()[1:], story(app.events)) == ([(1, {"temp": -4})], {"p1": ["silent"]})


def test_a_reading_with_no_birth_becomes_a_dead_letter():
    node, app = EdgeNode({"p1": PUMP}), App()
    app.send(node.data(1, "p1", {"flow": 1.0}))
    app.partitions[0].restart()
    assert [e["reason"] for e in app.wait(31)] == [aliases.NO_NAME]


def as_json(readings):
    return [(None, telemetry.as_json(reading), 0) for reading in readings]


def timed(*rows):
    return [Reading("m", (START_MS + second * 1000) * 10**6, values) for second, values in rows]


def test_any_source_may_report_by_exception_and_replay_agrees():
    noise = np.random.default_rng(3).normal(20, 1, (600, 2)).round(2).tolist()
    sent = timed(
        *[
            (n, {"a": a, "b": b} if n < 400 else {"a": a} | {"b": 0.0} if n == 400 else {"a": a})
            for n, (a, b) in enumerate(noise)
        ]
    )
    app = App(source={"format": "json", "by_exception": True})
    assert story(app.send(*as_json(sent))) == {"m": ["b down"]}
    telemetry.assert_same(app.events, list(Replay(app.config).run([Readings.of(ORIGIN.topic, sent)])))


def test_a_duration_spaces_the_rows_and_one_wrong_date_is_outlived():
    app = App(source={"format": "json", "by_exception": "10s"})
    app.send(*as_json(timed((0, {"a": 1, "b": 2}), (30, {"a": 3}), (10**8, {"a": 4}))))
    app.send(*as_json(timed(*[(second, {"a": 5}) for second in (31, 32, 33, 34)])))
    seconds = [(second, len(values)) for second, values in app.seconds_and_values()]
    assert seconds == [(0, 2), (10, 2), (20, 2), (30, 2), (10**8, 2), (31, 1), (32, 1), (33, 2), (34, 2)]


def test_held_fields_are_limited_and_wide_rows_are_rationed():
    app = App(source={"format": "json", "by_exception": True})
    wide = dict.fromkeys(map(str, range(512)), 1)
    (letter,) = app.send(*as_json(timed((0, wide), (1, {"more": 1}), *[(n, {"0": n}) for n in range(2, 34)])))
    assert ("512 fields per stream" in letter["reason"], json.loads(letter["value"])["values"]) == (
        True,
        {"more": 1},
    )
    assert sum(len(row.values) == 512 for row in app.rows) == 3


def test_what_is_held_goes_with_its_stream():
    one_flow(app := App(profile={"expire_after": "10s"}), 5)
    (partition,) = app.partitions
    assert partition.detect.sessions.is_used
    for _ in range(3):
        partition.apply(tick(0), after=3600)
    assert not partition.detect.sessions.is_used


def test_a_partition_that_is_given_up_is_freed_without_the_collector():
    one_flow(app := App(), 5)
    app.wait(1)
    watch = weakref.ref(app.partitions[0].detect.watch)
    gc.disable()
    try:
        app.partitions.clear()
        assert watch() is None
    finally:
        gc.enable()


def test_the_pauses_within_one_record_are_limited():
    app, wide = App(profile={"ignore": ["*"]}, source={"format": "json", "by_exception": "1s"}), range(256)
    readings = timed((0, dict.fromkeys(map(str, wide), 1)), *[(900 * n, {"0": n}) for n in range(1, 300)])
    (partition,), step = app.partitions, Ingest(1)
    records = Records.of([(0, None, b"[%s]" % b",".join(map(telemetry.as_json, readings)), 0)])
    partition.apply(*step.pack([step.decode([(ORIGIN, 1)], app.config.sources[0], records)])[0])
    assert partition.detect.watch.counts["readings"] == 300 + 512_000 // 256


def test_an_assets_members_are_held_and_follow_it_through_a_resize():
    assets = {"line": {"from": [{"topic": "sensors.a", "key": "plant/{unit}/{field}"}]}}
    node, app = EdgeNode({"p1": PUMP, "p2": PUMP}), App(3, assets=assets)
    values = {"flow": 1.0, "temp": -2, "setpoint": -3}
    app.send(*node.birth(0, {"p1": values, "p2": values}))
    app.resize(4)
    app.send(node.data(1, "p1", {"temp": -4}), node.data(1, "p2", {"flow": 5.0}))
    for partition in app.partitions:
        partition.detect.end()
    held = {f"{device}.{name}": value for device in ("p1", "p2") for name, value in values.items()}
    assert app.seconds_and_values() == [(0, held), (1, held | {"p1.temp": -4, "p2.flow": 5})]
