"""Sparkplug B, as pysparkplug's copy of the specification's definitions writes it."""

import numpy as np
import pytest
from pysparkplug import DataType
from pysparkplug._protobuf.sparkplug_b_pb2 import Payload

from driftwire.agents.ingest.step import Ingest
from driftwire.schemas import aliases
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import Source
from tests.agents.log import ORIGIN, Partition, rules, tick
from tests.schemas.formats.decoding import TEN, decode, readings, reason

MS = TEN // 10**6
KEY = "plant/edge/p7"


def message(kind, *metrics, second=0, **settings):
    value = Payload(timestamp=MS + second * 1000, metrics=metrics).SerializeToString()
    return readings(value, f"spBv1.0/plant/{kind}/edge/p7".encode(), format="sparkplug", **settings)


def resolved(table, *messages, now=0):
    return [reading for _, reading in table.resolve(Readings.of("t", [r for m in messages for r in m]), now)]


def test_types_quality_templates_and_times():
    found = message(
        "DDATA",
        {"name": "small", "datatype": DataType.INT8, "int_value": 251},
        {"name": "wide", "datatype": DataType.INT16, "int_value": 2**32 - 5},
        {"name": "long", "datatype": DataType.INT64, "long_value": 2**64 - 5},
        {"name": "count", "datatype": DataType.UINT32, "int_value": 2**32 - 5},
        {"name": "on", "datatype": DataType.BOOLEAN, "boolean_value": False},
        {"name": "when", "datatype": DataType.DATETIME, "long_value": MS},
        {"name": "text", "datatype": DataType.STRING, "string_value": "12"},
        {"name": "gone", "is_null": True, "double_value": 0},
        {"name": "bad", "double_value": 0, "properties": {"keys": ["Quality"], "values": [{"int_value": 0}]}},
        {"name": "bdSeq", "long_value": 1},
        {
            "name": "motor",
            "datatype": 19,
            "template_value": {"metrics": [{"name": "amps", "float_value": 2.5}]},
        },
        {"name": "small", "timestamp": MS - 1, "datatype": DataType.INT8, "int_value": 1},
    )
    values = {"small": -5, "wide": -5, "long": -5, "count": 2**32 - 5, "on": 0, "motor/amps": 2.5}
    assert found == [Reading(KEY, TEN - 10**6, {"small": 1}), Reading(KEY, TEN, values)]


@pytest.mark.parametrize(
    "topic", ["spBv1.0/plant/DCMD/edge/p7", "spBv1.0/plant/NDEATH/edge", "spBv1.0/STATE/scada"]
)
def test_commands_deaths_and_states_are_no_readings(topic):
    value = Payload(metrics=[{"name": "setpoint", "double_value": 1}]).SerializeToString()
    assert decode(value, topic.encode(), format="sparkplug") == ([], None)


def test_the_topic_may_be_in_a_header():
    value = Payload(metrics=[{"name": "v", "double_value": 1}]).SerializeToString()
    headers = {"mqtt.topic": b"spBv1.0/plant/NDATA/edge"}
    assert readings(value, headers=headers, format="sparkplug")[0].key == "plant/edge"


def birth(*names, second=0, **settings):
    metrics = [{"name": name, "alias": alias, "datatype": DataType.INT16} for alias, name in enumerate(names)]
    return message("DBIRTH", *metrics, second=second, **settings)


def data(second, *values):
    metrics = [{"alias": alias, "int_value": value} for alias, value in enumerate(values)]
    return message("DDATA", *metrics, second=second)


@pytest.mark.parametrize("birth_first", [True, False])
def test_aliases_get_their_names_and_types_whichever_comes_first(birth_first):
    table, messages = aliases.Aliases(), [birth("temp", "flow", fields="temp"), data(1, 65535, 3)]
    found = [r for one in messages[:: 1 if birth_first else -1] for r in resolved(table, one)]
    assert found == [Reading(KEY, TEN + 10**9, {"temp": -1})]
    assert table.give_up(10**9) == []


def test_a_late_reading_keeps_the_names_of_its_own_time():
    found = resolved(aliases.Aliases(), birth("temp"), birth("flow", second=5), data(4, 1), data(6, 2))
    assert [reading.values for reading in found] == [{"temp": 1}, {"flow": 2}]


@pytest.mark.parametrize(
    ("births", "second", "is_renamed"),
    [
        ([("ab", DataType.UINT16, 0)], 1, True),
        ([("ab", DataType.UINT16, 0), ("cd", DataType.UINT16, 5)], 6, True),
        ([("ab", DataType.UINT16, 0), ("cd", DataType.UINT16, 5)], 4, False),
        ([("ab", DataType.INT16, 0)], 1, False),
        ([("ab", DataType.STRING, 0)], 1, False),
        ([("aa", DataType.UINT16, 0)], 1, False),
        ([("a", DataType.UINT16, 0)], 1, False),
        ([], 1, False),
    ],
)
def test_series_are_renamed_whole_only_where_that_gives_the_same(births, second, is_renamed):
    slow, quick = aliases.Aliases(), aliases.Aliases()
    for names, datatype, at in births:
        metrics = [{"name": name, "alias": alias, "datatype": datatype} for alias, name in enumerate(names)]
        born = Readings.of("t", message("DBIRTH", *metrics, second=at))
        assert quick.renamed(born, 0) is None
        assert quick.resolve(born, 0) == slow.resolve(born, 0)
    sent = Readings.of("t", [*data(second, 65535, 3), *data(9, 4)])
    renamed = quick.renamed(sent, 7)
    assert (renamed is not None) == is_renamed
    assert (list(renamed.rows()) if renamed else quick.resolve(sent, 7)) == slow.resolve(sent, 7)
    assert quick == slow


def test_readings_with_no_birth_are_given_up_in_time_or_for_room(monkeypatch):
    monkeypatch.setattr(aliases, "HELD_VALUES", 2)
    table = aliases.Aliases()
    assert resolved(table, data(1, 1), data(2, 2), data(3, 3)) == []
    assert [reading.values for _, reading in table.give_up(0)] == [{"alias 0": 3}]
    assert len(table.give_up(aliases.HELD_MS)) == 2
    assert table.streams == {}


def test_names_and_held_readings_are_exact_through_restarts():
    levels = np.random.default_rng(1).normal(500, 5, 400) + 60 * (np.arange(400) >= 300)
    metrics = [[{"alias": 3, "int_value": round(level)}] for level in levels]
    metrics.insert(50, [{"name": "temp", "alias": 3, "datatype": DataType.INT16}])
    kinds = ["DBIRTH" if "name" in some[0] else "DDATA" for some in metrics]
    records = [
        (
            n,
            f"spBv1.0/plant/{kind}/edge/p7".encode(),
            Payload(timestamp=MS + n, metrics=some).SerializeToString(),
            0,
        )
        for n, (kind, some) in enumerate(zip(kinds, metrics, strict=True))
    ]
    records.append((401, b"spBv1.0/plant/DDATA/edge/unborn", *records[0][2:]))
    step, source = Ingest(1), Source(topics="*", format="sparkplug")
    entries = [
        step.pack(
            [step.decode([(ORIGIN, len(records[n : n + 40]))], source, Records.of(records[n : n + 40]))]
        )[0]
        for n in range(0, 402, 40)
    ]
    steady, restarted, found = Partition(rules()), Partition(rules()), []
    for some in [*entries, [tick(0)]]:
        after = 31 if some == [tick(0)] else 0
        found += (events := restarted.apply(*some, after=after))
        assert events == steady.apply(*some, after=after)
        restarted.restart()
    (change,), (letter,) = (
        [event for event in found if event["type"] == t] for t in ("confirmed", "rejected")
    )
    assert (change["key"], change["fields"][0]["name"], change["change_index"]) == (KEY, "temp", 300)
    assert (letter["key"], letter["reason"]) == ("plant/edge/unborn", aliases.NO_NAME)


def test_limits():
    topic, nested = b"spBv1.0/plant/NDATA/edge", {"name": "v", "double_value": 1}
    wide = Payload(metrics=[nested | {"name": f"m{n}"} for n in range(513)])
    assert "limit on fields" in reason(wide.SerializeToString(), topic, format="sparkplug")
    for _ in range(33):
        nested = {"name": "t", "template_value": {"metrics": [nested]}}
    assert "limit on nesting" in reason(
        Payload(metrics=[nested]).SerializeToString(), topic, format="sparkplug"
    )
