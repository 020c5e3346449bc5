"""Sets a worker up: its topics, kernels, data directory, web server and signals."""

import asyncio
import fcntl
import gc
import itertools
import logging
import signal
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from driftwire.agents.detect.profiles import named_detectors_note, settings_of
from driftwire.agents.kafka.connection import Connection
from driftwire.agents.kafka.topics import ensure_topics
from driftwire.agents.routing import scopes_of
from driftwire.agents.warm_up import warm_up_join, warm_up_sessions, warm_up_sparkplug, warm_up_steps
from driftwire.agents.worker import Worker
from driftwire.detectors.fleet import Fleet
from driftwire.detectors.methods.registry import METHODS
from driftwire.pipeline.runners.compiling import compiling
from driftwire.pipeline.web import access, server
from driftwire.schemas.config import Config
from driftwire.schemas.errors import UsageError
from driftwire.schemas.formats import decoder
from driftwire.schemas.profile import Profile

log = logging.getLogger(__name__)


def load_kernels(config: Config) -> None:
    """Compile, or load from the cache, what a worker is sure to run, so that no reading waits for it.

    What only streams of several fields need is compiled meanwhile, unless the config shows it is due.
    """
    with compiling(log.info, "engine", "steps", "parts", "wide", outlives=True):
        for name, own in config.profiles.items():
            is_wide = bool(config.assets or own.drivers or own.siblings or own.derived or own.detectors)
            Fleet(settings_of(name, own)).warm_up(is_wide)
        warm_up_steps()
        if scopes_of(config.rules) or any(source.may_be_unordered for source in config.sources):
            warm_up_join()
        if config.rules.by_exception or any(source.format == "sparkplug" for source in config.sources):
            warm_up_sessions()
        if any(source.format == "sparkplug" for source in config.sources):
            warm_up_sparkplug()


def load_every_kernel() -> None:
    """For whatever config may come, as when an image is built."""
    for own in (Profile(), Profile.model_validate({"detectors": list(METHODS), "classifier": True})):
        Fleet(settings_of("", own)).warm_up()
    warm_up_steps()
    warm_up_join()
    warm_up_sessions()
    warm_up_sparkplug()


@contextmanager
def own_folder(data_dir: Path, app: str) -> Iterator[Path]:
    """The first numbered folder that no running worker holds, so that workers can share a data directory."""
    for number in itertools.count():
        folder = data_dir / app / str(number)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = (folder / "lock").open("w")
        except OSError as error:
            raise UsageError(
                f"cannot write to {folder}: {error.strerror}; choose another --data-dir"
            ) from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield folder
            return


@asynccontextmanager
async def prepared(config: Config, data_dir: Path, http: tuple[str, int] | None) -> AsyncIterator[Worker]:
    """A worker that is ready to run, with its web server listening."""
    connection, token = Connection(config.kafka), access.read_token()
    for source in config.sources:
        decoder(source)  # reads a registry's secrets
    for name, profile in config.profiles.items():
        if note := named_detectors_note(name, profile):
            log.info("%s", note)
    with own_folder(data_dir, config.app) as folder, server.listen(http) as (socket, url):
        await ensure_topics(connection, config)
        worker = Worker(config, connection, folder, url)
        async with server.serving(worker, socket, token):
            log.info("serving %s; loading the detectors", url)
            await asyncio.to_thread(load_kernels, config)
            gc.collect()
            gc.freeze()
            gc.set_threshold(50_000, 20, 100)
            yield worker


async def serve(config: Config, data_dir: Path, http: tuple[str, int] | None) -> None:
    """Run a worker until SIGINT or SIGTERM."""
    async with prepared(config, data_dir, http) as worker:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, worker.stop)
        await worker.run()
