"""`inspect`, `replay` and `check` on files, and the recipes in the docs."""

import json
import re

import pytest
import yaml

from driftwire.pipeline import cli
from driftwire.pipeline.files import FileOptions, open_file
from driftwire.schemas.config import Config
from driftwire.schemas.formats import Record, decoder
from driftwire.schemas.source import Source
from tests.conftest import SHARED
from tests.harness.cluster import ROOT
from tests.schemas.survey.shapes import records, samples

EXPORTS = SHARED / "vectors" / "exports"
PAGE = (ROOT / "docs/formats.md").read_text(encoding="utf-8")


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for shape in ("flat", "uplink", "local-meter"):
        (tmp_path / f"{shape}.jsonl").write_bytes(b"\n".join(r.value for r in records(shape, samples(260))))
    return lambda *arguments: (cli.run(list(map(str, arguments))), *capfd.readouterr())


def changes(out):
    events = [event for event in map(json.loads, out.splitlines()) if event["type"] == "confirmed"]
    return [
        (event["key"], event["change_time"], [field["name"] for field in event["fields"]]) for event in events
    ]


def test_replay_guesses_and_says_what_a_worker_needs_unless_a_source_matches(run, tmp_path):
    _, _, err = run("replay", "flat.jsonl")
    assert """a worker's source needs: {key: "sensor_id"}""" in err
    assert "streams: 3;" in err
    (tmp_path / "topics.yaml").write_text("sources: [{topics: [flat]}]")
    _, _, err = run("replay", "flat.jsonl")
    assert "doubt: 3 sensors seem merged into one stream" in err
    assert "streams: 1;" in err


@pytest.mark.parametrize(
    "settings", [{}, {"key": "sensor_id"}, {"key": ["timestamp", "x"], "fields": "value"}]
)
def test_a_file_is_read_as_a_worker_with_the_same_source_reads_it(run, settings):
    source = Source(topics="t", **settings)
    with open_file("flat.jsonl", "t", FileOptions(), source) as reader:
        found = [reading for batch in reader for _, reading in batch.rows()]
    decode = decoder(source)
    assert found == [
        reading for record in records("flat", samples(260)) for reading in decode(record).readings
    ]


def test_the_config_that_inspect_prints_for_a_file_finds_its_change(run, tmp_path):
    status, out, err = run("inspect", "uplink.jsonl")
    assert status == 0
    assert "uplink_message.f_cnt (a sequence number)" in err
    assert re.search(r"pump-2: 260 from 2026-03-02T08:00:00Z to \S+\n +temp = 80[.\d]*, flow = [23]", err)
    (tmp_path / "topics.yaml").write_text(out)
    _, out, err = run("replay", "uplink.jsonl", "--json")
    assert "as a worker would" in err
    assert changes(out) == [("pump-1", "2026-03-02T11:02:00Z", ["temp"])]


def test_inspect_keeps_the_rest_of_the_config_but_prints_no_password(run, tmp_path):
    login = {"username": "me", "password": "hush"}
    config = {
        "app": "plant",
        "kafka": {"sasl": login},
        "sources": [
            {"topics": ["a"], "format": "avro", "registry": {"url": "http://127.0.0.1:1", **login}},
            {"topics": ["m*"], "profile": "meters", "start": "latest"},
        ],
        "profiles": {"meters": {"silent_after": "5m", "counters": ["x"]}},
    }
    (tmp_path / "topics.yaml").write_text(yaml.safe_dump(config))
    (tmp_path / "m.csv").write_text("time,kWh\n" + "".join(f"{n},{n * n / 7}\n" for n in range(50)))
    _, out, err = run("inspect", "m.csv")
    printed = Config.model_validate(yaml.safe_load(out))
    assert "hush" not in out + err
    assert (printed.app, printed.kafka.sasl.password_env) == ("plant", "DRIFTWIRE_SASL_PASSWORD")
    assert [(source.topics, source.start) for source in printed.sources][::2] == [
        (("m",), "latest"),
        (("m*",), "latest"),
    ]
    profile = printed.profiles[printed.sources[0].profile]
    assert (profile.silent_after, profile.counters) == (300, ("x", "kWh"))


def test_escapes_in_paths_stay_text_and_read_back(run, tmp_path):
    name = "\x1b[2J\u202e\x85é"
    (tmp_path / "evil.jsonl").write_text(
        "".join(json.dumps({name: {"v": n % 3 / 2}}) + "\n" for n in range(9))
    )
    _, out, err = run("inspect", "evil.jsonl")
    assert (out + err).replace("\n", "").isprintable()
    assert yaml.safe_load(out)["sources"][0]["fields"] == [name]


def test_a_stream_with_no_key_can_be_named(tmp_path):
    (tmp_path / "a.csv").write_text("key,x\n,1.5\nb,2.5\n")
    with open_file(str(tmp_path / "a.csv"), "t", FileOptions(stream="pump-7")) as reader:
        assert [reading.key for batch in reader for _, reading in batch.rows()] == ["pump-7", "b"]


def test_check_warns_of_a_profile_that_nothing_uses(run, tmp_path):
    assert run("check")[2] == ""
    (tmp_path / "topics.yaml").write_text(
        "sources: [{topics: a, profile: used}]\nprofiles: {used: , spare: }"
    )
    status, _, err = run("check")
    assert (status, re.findall("no source uses the profile (\\w+)", err)) == (0, ["spare"])


@pytest.mark.skipif(not EXPORTS.is_dir(), reason="the exports are not beside the checkout")
@pytest.mark.parametrize("twin", sorted(path.name for path in EXPORTS.glob("*.clean.csv")) or [None])
def test_an_export_gives_its_clean_twin_s_events(twin, capfd):
    (export,) = set(EXPORTS.glob(twin.replace("clean.csv", "*"))) - {EXPORTS / twin}
    (status, found, err), (_, wanted, summary) = (
        (cli.run(["replay", str(path), "--json"]), *capfd.readouterr()) for path in (export, EXPORTS / twin)
    )

    def unnamed(out):  # a twin has names that its export does not
        events = map(json.loads, out.splitlines())
        return sorted((e["type"], e["time"], [f.get("after") for f in e.get("fields", ())]) for e in events)

    assert (status, unnamed(found)) == (0, unnamed(wanted))
    assert changes(wanted)
    assert re.search(r"streams: \d+;", summary)[0] in err


RECIPES = re.findall(r"^\| `([{\[].*?)` \| `(\{.*?\})` \| `(.*?)` \|$", PAGE, re.MULTILINE)


@pytest.mark.parametrize(("value", "settings", "expected"), RECIPES)
def test_a_recipe_gives_the_readings_that_the_page_says(value, settings, expected):
    decode = decoder(Source(topics="t", **yaml.safe_load(settings)))
    found, reason = decode(Record(b"k", value.encode(), 0, {"device": b"p7"}))
    assert reason is None
    said = (f"{r.key}: {' '.join(f'{name}={value:g}' for name, value in r.values.items())}" for r in found)
    assert "; ".join(said) == expected


def test_the_page_begins_with_inspect_and_shows_what_it_prints(run, tmp_path):
    record, shown = re.search(r"```json\n(.*?)```.*?```yaml\n(.*?)```", PAGE, re.DOTALL).groups()
    (tmp_path / "uplinks.json").write_text(record)
    assert run("inspect", "uplinks.json")[1] == shown
    assert len(RECIPES) == len(re.findall(r"^\| `[{\[]", PAGE, re.MULTILINE)) > 0
    for config in re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL):
        assert Config.model_validate(yaml.safe_load(config)).sources


def test_replay_counts_recoveries_apart_from_changes(run):
    _, out, err = run("replay", ROOT / "examples/pumps.csv", "--json")
    assert len(changes(out)) == 3
    assert "confirmed changes: 2, and 1 back to normal\n" in err


def test_only_inspect_says_how_a_source_would_find_a_tables_key(run, tmp_path):
    rows = (f"{1_800_000_000 + n},s{n % 2},{n % 7}.5\n" for n in range(40))
    (tmp_path / "table.csv").write_text("time,sensor,temp\n" + "".join(rows))
    assert 'add to the source: {key: "sensor"}' in run("inspect", "table.csv")[2]
    _, _, err = run("replay", "table.csv")  # it reads a file as `send` does
    assert "key: sensor" in err
    assert "source" not in err


@pytest.mark.parametrize("command", [["inspect", "flat.jsonl"], ["check"]])
def test_a_printed_config_spells_its_durations(run, tmp_path, command):
    profile = {"silent_after": "1h", "maintenance": [{"start": "2026-03-01 02:00", "for": "90m"}]}
    (tmp_path / "topics.yaml").write_text(yaml.safe_dump({"profiles": {"default": profile}}))
    printed = yaml.safe_load(run(*command)[1])["profiles"]["default"]
    assert (printed["silent_after"], printed["maintenance"][0]["for"]) == ("1h", "90m")
