"""Runs the demo."""

import asyncio
import itertools
import signal
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import uvloop

from driftwire.agents.kafka.connection import Connection
from driftwire.agents.kafka.topics import admin_client, create
from driftwire.pipeline.clients.following import following
from driftwire.pipeline.clients.progress import ends_of, wait_until_past
from driftwire.pipeline.clients.sending import send
from driftwire.pipeline.console import terminal
from driftwire.pipeline.console.file_input import read_file
from driftwire.pipeline.console.printing import Printer
from driftwire.pipeline.demo.fleet import DRIVERS, FIELDS, PUMPS, READINGS, SimulatedFleet
from driftwire.pipeline.demo.show import show_file, show_fleet
from driftwire.pipeline.files import FileOptions, file_stem
from driftwire.pipeline.inspection.output import topic_for
from driftwire.pipeline.local.broker import LocalKafka
from driftwire.pipeline.local.install import KafkaUnavailable
from driftwire.pipeline.runners.replay import Replay
from driftwire.pipeline.runners.service import load_kernels, prepared
from driftwire.schemas.config import Config, Kafka
from driftwire.schemas.events import Event
from driftwire.schemas.readings import Readings
from driftwire.schemas.source import Source


@dataclass(frozen=True)
class Script:
    topic: str
    batches: Iterable[Readings]
    live: Iterable[Readings]  # what `--watch` goes on to send
    show: Callable[[list[Event], str], None]


def _script(file: str | None, options: FileOptions) -> Script:
    if file:
        topic = "sensors." + topic_for(file_stem(file))
        batches = read_file(file, topic, options)
        first = list(itertools.islice(batches, 1))  # a bad file is refused before Kafka starts
        return Script(topic, itertools.chain(first, batches), [], show_file)
    terminal.say(f"A simulated fleet: {len(PUMPS)} pumps, {READINGS:,} readings each of {', '.join(FIELDS)}.")
    fleet = SimulatedFleet("sensors.demo", int(time.time()) - READINGS)

    def live() -> Iterator[Readings]:
        while True:
            time.sleep(1)
            yield fleet.next(1)

    return Script("sensors.demo", [fleet.next(READINGS)], live(), show_fleet)


def demo(config: Config, file: str | None, options: FileOptions, own_broker: bool, watch: bool) -> None:
    """With `own_broker`, the config's cluster is used, and the worker is an ordinary one of that app."""
    script = _script(file, options)
    profile, tags = config.rules.profile_for(script.topic), config.rules.tags_for(script.topic)
    if not file:
        pumps = config.profiles[profile].model_copy(update={"drivers": DRIVERS})
        config, profile = config.model_copy(update={"profiles": {**config.profiles, "demo": pumps}}), "demo"
    source = Source(topics=(script.topic,), profile=profile, tags=tags)
    config = config.model_copy(update={"sources": (source, *(config.sources if own_broker else ()))})
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="driftwire-demo-")))
        if not own_broker:
            try:
                kafka = stack.enter_context(LocalKafka())
            except KafkaUnavailable as error:
                terminal.say(f"No Kafka: {error}")
                terminal.say("Showing the same events through replay instead.")
                script.show(list(Replay(config).run(script.batches)), "from replay")
                return
            terminal.note("starting Kafka and loading the detectors; the first run compiles them")
            with terminal.progress("starting"):
                load_kernels(config)
                kafka.wait_until_ready()
            terminal.say(f"ready {kafka.address}")
            config = config.model_copy(update={"kafka": Kafka(brokers=(kafka.address,), partitions=2)})
        uvloop.new_event_loop().run_until_complete(_through_kafka(config, script, folder, watch))


async def _through_kafka(config: Config, script: Script, folder: Path, watch: bool) -> None:
    async with admin_client(Connection(config.kafka)) as admin:
        await create(admin, config, {script.topic: {}})
    async with prepared(config, folder, None) as worker:
        terminal.say(
            f"The worker's dashboard is at {worker.url}/" + ("" if watch else " (--watch keeps it up)")
        )
        running = asyncio.create_task(worker.run())
        playing = asyncio.create_task(_play(config, script, watch))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
        await asyncio.wait([running, playing], return_when=asyncio.FIRST_COMPLETED)
        if playing.cancelled():  # Ctrl-C has reached the broker too, so there is nobody to hand over to
            if watch:
                return
            raise KeyboardInterrupt
        worker.stop()
        await running
        await playing


async def _play(config: Config, script: Script, watch: bool) -> None:
    connection = Connection(config.kafka)
    async with (
        admin_client(connection) as admin,
        following(connection, config.output_topics.values()) as follower,
    ):
        count = await send(config, script.topic, script.batches)
        terminal.say(f"Sent {count:,} readings to {script.topic}.")
        with terminal.progress("detecting"):
            for topic in (script.topic, config.log_topic):
                await wait_until_past(admin, config.app, await ends_of(connection, topic))
        events = [event for event in await follower.rest() if event["topic"] == script.topic]
        script.show(events, f"read from the topic {config.output_topics['confirmations']}")
        if watch:
            terminal.note("watching; Ctrl-C stops and cleans up")
            sending = asyncio.create_task(send(config, script.topic, script.live))
            printer = Printer(as_json=False)
            while not (sending.done() and sending.exception()):
                printer.show(await follower.next())
            await sending
