"""Compiles kernels or loads them, by running a little through each. As a program, it takes `JOBS`."""

import gc
import os
import sys
from collections.abc import Callable
from threading import Thread

import numpy as np

from driftwire.agents import stalls
from driftwire.agents.detect.step import Detect
from driftwire.agents.detect.streams import Streams
from driftwire.agents.ingest.step import Ingest
from driftwire.agents.kafka.protocol.record_batches import read_batches
from driftwire.detectors.fleet import Fleet, Settings
from driftwire.detectors.fleet.engine.part import address
from driftwire.detectors.fleet.registry import CHECKS, PREDICTORS
from driftwire.schemas import log
from driftwire.schemas.config import Config
from driftwire.schemas.directory import Directory
from driftwire.schemas.formats.batches import batch_decoder
from driftwire.schemas.formats.columns import Records
from driftwire.schemas.readings import Reading, Readings
from driftwire.schemas.source import Source


def warm_up_steps() -> None:
    """The detectors' kernels depend on the profile, and are left to `Fleet.warm_up`."""
    ingest, records = Ingest(1), Records.of([(0, None, b"[1]", 0)])
    stalls.log.disabled = True  # compiling keeps no stream waiting yet
    decoded = ingest.decode([(log.Origin("t", "", 0), 1)], Source(topics=("t",)), records)
    stalls.log.disabled = False
    (entry,) = ingest.pack([decoded])[0]
    batch = log.unpack(memoryview(entry))
    assert isinstance(batch, log.Batch)
    directory, names = Directory(), batch.readings.series
    directory.add(next(iter(names)), 0)
    slots = directory.find(names)
    Streams().hear(slots, 0, slots[:0])
    read_batches(b"", 0, [], 0)


def warm_up_join() -> None:
    """For a config with assets or siblings."""
    assets = {"asset": {"from": [{"topic": "t", "key": "{site}/{field}"}]}}
    config = Config.model_validate({"assets": assets, "profiles": {"default": {"siblings": {"by": "site"}}}})
    detect = Detect(config.rules)
    detect.feed(Readings.of("t", [Reading("a/b", 0, {"value": 0.0})]))
    detect.end()


def warm_up_sessions() -> None:
    """For a config with Sparkplug, or another source that reports by exception."""
    config = Config.model_validate({"sources": [{"topics": ["t"], "by_exception": True}]})
    Detect(config.rules).sessions.process(Readings.of("t", [Reading("a", 0, {"value": 0.0})]), lambda _: [])


def warm_up_sparkplug() -> None:
    records = Records.of([(0, b"spBv1.0/g/NDATA/n", b"\x12\x04\x10\x01\x50\x01", 0)])  # one alias, one value
    batch_decoder(Source(topics=("t",), format="sparkplug"))("t", records)


def _warm_up_engine() -> None:
    """The one kernel that takes a third of the time."""
    Fleet(Settings()).process(np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0))


def _warm_up_methods(fields: int) -> None:
    for method in reversed(Settings().methods(fields)):
        method.leap_address()
        method.address()


def _warm_up_parts() -> None:
    """Those of one field, from the last on, to meet a process that begins with the first."""
    settings = Settings()
    _warm_up_methods(1)
    parts = [
        p for p in (*PREDICTORS, *CHECKS) if p.scope == "field" and not p.state_for and p.applies(settings, 1)
    ]
    for hooks in reversed(list(zip(*(part.hooks for part in parts), strict=True))):
        for part, hook in reversed(list(zip(parts, hooks, strict=True))):
            if hook:
                address(hook, part.state.dtype)


def _end_with_parent() -> None:
    """It holds the other end of our standard input."""
    os.read(0, 1)
    os._exit(0)


JOBS: dict[str, Callable[[], None]] = {
    "engine": _warm_up_engine,
    "parts": _warm_up_parts,
    "steps": warm_up_steps,
    "wide_methods": lambda: _warm_up_methods(2),
    "wide": lambda: Fleet(Settings()).warm_up(),
}

if __name__ == "__main__":
    gc.disable()  # the compiler's objects live long, and this process does not
    Thread(target=_end_with_parent, daemon=True).start()
    for name in sys.argv[1:]:
        JOBS[name]()
