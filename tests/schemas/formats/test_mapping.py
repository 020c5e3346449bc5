"""A source's paths: arrays, compound keys, headers, JSON in strings, quality and zones."""

import json

import pytest
from pydantic import ValidationError

from driftwire.schemas import limits
from driftwire.schemas.readings import Reading
from driftwire.schemas.source import Source
from driftwire.schemas.times import parse_time
from tests.schemas.formats.decoding import STAMP_NS, TEN, decode, readings, reason

BATCH = {
    "id": "gateway",
    "time": TEN,
    "supply": 24,
    "points": [{"id": "a", "v": 1, "t": 5}, {"id": "b", "v": 2}],
}


@pytest.mark.parametrize("each", ["points[*]", "points", "$.points.*"])
def test_paths_reach_the_element_first_and_then_the_record(each):
    found = readings(BATCH, each=each, key=["$.id", "id"], fields=["v", "supply"])
    assert found == [
        Reading("gateway/a", TEN, {"v": 1, "supply": 24}),
        Reading("gateway/b", TEN, {"v": 2, "supply": 24}),
    ]


def test_paths_may_be_spelled_from_the_record_and_the_element_s_numbers_are_the_default():
    found = readings(BATCH, each="points[*]", key="points[*].id", time="points[*].t")
    assert found == [Reading("a", 5 * 10**9, {"v": 1}), Reading("b", STAMP_NS, {"v": 2})]


@pytest.mark.parametrize(
    ("document", "settings"),
    [
        (
            {"series": [{"tags": {"n": "a"}, "points": [[1, "1.5"], [2, "2.5"]]}]},
            {"each": "series[*].points[*]", "key": "tags.n", "time": "[0]", "fields": "[1]"},
        ),
        (
            {"key": "a", "at": [1, 2], "value": [1.5, 2.5]},
            {"each": "at[*]", "time": "at[*]", "fields": "value[*]"},
        ),
        ({"a": [{"ts": 1, "value": 1.5}, {"ts": 2, "value": 2.5}]}, {"each": "[*][*]", "key": "$name"}),
        (
            [{"key": "a", "body": json.dumps({"rows": [{"ts": n, "value": n + 0.5}]})} for n in (1, 2)],
            {"each": "body.rows"},
        ),
        ([{"key": "a", "ts": n, "value": n + 0.5} for n in (1, 2)], {"each": "[*]"}),
    ],
)
def test_nested_arrays_columns_named_members_and_json_in_a_string(document, settings):
    assert readings(document, **settings) == [Reading("a", n * 10**9, {"value": n + 0.5}) for n in (1, 2)]


def test_an_empty_array_is_no_fault_and_a_missing_one_is():
    assert decode({"points": []}, each="points") == ([], None)
    assert reason({"pts": [1]}, each="points") == "it has no array at points[*]"


def test_the_key_can_come_from_a_header_or_from_inside_the_record_s_key():
    given = {"record_key": b'{"site": "north"}', "headers": {"device.id": b"p7"}}
    assert readings("1", key=["$key.site", "$headers.device.id"], **given)[0].key == "north/p7"
    assert readings("1", key="$headers.other", **given)[0].key == '{"site": "north"}'
    assert readings("1", key=[], **given)[0].key == ""
    assert readings({"time": "soon", "v": 1}, time="$timestamp")[0].time == STAMP_NS


def test_a_bad_value_is_left_out_in_silence():
    flags = [True, "Good_LocalOverride", None, False, "Bad", "Uncertain"]
    document = [{"v": n, "q": flag} for n, flag in enumerate(flags)]
    assert [reading.values for reading in readings(document, quality="q")] == [{"v": 0}, {"v": 1}, {"v": 2}]


def test_a_numeric_quality_is_never_guessed():
    document = [{"v": 1, "q": 192}, {"v": 2, "q": 0}]
    assert "quality.good" in reason(document, quality="q")
    assert readings(document, quality={"path": "q", "good": 192}) == [Reading("", STAMP_NS, {"v": 1})]


def test_each_member_can_have_a_quality_of_its_own():
    document = {"tags": {"a.b": {"v": 1}, "c": {"v": 2, "q": "bad"}, "d": {"v": 3, "q": "good"}}}
    assert readings(document, fields="tags.*.v", quality="tags.*.q")[0].values == {"a.b": 1, "d": 3}
    assert decode({"tags": {"c": {"v": 2, "q": "bad"}}}, fields="tags.*.v", quality="tags.*.q") == ([], None)


@pytest.mark.parametrize(
    ("written", "sent", "expected"),
    [
        ("2026-03-01 11:00:00", "2026-03-01T10:00:01Z", "2026-03-01T10:00:00Z"),
        ("2026-03-01T11:00:00Z", "2026-03-01T10:00:01Z", "2026-03-01T11:00:00Z"),
        ("2026-03-01T11:00:00-01:00", "2026-03-01T10:00:01Z", "2026-03-01T12:00:00Z"),
        ("2026-10-25T02:30:00", "2026-10-25T00:30:02Z", "2026-10-25T00:30:00Z"),
        ("2026-10-25T02:30:00", "2026-10-25T01:30:02Z", "2026-10-25T01:30:00Z"),
    ],
)
def test_a_zone_applies_to_times_with_no_offset_and_the_record_settles_the_repeated_hour(
    written, sent, expected
):
    (found,) = readings({"time": written, "v": 1}, stamp=parse_time(sent) // 10**6, time_zone="Europe/Berlin")
    assert found.time == parse_time(expected)


def test_a_date_and_a_time_of_day_can_be_apart():
    assert readings({"d": "2026-03-01", "c": "10:00:00", "v": 1}, time=["d", "c"])[0].time == TEN


@pytest.mark.parametrize(("text", "number"), [("+71.2", 71.2), (".5\n", 0.5), ("-007.", -7)])
def test_bare_numbers_need_not_be_json(text, number):
    assert readings(text)[0].values == {"value": number}


def change_event(after, *fields):
    envelope = {"type": "struct", "fields": [{"field": "after", "type": "struct", "fields": list(fields)}]}
    return {
        "schema": envelope,
        "payload": {"before": None, "after": after, "source": {}, "op": "c", "ts_ms": 9},
    }


def test_debezium_s_row_is_read_with_its_types():
    event = change_event(
        {"at": "2026-03-01T11:00:00+01:00", "temp": {"scale": 1, "value": "Asg="}, "made": 18000, "shift": 5},
        {"field": "at", "type": "string", "name": "io.debezium.time.ZonedTimestamp"},
        {"field": "temp", "type": "struct", "name": "io.debezium.data.VariableScaleDecimal"},
        {"field": "made", "type": "int32", "name": "io.debezium.time.Date"},
        {"field": "shift", "type": "int64", "name": "io.debezium.time.MicroTime"},
    )
    assert readings(event) == [Reading("", TEN, {"temp": 71.2})]
    assert readings(event["payload"], fields="temp")[0].values == {"temp": 71.2}
    assert readings(event, fields="after.temp", time="after.at") == [Reading("", TEN, {"after.temp": 71.2})]
    assert decode(change_event(None)) == ([], None)


def test_a_lone_date_is_not_the_time():
    date = {"field": "calibrated_on", "type": "int32", "name": "org.apache.kafka.connect.data.Date"}
    envelope = {"schema": {"type": "struct", "fields": [date]}, "payload": {"calibrated_on": 18000, "v": 1}}
    assert readings(envelope) == [Reading("", STAMP_NS, {"v": 1})]


def test_limits_hold_inside_strings_and_for_what_elements_share():
    assert reason({"s": "[" * 40 + "1" + "]" * 40}, fields="s" + "[0]" * 40).startswith("no number")
    large = {"name": "x" * 400_000, "v": [1] * 10_000}
    assert "limit on values that elements share" in reason(large, each="v", key=["name", "name"])
    assert "limit on key length" in reason({"." * (limits.KEY_BYTES + 1): {"v": 1}}, each="*")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time_zone": "Europe/Berln"}, "did you mean Europe/Berlin"),
        ({"format": "influx", "each": "a"}, "`each` has no meaning"),
        ({"time": ["a", "b", "c"]}, "a date and a time of day"),
    ],
)
def test_bad_settings(given, message):
    with pytest.raises(ValidationError, match=message):
        Source(topics="t", **given)
