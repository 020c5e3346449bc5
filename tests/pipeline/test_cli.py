"""The command line, with no broker."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

from driftwire.detectors.methods.registry import METHODS
from driftwire.pipeline import cli
from driftwire.pipeline.demo.show import show_fleet
from driftwire.pipeline.inspection.assets import propose
from driftwire.schemas.config import Config
from driftwire.schemas.readings import Reading
from tests.harness import machines, plant, telemetry
from tests.harness.cluster import environment


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(1).normal(32, 0.2, 3000) - 2 * (np.arange(3000) >= 2500)
    (tmp_path / "pump.csv").write_text("flow\n" + "".join(f"{value:.3f}\n" for value in values))
    errors = np.random.default_rng(1).random(3000) < np.where(np.arange(3000) >= 2500, 0.9, 0.2)
    (tmp_path / "errors.csv").write_text("wrong\n" + "".join(f"{error:d}\n" for error in errors))

    def run(*arguments):
        return cli.run(list(arguments)), *capfd.readouterr()

    return run


def confirmations(out):
    return [event for event in map(json.loads, out.splitlines()) if event["type"] == "confirmed"]


def test_inspect_proposes_an_asset_that_check_shows_and_replay_joins_across_files(run, tmp_path):
    records = machines.whole_records(["north/p1", "north/p2"], ["flow", "heat"], 900)
    for name, own in ("early", records[:900]), ("late", records[900:]):
        rows = sorted((f"{r.key}/{field}", r.time // 10**6, v) for r in own for field, v in r.values.items())
        (tmp_path / f"{name}.csv").write_text(
            "key,time,value\n" + "".join("{},{},{}\n".format(*row) for row in rows)
        )
    status, out, err = run("inspect", "early.csv", "--topic", "scada")
    assert status == 0 and "asset: the keys end in flow" in err
    assert "assets" not in yaml.safe_load(out)
    (tmp_path / "topics.yaml").write_text(out.replace("# ", ""))
    assert yaml.safe_load(run("check")[1])["assets"]["machines"] == {
        "from": [{"topic": "scada", "key": "{site}/{unit}/{field}"}],
        "key": "{site}/{unit}",
        "profile": "default",
    }
    status, out, _ = run(
        "replay", "late.csv", "early.csv", "--topic", "scada", "--json", "--report", "r.html"
    )
    whole = Config.model_validate({"sources": [{"topics": "machines", "tags": "{site}/{unit}"}]})
    expected = telemetry.replayed(whole, [("machines", record) for record in records])
    telemetry.assert_same(list(map(json.loads, out.splitlines())), expected)
    assert status == 0 and (tmp_path / "r.html").exists()
    assert "no reading fits an asset's `from`" in run("replay", "pump.csv")[2]


@pytest.mark.parametrize(
    ("keys", "topics", "pattern", "is_sure"),
    [
        ([""], ["s.p1.flow", "s.p1.heat", "other"], {"topic": "s.{unit}.{field}"}, True),
        ([""], ["s.flow", "s.heat"], {"topic": "s.{field}"}, False),
        (["p1.flow", "p1.heat"], ["t"], {"topic": "t", "key": "{unit}.{field}"}, False),
        (["north/pump-1", "north/pump-2", "south/pump-1", "south/pump-2"], ["t"], None, None),
        (["north/kiln", "north/mill", "south/press", "south/oven"], ["t"], None, None),
    ],
)
def test_which_names_suggest_an_asset(keys, topics, pattern, is_sure):
    found = propose(Config(), topics[0], [Reading(key, 0, {"value": 1}) for key in keys], topics)
    assert ((found.pattern, found.is_sure) if found else (None, None)) == (pattern, is_sure)


def test_replay_prints_one_episode_as_json_or_as_a_table(run):
    status, out, _ = run("replay", "pump.csv", "--json")
    (confirmed,) = confirmations(out)
    episode = [
        e["type"] for e in map(json.loads, out.splitlines()) if e.get("episode") == confirmed["episode"]
    ]
    assert (status, episode) == (0, ["warning", "confirmed", "reconfigured"])
    assert (confirmed["topic"], confirmed["key"], confirmed["change_time"]) == (
        "pump",
        "",
        "1970-01-01T00:41:40Z",
    )
    assert confirmed["fields"][0]["direction"] == "down"
    assert confirmed["summary"] in run("replay", "pump.csv")[1]


def test_the_table_tells_a_spike_a_fault_and_its_recovery_apart(run, tmp_path):
    lines = (telemetry.as_json(reading) for _, reading in telemetry.spike_and_short_fault("t"))
    (tmp_path / "t.jsonl").write_bytes(b"\n".join(lines))
    rows = run("replay", "t.jsonl")[1].splitlines()
    spike, fault, recovery = (row for row in rows if row.split()[1] in ("spike", "confirmed"))
    assert re.search(r"spike .* flow spiked from .* \(critical, at reading 400\)$", spike)
    assert re.search(r"flow fell from .* \(since \S+, reading 700\)$", fault)
    assert re.search(r"flow rose back from .* \(recovered at \S+, reading 760\)$", recovery)


def test_the_demo_counts_neither_a_spike_nor_a_recovery_as_a_false_alarm(capfd):
    show_fleet(telemetry.replayed(Config(), telemetry.spike_and_short_fault("t", "pump-01")), "by replay")
    out = capfd.readouterr().out
    assert "False alarms: 1." in out
    assert "Spikes, which page nobody: 1. On pump-01, flow spiked" in out


@pytest.mark.parametrize("kind", METHODS)
def test_each_method_runs_bare(run, kind):
    status, out, _ = run(
        "replay", "errors.csv" if kind == "spc" else "pump.csv", "--json", "--detector", kind
    )
    assert status == 0
    assert any(event["index"] >= 2500 and event["detectors"] == [kind] for event in confirmations(out))


def test_a_profile_is_chosen_by_topic_or_by_name(run, tmp_path):
    (tmp_path / "topics.yaml").write_text(
        "sources: [{topics: [up.*], profile: up}]\nprofiles: {up: {direction: up}}"
    )
    for options, count in ((), 1), (("--topic", "up.1"), 0), (("--profile", "up"), 0):
        assert len(confirmations(run("replay", "pump.csv", "--json", *options)[1])) == count


def test_what_check_prints_is_a_config_with_the_defaults_filled_in(run):
    status, out, _ = run("check")
    shown = Config.model_validate(yaml.safe_load(out))
    assert (status, shown.kafka, shown.output_topics) == (0, Config().kafka, Config().output_topics)
    assert shown.profiles == Config().profiles
    assert "false_alarm_every: 1000000" in out
    assert "accept_after" not in out


def test_check_says_what_naming_detectors_changes(run, tmp_path):
    profile = {"detectors": ["ici", "modl"], "accept_after": "2d"}
    (tmp_path / "topics.yaml").write_text(yaml.safe_dump({"profiles": {"default": profile}}))
    _, out, _ = run("check")
    assert "every statistical confirmation needs an alarm of one of them (ici, modl)" in out.splitlines()[0]
    assert "accept_after: 2d" in out


def test_check_prints_dates_bounds_and_durations_so_that_they_read_back(run, tmp_path):
    config = {"profiles": {"default": plant.PROFILE}}
    (tmp_path / "topics.yaml").write_text(yaml.safe_dump(config))
    shown = Config.model_validate(yaml.safe_load(run("check")[1]))
    assert shown.profiles == Config.model_validate(config).profiles


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("replay missing.csv", "missing.csv"),
        ("replay pump.csv --profile defalt", "did you mean 'default'"),
        ("replay pump.csv --detector adwn", "did you mean 'adwin'"),
        ("replay pump.csv --detector ici:gamma", "TYPE:param=value"),
        ("replay pump.csv --detector ici:gamma=-1", "gamma"),
        ("replay pump.csv --detector spc", "only 0 and 1"),
        ("check --config missing.yaml", "cannot read missing.yaml"),
        ("check --config bad.yaml", "bad.yaml: profiles.default.detectors[0]: ici has no parameter 'gama'"),
        ("send pump.csv --topic a/b", "not a valid topic name"),
        ("send missing.csv --topic sensors.a", "missing.csv"),
        ("worker --http 8080", "HOST:PORT"),
        ("control profile pump-7", "profile NAME KEY"),
        ("control mute pump-7 --for ever", "not a duration"),
    ],
)
def test_bad_usage_exits_2_with_its_cause(run, tmp_path, arguments, message):
    (tmp_path / "bad.yaml").write_text("profiles: {default: {detectors: [{type: ici, gama: 2}]}}")
    status, _, err = run(*arguments.split())
    assert status == 2
    assert message in err
    assert "Traceback" not in err


def test_escapes_in_keys_and_fields_stay_text(run, tmp_path):
    values = np.loadtxt(tmp_path / "pump.csv", skiprows=1)
    lines = (json.dumps({"key": "\x1b[2J\n\x9b", "values": {"\x1b]0;x\x07\u202e": v}}) + "\n" for v in values)
    (tmp_path / "evil.jsonl").write_text("".join(lines))
    _, out, err = run("replay", "evil.jsonl")
    assert "\\x1b[2J\\n" in out
    assert "\\x1b]0;x" in out
    assert (out + err).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import driftwire.pipeline.cli", {"numpy", "numba", "pydantic", "aiokafka", "faust"}),
        (
            "import driftwire.pipeline.runners.replay, driftwire.pipeline.console.file_input, "
            "driftwire.pipeline.console.printing",
            {"aiokafka", "faust"},
        ),
    ],
)
def test_light_commands_import_nothing_heavy(statement, unwanted):
    script = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True).split()
    assert not unwanted.intersection(loaded)
