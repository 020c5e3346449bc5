"""Compiles every release and fetches Kafka, or each test process would do so at once."""

import compileall
import gc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from driftwire.pipeline.cli import GC_THRESHOLDS
from driftwire.pipeline.local import install
from driftwire.pipeline.runners.service import load_every_kernel
from tests.harness import releases
from tests.harness.cluster import ROOT


def prepare(release):
    with suppress(releases.NoHistory):  # the tests that need it will say so
        compileall.compile_dir(release.unpacked(), quiet=1)
        release.compile()


if __name__ == "__main__":
    gc.set_threshold(*GC_THRESHOLDS)
    # Under PYTHONDONTWRITEBYTECODE, each of some hundred processes would compile the source anew.
    for package in releases.PACKAGES:
        compileall.compile_dir(ROOT / "driftwire" / package, quiet=1)
    with ThreadPoolExecutor() as pool:
        earlier = pool.map(prepare, releases.ALL.values())
        with suppress(install.KafkaUnavailable):  # the tests that need it will say so
            install.jars()
        load_every_kernel()
        list(earlier)
