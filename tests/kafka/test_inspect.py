"""`inspect` and the workers' doubts, on real topics."""

import yaml

from driftwire.pipeline import cli
from tests.harness.cluster import until
from tests.schemas.survey.shapes import SHAPES, STEPPING, records, samples

LENGTH = 260


def produce(app, topics):
    app.create(*topics, partitions=2, retention_ms=-1)  # their timestamps are old
    producer = app.producer()
    for name, own in topics.items():
        for number, (key, value, stamp, headers) in enumerate(own):
            partition = number % 2 if name == "spread" else int(key == b"pump-1")
            producer.produce(app.topic(name), value, key, partition, timestamp=stamp, headers=headers)
    assert producer.flush(240) == 0


def test_the_printed_config_confirms_the_one_sensor_that_steps_and_a_misread_topic_is_doubted(app, capfd):
    moments = list(samples(LENGTH))
    topics = {name: records(name, moments) for name in SHAPES}
    misread = {"merged": records("flat", moments[:20]), "nested": records("bridge", moments[:20])}
    others = {"refused": records("series", moments[:1]), "spread": records("native", moments[:9])}
    produce(app, topics | misread | others)

    def inspect(name):
        arguments = ["--topic", app.topic(name), "--records", "120", "--config", str(app.config_path)]
        return cli.run(["inspect", *arguments]), *capfd.readouterr()

    assert "spread over partitions" in inspect("spread")[2]
    assert inspect("missing") == (2, "", f"error: there is no topic {app.topic('missing')}\n")
    for name in topics:
        status, out, err = inspect(name)
        assert (status, "spread over" in err) == (0, False), err
        app.config_path.write_text(out)
    assert len(yaml.safe_load(out)["sources"]) == len(topics) + 1
    worker = app.start()
    app.drain()

    confirmed = app.events("confirmed")
    for name in topics:
        own = [event for event in confirmed if event["topic"] == app.topic(name)]
        assert len(own) == 1, (name, [event["summary"] for event in own])
        (field,) = own[0]["fields"]
        assert (round(field["before"]), round(field["after"] / 2)) == (60 + 10 * STEPPING, 38), name
    (letter,) = app.events("rejected")
    assert letter["reason"].endswith(f"see `driftwire inspect --topic {app.topic('refused')}`")

    until(lambda: worker.metric("notices", kind="doubt") >= 3, "the doubts")
    doubted = {name for name in [*topics, *misread] if f"--topic {app.topic(name)}`" in worker.log}
    assert doubted == set(misread)
    assert "3 sensors seem merged into one stream: sensor_id tells them apart" in worker.log


def test_a_topic_for_each_sensor_gives_an_asset(app, capfd):
    topics = [app.topic(f"{unit}.{field}") for unit in ("p1", "p2") for field in ("flow", "heat")]
    app.create_topics(*topics)
    app.produce((topics[0], None, b'{"value": %d}' % (number % 7)) for number in range(50))
    assert cli.run(["inspect", "--topic", topics[0], "--config", str(app.config_path)]) == 0
    printed = yaml.safe_load(capfd.readouterr().out)
    assert printed["sources"][0]["topics"] == [app.topic("*.*")]
    assert printed["assets"] == {"machines": {"from": [{"topic": app.topic("{unit}.{field}")}]}}


def test_send_names_a_stream_and_warns_of_a_topic_that_no_source_matches(app, tmp_path, capfd):
    (tmp_path / "flow.csv").write_text("flow\n1.5\n2.5\n")
    topic = f"{app.name}-elsewhere"
    arguments = ["--topic", topic, "--stream", "pump-7", "--config", str(app.config_path)]
    assert cli.run(["send", str(tmp_path / "flow.csv"), *arguments]) == 0
    assert f"warning: no source in the config matches {topic}" in capfd.readouterr().err
    assert [record.key() for record in app.records(topic)] == [b"pump-7"] * 2
