"""Says when a first run is compiling, and has a second process take part of that, as Numba uses one core."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from subprocess import DEVNULL, PIPE, Popen
from threading import Thread

from driftwire.detectors.jit.compiler import on_compiling

NOTICE = "compiling the detectors for this machine, once; that takes up to about a minute"


@contextmanager
def compiling(say: Callable[[str], object], *jobs: str, outlives: bool = False) -> Iterator[None]:
    """`jobs` are those of `agents/warm_up.py`. What it does not finish is compiled when it is needed.

    That process is ended with the block, or if it `outlives` that, with this one.
    """
    helpers: list[Popen[bytes]] = []

    @cache
    def begin() -> None:
        say(NOTICE)
        if (os.cpu_count() or 1) > 1:
            command = [sys.executable, "-P", "-m", "driftwire.agents.warm_up", *jobs]
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):
                helpers.append(Popen(command, env=environment, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL))

    try:
        with on_compiling(begin):
            yield
    finally:
        for helper in helpers:
            if outlives:
                Thread(target=helper.wait, daemon=True).start()
            else:
                helper.kill()
                helper.communicate()
