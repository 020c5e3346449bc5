"""The papers' methods on real Kafka, and the recipes of docs/methods.md as they are printed."""

import json
import re
from collections import defaultdict

import numpy as np
import yaml
from playwright.sync_api import expect

from driftwire import PageHinkley
from driftwire.schemas.times import format_time
from tests.harness import methods, telemetry
from tests.harness.cluster import ROOT, until
from tests.pipeline.web.tools import chromium, opened

MANUAL = (ROOT / "docs/methods.md").read_text()


def test_bare_profiles_say_what_the_library_does_with_two_workers_and_a_kill(app):
    sources = [{"topics": [app.topic(name)], "profile": name} for name in methods.PROFILES]
    app.configure(sources=sources, profiles=methods.PROFILES)
    app.create(*methods.PROFILES)
    streams = [(name, seed) for name in methods.PROFILES for seed in (1, 2)]
    records = [telemetry.records((app.topic(n), r) for r in methods.readings(n, seed)) for n, seed in streams]
    first, second = app.start(), app.start()
    until(lambda: all(w.metric("partitions", stage="detect") == 2 for w in app.workers), "a fair share", 240)
    app.produce(record for own in records for record in own[:1100])
    until(lambda: first.metric("events_total", type="confirmed"), "the first worker's events")
    app.produce(record for own in records for record in own[1100:2050])
    first.kill()
    app.produce(record for own in records for record in own[2050:])
    app.drain()

    events = defaultdict(list)
    for event in app.events():
        events[event["topic"], event["key"]].append(event)
    for name, seed in streams:
        assert methods.of_events(events[app.topic(name), f"s{seed}"]) == methods.of_library(name, seed), name
    assert second.metric("detector_errors_total") == 0

    with (
        chromium() as browser,
        opened(browser, f"{second.url}/#topic={app.topic('lsdd-mean-time')}&key=s1") as page,
    ):
        expect(page.locator("#charts .name").last).to_have_text("lsdd score")
        page.locator("#charts .chart").last.scroll_into_view_if_needed()
        expect(page.locator("#charts path.level.alarm")).to_have_count(1)


def test_the_recipes(app, monkeypatch, capsys):
    configs = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)]
    sources = [source for config in configs for source in config["sources"]] + [{"topics": ["plant"]}]
    app.configure(
        sources=[source | {"topics": [app.topic(source["topics"][0])]} for source in sources],
        profiles=configs[0]["profiles"] | configs[1]["profiles"],
    )
    app.create("lab", "answers", "plant", partitions=2)
    random, start = np.random.default_rng(0), telemetry.START
    healthy = random.normal(size=3000).round(3)
    wrong = random.random(6000) < np.repeat([0.05, 0.23], 3000)
    sent = [("lab", "a", {"key": "a", "time": start + n, "x": x}) for n, x in enumerate(healthy.tolist())]
    sent += [("answers", "m", {"key": "m", "predicted": "no", "actual": "yes" if w else "no"}) for w in wrong]
    for n, flows in enumerate(random.normal(size=(2000, 8)).tolist()):
        flows[0] += 2 * (n >= 1500)
        sent += [
            ("plant", "one", {"key": f"p{k}", "time": start + n, "flow": flow})
            for k, flow in enumerate(flows)
        ]
        sent += [sent[-8]] * (n % 5 == 0) + [
            ("plant", "one", {"key": "p0", "time": start + n, "flow": "?"})
        ] * (n % 7 == 0)
        sent += [("plant", "one", "junk")] * (n % 11 == 0)
    app.start()
    app.produce((app.topic(topic), key, json.dumps(value)) for topic, key, value in sent)
    app.drain()

    monkeypatch.setenv("DRIFTWIRE_CONFIG", str(app.config_path))
    printed = []
    for code in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL):
        exec(code.replace("127.0.0.1:9092", app.broker).replace('"plant"', repr(app.topic("plant"))), {})
        printed.append(capsys.readouterr().out.splitlines())
    tuned, watched, retrained = printed

    detector = PageHinkley(threshold=float(tuned[0].removeprefix("threshold: ")))
    assert not detector.update_many(healthy).changes
    assert detector.update_many(healthy[:500] + 1).changes

    rates = [tuple(map(int, re.findall(r"(\d+)%", line))) for line in watched]
    assert any(3 <= before <= 7 and 17 <= after <= 30 for before, after in rates), rates

    (event,) = [event for event in app.events("reconfigured") if event["topic"] == app.topic("plant")]
    times = [format_time((start + n) * 10**9) for n in range(2000)]
    first, last = times.index(event["change_time"]), times.index(event["time"])
    assert abs(first - 1500) < 10
    assert retrained == [f"p0: train on {last - first + 1} readings from {event['change_time']}"]
