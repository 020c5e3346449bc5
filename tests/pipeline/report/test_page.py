"""`replay --report`, in Chromium."""

import csv
import json
import re

import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from playwright.sync_api import expect

from driftwire.pipeline.cli import driftwire
from driftwire.schemas.errors import UsageError
from tests.harness import plant, telemetry
from tests.pipeline.web.tools import HOSTILE, HOSTILE_SHOWN, chromium, opened


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "driftwire.pipeline.console.terminal.set_up_logging", lambda *_: None
    )  # it would outlast the test
    return tmp_path


def write(name, header, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return name


def stepped(fields=2, length=1000):
    """Noise, with a fall at reading 600 in the last field."""
    values = np.random.default_rng(3).normal(30, 1, (length, fields))
    values[600:, -1] -= 6
    return values.round(3).tolist()


def replay(*arguments, report="out.html"):
    command = ["replay", *map(str, arguments), "--json", "--report", report]
    result = CliRunner().invoke(driftwire, command, catch_exceptions=False)
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def report(browser, folder):
    return lambda **options: opened(browser, (folder / "out.html").as_uri(), **options)


def indices(page, kind, readings):
    """Where the first chart has marks of a kind, as readings, judged by where its line begins and ends."""
    chart = page.locator(".chart").first
    line = [float(x) for x in re.findall(r"[ML]([\d.]+)", chart.locator(".line").get_attribute("d"))]
    places = {float(x) for x in re.findall(r"[MH]([\d.]+)", chart.locator(kind).get_attribute("d"))}
    return [(x - line[0]) / (line[-1] - line[0]) * (readings - 1) for x in sorted(places)]


def test_marks_stand_where_the_events_say(report):
    events = {event["type"]: event for event in replay(write("pump.csv", ["temp", "flow"], stepped()))}
    confirmed = events["confirmed"]
    with report() as page:
        expect(page.locator(".chart .name")).to_have_text(["flow", "temp"])
        expected = {
            ".mark.change": [confirmed["change_index"]],
            ".mark.warning": [events["warning"]["index"]],
            ".mark.confirmed": [confirmed["index"]],
        }
        for kind, places in expected.items():
            assert indices(page, kind, 1000) == pytest.approx(places, abs=2)
        relearning = [confirmed["index"], events["reconfigured"]["index"]]
        assert indices(page, ".band.learning", 1000)[2:] == pytest.approx(relearning, abs=2)
        expect(page.locator(".episode .summary")).to_have_text([confirmed["summary"]])
        expect(page.locator(".episode .severity")).to_have_text([confirmed["severity"]])
        expect(page.locator("#incidents .summary")).to_contain_text(confirmed["summary"])


def test_zooming_and_pointing_show_single_readings(report):
    rows = stepped()
    replay(write("pump.csv", ["temp", "flow"], rows))
    with report() as page:
        page.get_by_role("button", name="Zoom").click()
        first, last = map(int, re.findall(r"\d+", page.locator("#zoom").inner_text()))
        assert 0 < first < 600 < last < 999
        box = page.locator(".chart svg").first.bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 50)
        value, index = re.fullmatch(
            r"(\S+) at .* reading (\d+)", page.locator(".readout").first.inner_text()
        ).groups()
        assert float(value) == rows[int(index)][1]
        page.mouse.down()
        page.mouse.move(box["x"] + 300, box["y"] + 50)
        page.mouse.up()
        narrower = list(map(int, re.findall(r"\d+", page.locator("#zoom").inner_text())))
        assert first < narrower[0] < narrower[1] < last
        page.get_by_role("button", name="Show all").click()
        expect(page.locator("#zoom")).to_contain_text("Drag")


def replay_plant(folder, key):
    own = (reading for _, reading in plant.readings("plant") if reading.key == key)
    (folder / "plant.jsonl").write_bytes(b"\n".join(map(telemetry.as_json, own)))
    (folder / "topics.yaml").write_text(yaml.safe_dump({"profiles": {"default": plant.PROFILE}}))
    return replay("plant.jsonl")


def days(page, kind):
    """As `indices`, in days of the plant's 28."""
    return [place / 1000 for place in indices(page, kind, 28_001)]


def test_a_gap_a_spike_and_a_recovery_stand_at_their_times_despite_repeats_and_wrong_dates(report, folder):
    replay_plant(folder, "pump")
    with report() as page:
        expect(page.locator(".episode .badge")).to_have_text(["spike", "confirmed", "recovered"])
        for kind, day in (".mark.spike", 12), (".mark.confirmed", 18.5), (".mark.recovered", 18.85):
            assert days(page, kind) == pytest.approx([day], abs=0.15)
        before, after = (
            [float(x) for x in re.findall(r"(?:^|L)([\d.]+)", part)]
            for part in page.locator(".line").get_attribute("d").split("M")[1:]
        )
        gap = [28 * (x - before[0]) / (after[-1] - before[0]) for x in (before[-1], after[0])]
        assert gap == pytest.approx([26, 27], abs=0.1)
        assert not [day for day in days(page, "path.expected") if 26.1 < day < 26.9]
        expect(page.locator(".chart svg")).to_contain_text("Thu 12 Mar")


def test_the_band_shows_the_shift_that_did_not_start(report, folder):
    replay_plant(folder, "shop")
    with report() as page:
        page.locator(".episode.confirmed", has_text="2026-03-24").get_by_role("button", name="Zoom").click()
        confirmed = page.locator(".band.chosen").evaluate("band => band.getBBox().x + band.getBBox().width")
        at_20, at_40 = (
            float(page.locator("svg").get_by_text(label, exact=True).get_attribute("y")) - 4
            for label in ("20", "40")
        )
        covered = [
            page.locator("path.expected").evaluate(
                "(band, [x, y]) => band.isPointInFill(new DOMPoint(x, y))",
                [confirmed + 2, at_20 + (at_40 - at_20) * (power - 20) / 20],
            )
            for power in (52, 12)
        ]
        assert covered == [True, False]


@pytest.mark.parametrize(
    "wrong",
    [{0: 0, 1: 1, 2: 2}, {999: plant.YEAR_2099}, {300: plant.YEAR_2099, 301: plant.YEAR_2099, 302: 0}],
    ids=["booted in 1970", "the last in 2099", "several in a row"],
)
def test_wrong_dates_do_not_stretch_the_axis(report, wrong):
    rows = [[wrong.get(n, plant.START + n), *row] for n, row in enumerate(stepped())]
    replay(write("pump.csv", ["time", "temp", "flow"], rows))
    with report() as page:
        expect(page.locator("#about")).to_contain_text("from 2026-03-01 23:00:0")
        expect(page.locator("#about")).not_to_contain_text("equal steps")
        assert indices(page, ".mark.change", 1000) == pytest.approx([600], abs=5)


def test_times_that_stand_still_give_way_to_the_order_of_readings(report):
    replay(
        write("pump.csv", ["time", "temp", "flow"], [[plant.START, *row] for row in stepped()]),
        "--time",
        "time",
    )
    with report() as page:
        expect(page.locator("#about")).to_contain_text("equal steps")
        assert indices(page, ".mark.change", 1000) == pytest.approx([600], abs=5)


def test_real_data_under_a_bare_detector_shows_each_alarm(report):
    from river.datasets import WaterFlow

    alarms = [e for e in replay(WaterFlow().path, "--detector", "page_hinkley") if e["type"] == "confirmed"]
    assert len(alarms) > 1
    with report(color_scheme="dark", viewport={"width": 360, "height": 1200}) as page:
        expect(page.locator("#files")).to_contain_text("page_hinkley alone")
        expect(page.locator(".episode .summary")).to_have_text([alarm["summary"] for alarm in alarms])
        expect(page.locator(".mark.confirmed")).to_have_count(1)
        assert page.locator("html").bounding_box()["width"] == page.evaluate(
            "document.documentElement.scrollWidth"
        )


def test_names_stay_text(report):
    rows = [[HOSTILE, *row] for row in stepped()]
    events = replay(write("<b>&\x1b.csv", ["key", "temp", HOSTILE], rows), "--key", "key")
    assert {event["key"] for event in events} == {HOSTILE}
    with report() as page:
        page.locator("#streams a").click()
        for place in ("#streams", "#title", ".chart", ".contributions"):
            expect(page.locator(f"{place} .name").first).to_have_text(HOSTILE_SHOWN)
        expect(page.locator(".summary")).to_contain_text([HOSTILE_SHOWN] * 2)
        expect(page).to_have_title("<b>&\\x1b.csv · driftwire report")


def test_of_200_fields_the_changed_one_leads_and_the_rest_are_drawn_when_reached(report):
    replay(write("wide.csv", [f"f{n}" for n in range(200)], stepped(200, 700)))
    with report() as page:
        charts = page.locator(".chart")
        expect(charts).to_have_count(200)
        expect(charts.first.locator(".name")).to_have_text("f199")
        expect(charts.first.locator(".line")).to_have_count(1)
        assert page.locator(".line").count() < 20
        charts.last.scroll_into_view_if_needed()
        expect(charts.last.locator(".line")).to_have_count(1)


def test_hundreds_of_streams_from_several_files_can_be_searched_and_linked(report):
    quiet = write("quiet.csv", ["key", "flow"], [[f"s{n % 300}", n % 7] for n in range(900)])
    replay(quiet, write("pump.csv", ["temp", "flow"], stepped()))
    with report() as page:
        expect(page.locator(".tile b")).to_have_text(["1", "1 of 301", re.compile(r"\d"), "1,900"])
        expect(page.locator("#title")).to_have_text("pump")
        page.get_by_role("button", name="Show more").click()
        expect(page.locator("#streams a")).to_have_count(200)
        page.get_by_role("searchbox").fill("QUIET s299")
        page.locator("#streams a").click()
        page.reload()
        expect(page.locator("#title .name")).to_have_text("s299")
        expect(page.locator("#episodes")).to_have_text("No change was confirmed.")


@pytest.mark.parametrize(
    "values", [[5], [0, 0, 0], [1.7e308, -1.7e308], [1e-310, 2e-310], [1e9, 1e9 + 1e-6]], ids=str
)
def test_a_file_with_no_events_and_awkward_values_is_drawn(report, values):
    assert replay(write("few.csv", ["value"], [[value] for value in values])) == []
    with report() as page:
        assert re.fullmatch(r"[MLV\d. ]+", page.locator(".line").get_attribute("d"))


@pytest.mark.parametrize(
    ("path", "problem"), [("no/out.html", "cannot write"), (".", "cannot write"), ("a.csv", "overwrite")]
)
def test_a_bad_path_is_refused_before_any_file_is_read(folder, path, problem):
    (folder / "a.csv").write_text("value\n1\n")
    with pytest.raises(UsageError, match=problem):
        replay("missing.csv", report=path)
    assert (folder / "a.csv").read_text() == "value\n1\n"


def test_a_failed_replay_leaves_things_as_they_were(folder):
    (folder / "old.html").write_text("old")
    for name in ("old.html", "new.html"):
        with pytest.raises(UsageError, match=r"missing\.csv"):
            replay("missing.csv", report=name)
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"old.html": "old"}


def test_scores_are_plotted_under_the_readings(report, folder):
    (folder / "topics.yaml").write_text("profiles: {default: {bare: true, scores: true, detectors: [lsdd]}}")
    events = replay(write("pump.csv", [HOSTILE, "flow"], stepped()))
    starts = [event["window"]["first_index"] for event in events if event["type"] == "score"]
    assert starts == [400, 500, 600]
    with report(viewport={"width": 1400, "height": 1200}) as page:
        chart = page.locator(".chart").last
        expect(chart.locator(".name")).to_have_text("lsdd score")
        expect(chart.locator("path.share")).to_have_count(2)
        expect(chart.locator("path.level")).to_have_count(3)
        expect(chart.locator("figcaption")).to_contain_text(HOSTILE_SHOWN)
        edges = [float(x) for x in re.findall(r"M([\d.]+)", chart.locator("path.edges").get_attribute("d"))]
        change = float(re.match(r"M([\d.]+)", chart.locator(".mark.change").get_attribute("d"))[1])
        assert len(edges) == 4
        assert edges[2] == pytest.approx(change, abs=3)
