"""One app on a real broker, seen from outside: through confluent-kafka, HTTP and the command line."""

import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import yaml
from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec
from prometheus_client.parser import text_string_to_metric_families

from driftwire.pipeline.local.broker import die_with_parent, free_port
from driftwire.schemas.config import Config

ROOT = Path(__file__).parents[2]
DRIFTWIRE = [sys.executable, "-m", "driftwire"]
_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def environment(**more):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("DRIFTWIRE_")}
    return {**inherited, "PYTHONPATH": str(ROOT), **more}


def driftwire(*arguments, cwd=None, stdin=None, timeout=300, command=DRIFTWIRE, **variables):
    return subprocess.run(
        [*command, *map(str, arguments)],
        cwd=cwd,
        input=stdin,
        env=environment(**variables),
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def until(condition, what, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


class Worker:
    def __init__(self, config, data_dir, log, command=DRIFTWIRE, arguments=(), **variables):
        self.url, self.data_dir, self._log = f"http://127.0.0.1:{free_port()}", data_dir, log
        options = ["--config", config, "--data-dir", data_dir, "--http", self.url.removeprefix("http://")]
        with log.open("w") as output:
            self.process = subprocess.Popen(
                [*command, "worker", *map(str, options), *arguments],
                env=environment(**variables),
                stdout=output,
                stderr=output,
                preexec_fn=die_with_parent,
            )

    @property
    def alive(self):
        return self.process.poll() is None

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        """The status and body; 0 where nothing answers."""
        try:
            with _HTTP.open(self.url + path, timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def ready(self):
        def answers():
            assert self.alive, f"the worker exited with {self.process.returncode}:\n{self.log}"
            return self.get("/readyz")[0] == 200

        until(answers, "a worker to be ready", 240)
        return self

    def metric(self, name, **labels):
        """Readings are counted before their events are committed, so `App.drain` before reading those."""
        samples = [
            s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples
        ]
        return sum(
            s.value for s in samples if s.name == f"driftwire_{name}" and labels.items() <= s.labels.items()
        )

    def cpu_seconds(self):
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    def memory(self):
        return psutil.Process(self.process.pid).memory_info().rss

    def peak_memory(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log


class App:
    """Its topics all begin with its own random name, so apps can share a broker."""

    command = DRIFTWIRE

    def __init__(self, broker, folder, client_options=None):
        self.name = f"t{uuid.uuid4().hex[:8]}"
        self.broker, self.folder, self.workers = broker, folder, []
        self._client = {"bootstrap.servers": broker, "log_level": 0, **(client_options or {})}
        # The brokers keep their addresses, so librdkafka need not forget them when all are down.
        self._client["metadata.recovery.strategy"] = "none"
        self.admin = AdminClient(self._client)
        # It never joins the group. librdkafka's admin client can crash when asked for a group's offsets
        # while the coordinator is starting (confluent-kafka-javascript, issue 374).
        self._onlooker = self.consumer(**{"group.id": self.name})
        self.configure()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        self._onlooker.close()

    def configure(self, kafka=None, profile=None, **more):
        """Write the config that workers and commands use from now on."""
        settings = {
            "app": self.name,
            "kafka": {"brokers": self.broker, "partitions": 4, "session_timeout": 6, **(kafka or {})},
            "sources": [{"topics": [self.topic("*")]}],
            "profiles": {"default": profile or {}},
            **more,
        }
        self.config = Config.model_validate(settings)
        self.config_path = self.folder / f"topics-{uuid.uuid4().hex[:6]}.yaml"
        self.config_path.write_text(yaml.safe_dump(settings))

    def topic(self, name):
        return f"{self.name}-sensors.{name}"

    def create(self, *names, **options):
        """Make source topics, and give the full name of the first."""
        self.create_topics(*map(self.topic, names), **options)
        return self.topic(names[0])

    def create_topics(self, *topics, partitions=1, brokers=None, **config):
        place = {"replica_assignment": [brokers] * partitions} if brokers else {"replication_factor": -1}
        settings = {name.replace("_", "."): str(value) for name, value in config.items()}
        for done in self.admin.create_topics(
            [NewTopic(t, partitions, config=settings, **place) for t in topics]
        ).values():
            done.result()

    def delete(self, topic):
        def is_gone():  # with ZooKeeper, its name is taken for a while longer
            free = not self.admin.create_topics([NewTopic(topic, 1)], validate_only=True)[topic].exception()
            return free and topic not in self.admin.list_topics(timeout=10).topics

        self.admin.delete_topics([topic])[topic].result()
        until(is_gone, "the topic to go")

    def start(self, data_dir=None, **options):
        number = len(self.workers)
        options.setdefault("command", self.command)
        data_dir = data_dir or self.folder / f"data-{number}"
        self.workers.append(
            Worker(self.config_path, data_dir, self.folder / f"worker-{number}.log", **options)
        )
        return self.workers[-1]

    def run(self, *arguments, **options):
        return driftwire(*arguments, "--config", self.config_path, **{"command": self.command, **options})

    def producer(self, **options):
        """librdkafka's default partitioner is CRC-32, where Java's and aiokafka's is murmur2."""
        return Producer(
            {**self._client, "enable.idempotence": True, "queue.buffering.max.messages": 0, **options}
        )

    def consumer(self, **options):
        defaults = {"group.id": "reader", "enable.auto.commit": False, "isolation.level": "read_committed"}
        return Consumer(
            {**self._client, **defaults, "fetch.wait.max.ms": 20, "auto.offset.reset": "earliest", **options}
        )

    def produce(self, records, **options):
        """Send (topic, key, value) records."""
        producer, failures = self.producer(**{"delivery.report.only.error": True, **options}), []
        for topic, key, value in records:
            producer.produce(topic, value, key, on_delivery=lambda error, _: failures.append(error))
        assert producer.flush(240) == 0, AdminClient(self._client).list_topics(timeout=10).topics
        assert not any(failures), failures[:1]

    def partitions(self, wanted):
        topics = self.admin.list_topics(timeout=30).topics
        return [
            TopicPartition(name, n)
            for name, topic in topics.items()
            if wanted(name)
            for n in topic.partitions
        ]

    def ends(self, wanted):
        def answer():
            with suppress(KafkaException):  # a new partition takes a moment to get its leader
                return [self._ends(wanted)]

        return until(answer, "the ends of the partitions")[0]

    def _ends(self, wanted):
        asked = dict.fromkeys(self.partitions(wanted), OffsetSpec.latest())
        found = (
            self.admin.list_offsets(asked, isolation_level=IsolationLevel.READ_UNCOMMITTED) if asked else {}
        )
        return {(p.topic, p.partition): end.result().offset for p, end in found.items()}

    def lag(self, ends=None):
        """As kafka-consumer-groups would show it."""
        ends = ends or self.ends(lambda name: name == self.config.log_topic or self.config.sources_of([name]))
        found = self._onlooker.committed([TopicPartition(*partition) for partition in ends], 10)
        committed = {(p.topic, p.partition): p.offset for p in found}
        return sum(max(end - max(committed.get(partition, 0), 0), 0) for partition, end in ends.items())

    def drain(self, seconds=180):
        """Wait until all that was produced has been processed, and its events are committed."""

        def passed(ends):
            assert any(w.alive for w in self.workers), f"no worker is left:\n{self.workers[-1].log}"
            try:
                return not ends or self.lag(ends) == 0
            except KafkaException:
                return False

        for wanted in (lambda name: self.config.sources_of([name]), self.config.log_topic.__eq__):
            ends = self.ends(wanted)
            until(lambda ends=ends: passed(ends), "the lag to reach zero", seconds)

    def records(self, *topics):
        """All that a read-committed consumer finds in these topics."""
        ends = {partition: end for partition, end in self.ends(topics.__contains__).items() if end}
        consumer, found = self.consumer(**{"enable.partition.eof": True}), []
        consumer.assign([TopicPartition(*partition, -2) for partition in ends])

        def read():
            while messages := consumer.consume(5000, 0.05):
                for message in messages:
                    if not message.error():
                        found.append(message)
                    elif message.offset() >= ends.get((message.topic(), message.partition()), 0):
                        ends.pop((message.topic(), message.partition()), None)
            return not ends

        try:
            until(read, "the end of the topics")
        finally:
            consumer.close()
        return found

    def events(self, *types):
        events = [json.loads(record.value()) for record in self.records(*self.config.output_topics.values())]
        return [event for event in events if not types or event["type"] in types]
