"""How fast `driftwire replay` gets through a large CSV file, and in how much memory.

    python benchmarks/replay_csv.py [--rows 10000000] [--streams 1000]

The file is simulated: healthy sensors that each report once a second, in long form.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from driftwire.schemas.times import SECOND, format_time

START = 1_772_359_200 * SECOND
REPLAY = "from driftwire.pipeline.cli import main; main()"
READ = (
    "import sys; from driftwire.pipeline.files import FileOptions, open_file\n"
    "with open_file(sys.argv[1], 'topic', FileOptions()) as reader: print(sum(map(len, reader)))"
)


def write(path: Path, rows: int, streams: int) -> None:
    noise = np.random.default_rng(0)
    keys = [f"sensor-{number}" for number in range(streams)]
    with path.open("w") as file:
        file.write("time,key,value\n")
        for second, done in enumerate(range(0, rows, streams)):
            moment = format_time(START + second * SECOND)
            values = noise.normal(70, 1, min(streams, rows - done)).tolist()
            file.writelines(f"{moment},{key},{value:.4f}\n" for key, value in zip(keys, values, strict=False))


def run(script: str, *arguments: object) -> tuple[float, float, float]:
    """A child's seconds on the clock, its CPU seconds, and its peak memory in MB."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-c", script, *map(str, arguments)]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            log.seek(0)
            sys.exit(log.read())
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--streams", type=int, default=1000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        write(path, 300_000, 100)
        run(REPLAY, "replay", path, "--json")  # compiles the kernels, if they are not cached
        write(path, given.rows, given.streams)
        print(f"{given.rows:,} rows, {given.streams:,} streams, {path.stat().st_size / 2**20:,.0f} MB")
        print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
        for name, command in ("reading alone", (READ, path)), ("replay", (REPLAY, "replay", path, "--json")):
            seconds, cpu, peak = run(*command)
            print(
                f"{name:>13}: {given.rows / seconds:>9,.0f} rows a second, "
                f"{given.rows / cpu:>9,.0f} per CPU-second, peak {peak:,.0f} MB"
            )


if __name__ == "__main__":
    main()
