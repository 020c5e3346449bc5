import json
from pathlib import Path

import pytest

from driftwire.schemas.readings import Reading
from tests.schemas.formats.decoding import STAMP_NS, TEN, decode, readings, reason

VECTORS = Path(__file__).parents[4] / "shared" / "vectors" / "senml"
# The "now" that is built into the published forms.
NOW = {"ex7": 1_499_109_309_000}
USUAL_NOW = 1_498_780_179_000


def test_base_fields_carry_forward_until_replaced():
    pack = [
        {"bn": "a/", "bt": TEN // 10**9, "bu": "Cel", "bv": 10, "bs": 100},
        {"n": "x", "v": 1, "unknown": 1},
        {"n": "x", "v": 2, "u": "%RH", "t": 0.25},
        {"bn": "b", "s": 5, "t": 1},
        {"n": "1", "vb": True, "t": 2},
        {"n": "2", "vs": "text"},
    ]
    assert readings(pack, format="senml") == [
        Reading("a/x", TEN, {"Cel": 11}),
        Reading("a/x", TEN + 250_000_000, {"%RH": 12}),
        Reading("b", TEN + 10**9, {"sum": 105}),
        Reading("b1", TEN + 2 * 10**9, {"Cel": 1}),
    ]


def test_small_times_are_relative_to_the_record_and_the_pack_is_put_in_order():
    pack = [{"n": "a", "v": 1, "t": time} for time in (2**28 - 1, 0, -5, 2**28)]
    expected = [2**28 * 10**9, STAMP_NS - 5 * 10**9, STAMP_NS, STAMP_NS + (2**28 - 1) * 10**9]
    assert [reading.time for reading in readings(pack, format="senml")] == expected


@pytest.mark.parametrize(
    ("pack", "why"),
    [
        ({"n": "a", "v": 1}, "array of objects"),
        ([{"n": "a", "v": 1}, {"n": "a", "v": 1, "x_": 0}], "must be understood"),
        ([{"n": "a", "v": 1, "bver": 11}], "version 11"),
        ([{"n": "a", "v": 1, "bver": 5}, {"n": "a", "v": 1, "bver": 6}], "mixes SenML versions"),
        ([{"n": "a", "v": "1"}], "`v` cannot be '1'"),
        ([{"v": 1}], "not a SenML name"),
        ([{"n": "-a", "v": 1}], "not a SenML name"),
        ([{"n": "a b", "v": 1}], "not a SenML name"),
        ([{"n": "a", "v": 1, "vb": True}], "exactly one value"),
        ([{"n": "a"}], "exactly one value"),
        ([{"n": "a", "vs": "text"}], "no number in it"),
    ],
)
def test_refusals(pack, why):
    assert why in reason(pack, format="senml")


@pytest.mark.parametrize(
    ("names", "settings", "key"),
    [
        ({"bn": "/3303/0/", "n": "5700"}, {}, "dev-1/3303/0/5700"),
        ({"n": "temperature"}, {}, "dev-1/temperature"),
        ({"bn": "urn:dev:ow:10e2073a01080063:", "n": "temp"}, {}, "urn:dev:ow:10e2073a01080063:temp"),
        ({"n": "pump-7"}, {}, "pump-7"),
        ({"bn": "room/", "n": "temp"}, {"key": "$key"}, "dev-1/room/temp"),
        ({"n": "temperature"}, {"key": []}, "temperature"),
    ],
)
def test_the_record_s_key_goes_before_a_name_that_has_no_device(names, settings, key):
    assert readings([names | {"v": 1}], b"dev-1", format="senml", **settings)[0].key == key


def test_a_bad_entry_does_not_spoil_the_pack():
    found, why = decode([{"n": "?", "v": 1}, {"n": "a", "v": 2}], format="senml")
    assert found == [Reading("a", STAMP_NS, {"value": 2})]
    assert why.startswith("item 1")


@pytest.mark.skipif(not VECTORS.is_dir(), reason="the examples of RFC 8428 are not beside the checkout")
@pytest.mark.parametrize("example", [f"ex{n}" for n in range(1, 13)])
def test_the_examples_of_the_rfc_resolve_as_published(example):
    published = json.loads((VECTORS / f"{example}.gen.resolved.json").read_bytes())
    expected = [
        Reading(
            entry["n"],
            round(entry["t"] * 1000) * 10**6,
            {entry.get("u", "value"): entry.get("v", entry.get("vb"))},
        )
        for entry in sorted(published, key=lambda entry: entry["t"])
        if "vs" not in entry
    ]
    pack = (VECTORS / f"{example}.json").read_bytes()
    assert readings(pack, stamp=NOW.get(example, USUAL_NOW), format="senml") == expected
