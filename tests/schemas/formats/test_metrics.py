"""Line protocol, Telegraf's JSON and Prometheus samples."""

import pytest

from driftwire.schemas.readings import Reading
from tests.schemas.formats.decoding import STAMP_NS, TEN, decode, readings, reason


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (f"cpu,z=1,a=2 x=1.5,y=-3i,z=4u {TEN + 1}", ("cpu,a=2,z=1", TEN + 1, {"x": 1.5, "y": -3, "z": 4})),
        ("m a=t,b=FALSE,c=1.e+2,d=NaN\r\n", ("m", STAMP_NS, {"a": 1, "b": 0, "c": 100})),
        (r"my\ m\,x,t\ k=a\ b,p=C:\dir f\=\,=1 -5", (r"my m,x,p=C:\dir,t k=a b", -5, {"f=,": 1})),
        ('m s="a \\"b\\", x=9 1\nnext y=2\\\\",v=1 7', ("m", 7, {"v": 1})),
        ('# note\n\n  "m",t="q" v=1 7\n', ('"m",t="q"', 7, {"v": 1})),
        (r"cpu,host=two\\ words value=42 7", (r"cpu,host=two\ words", 7, {"value": 42})),
        (r"m,dir=C:\\ v=1 7", (r"m,dir=C:\\", 7, {"v": 1})),
        (f"m a={42:030}i,b=-{0:030}i,c={1:030}u {7:030}", ("m", 7, {"a": 42, "b": 0, "c": 1})),
        (b'm s="\xff",v=1 7', ("m", 7, {"v": 1})),
    ],
)
def test_line_protocol(line, expected):
    assert readings(line, b"host", format="influx") == [Reading(*expected)]


def test_tags_that_differ_give_keys_that_differ():
    one, two = readings("m,a=1,b=2 v=1\nm,a=1\\,b\\=2 v=1", format="influx")
    assert one.key != two.key


def test_a_bad_line_does_not_spoil_its_neighbours():
    found, why = decode('a v=1 1\nb v=1x 2\nc v="open 3\nd v=4 4\ne s="x"y', format="influx", time_unit="s")
    assert found == [Reading("a", 10**9, {"v": 1}), Reading("d", 4 * 10**9, {"v": 4})]
    assert why.startswith("line 2: the field 'v' is '1x'")
    assert why.endswith("(and 2 more in this record)")


@pytest.mark.parametrize(
    "line", ["m", "m v=", "m,t v=1", "m v=1 1.5", "m v=-1u", "m v=NaN", "m v=1 " + "9" * 19]
)
def test_bad_line_protocol(line):
    assert reason(line, format="influx").startswith("line 1: ")


def test_fields_select_and_other_measurements_pass_quietly():
    assert readings("a x=1,y=2 1\nb z=3 1", format="influx", fields="y") == [Reading("a", 1, {"y": 2})]


METRIC = {
    "fields": {"n": 30, "s": "x"},
    "name": "disk",
    "tags": {"p": "/", "host": "a b"},
    "timestamp": 1772359200,
}


def test_telegraf_json_alone_and_in_batches_has_the_key_of_line_protocol():
    expected = readings(f"disk,p=/,host=a\\ b n=30i {TEN}", format="influx")
    assert readings(METRIC, format="telegraf-json") == expected
    batch = [METRIC | {"timestamp": TEN // 10**6}, METRIC | {"fields": {}}, METRIC]
    assert readings({"metrics": batch}, format="telegraf-json") == expected * 2


def test_a_telegraf_metric_with_empty_fields_does_no_harm():
    assert decode(METRIC | {"fields": {}}, format="telegraf-json") == ([], None)
    assert reason(METRIC | {"fields": {"s": None}}, format="telegraf-json") == "no number in it"


def test_both_of_telegraf_s_formats_pass_over_text():
    assert decode('system,host=a uptime_format="3 days" 1', format="influx") == ([], None)
    assert decode(METRIC | {"fields": {"uptime_format": "3 days"}}, format="telegraf-json") == ([], None)
    metric = METRIC | {"fields": {"serial": "12345", "n": 1}}
    assert readings(metric, format="telegraf-json")[0].values == {"n": 1}
    assert readings(metric, format="telegraf-json", fields="serial")[0].values == {"serial": 12345}


def test_prometheus():
    labels = {"__name__": "up", "job": "db", "instance": "a:9100", "empty": ""}
    sample = {"timestamp": "2026-03-01T10:00:00Z", "value": "0.5", "name": "up", "labels": labels}
    assert readings(sample, format="prometheus") == [
        Reading("up,instance=a:9100,job=db", TEN, {"value": 0.5})
    ]
    for value in ("NaN", "+Inf"):
        assert "no number in it" in reason(sample | {"value": value}, format="prometheus")
