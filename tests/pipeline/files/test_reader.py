"""Streams, pipes, flags, and real files."""

import io
import json
import os
import random
import subprocess
import sys
import tracemalloc
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from driftwire.pipeline.files import FileOptions, delimited, file_options, file_stem, open_file, stream
from driftwire.schemas.formats import Record, decoder
from driftwire.schemas.source import Source
from driftwire.schemas.times import format_time
from tests.pipeline.files.sample import CLEAN, lines, read, text

CHECKOUT = Path(__file__).parents[3]
DATA = CHECKOUT.parent / "shared" / "data"


def rows(batch):
    return [reading for _, reading in batch.rows()]


@pytest.mark.parametrize(("path", "stem"), [("a/data.csv.gz", "data"), ("v1.2.TSV", "v1.2"), ("-", "stdin")])
def test_the_default_topic(path, stem):
    assert file_stem(path) == stem


def test_the_flags_arrive_as_one_argument():
    @click.command()
    @click.option("--topic")
    @file_options
    def command(topic, options):
        return topic, options

    result = CliRunner().invoke(command, "--topic t --key id --date-order DMY", standalone_mode=False)
    assert result.return_value == ("t", FileOptions(key="id", date_order="dmy"))


def test_the_flags_and_the_config_import_nothing_heavy():
    script = (
        "import sys, driftwire.pipeline.files.options; assert 'numpy' not in sys.modules;"
        "import driftwire.schemas.source; assert not {'numba', 'fastavro'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=CHECKOUT, check=False).returncode == 0


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text().encode("utf-16"))))
    with open_file("-", "topic", FileOptions()) as reader:
        assert [reading for batch in reader for reading in rows(batch)] == CLEAN
        assert reader.progress() is None


def test_a_pipe_that_stays_open_yields_what_has_come(monkeypatch):
    ours, theirs = os.pipe()
    with open(ours) as stdin, open(theirs, "w", buffering=1) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        writer.write("\n".join(lines()[:41]) + "\n" + lines()[41][:25])
        writer.flush()
        with open_file("-", "topic", FileOptions()) as reader:
            batches = iter(reader)
            assert rows(next(batches)) == CLEAN[:40]
            writer.write(lines()[41][25:] + "\n")
            assert rows(next(batches)) == CLEAN[40:41]


@pytest.mark.parametrize("direction", [1, -1])
def test_memory_does_not_grow_with_the_file(direction, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK", 1 << 15)
    peaks = []
    for count in (10_000, 80_000):
        path = tmp_path / f"{count}.csv"
        path.write_text(
            "time,key,x\n" + "".join(f"{10**9 + n * direction},k{n},{n % 7}.5\n" for n in range(count))
        )
        tracemalloc.start()
        with open_file(str(path), "topic", FileOptions()) as reader:
            assert sum(map(len, reader)) == count
            assert reader.progress() == 1
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_the_compiled_path_of_large_files_agrees_with_the_plain_one(tmp_path, monkeypatch):
    rng = random.Random(0)
    keys = [*(f"k{n}" for n in range(300)), "", "é", " k1", "7.0", "7"]
    cells = [*[str(n / 8) for n in range(500)], "", "n/a", "1,2"]
    content = [
        f"{10**9 + n},{rng.choice(keys)},{rng.choice(cells)},{rng.choice(cells)},ok" for n in range(6000)
    ]
    monkeypatch.setattr(stream, "CHUNK", 3000)
    plain, plain_reader = read(tmp_path, ["time,key,a,b,state", *content])
    monkeypatch.setattr(delimited, "_CELLS_BEFORE_COMPILING", 0)
    compiled, reader = read(tmp_path, None)
    assert (compiled, reader.skipped) == (plain, plain_reader.skipped)
    assert len(compiled) > 5900


def test_readings_survive_being_sent_as_json(tmp_path):
    content = text("time,sensor,temp,Time,label", "{t}.123456789,é {n},{a},{b},on", "%F %T")
    readings, _ = read(tmp_path, content, fields="temp,4")
    decode = decoder(Source(topics="topic"))
    for key, time, values, label in readings:
        sent = json.dumps({"key": key, "time": format_time(time), "values": values, "label": label})
        assert decode(Record(None, sent.encode(), 0)) == ([(key, time, values, label)], None)
    assert len(readings[0].values) == 2


@pytest.mark.skipif(not DATA.is_dir(), reason="the real telemetry is not beside the checkout")
def test_real_files_are_read_whole_with_no_flags():
    paths = [path for path in DATA.rglob("*") if path.suffix in (".csv", ".dat")]
    assert paths
    for path in paths:
        is_csv = path.suffix == ".csv"
        table = [
            line.replace(";", ",").split("," if is_csv else None) for line in path.read_text().splitlines()
        ]
        expected = [float(cell) for row in table[is_csv:] for cell in row if ":" not in cell]
        with open_file(str(path), "topic", FileOptions()) as reader:
            assert [value for batch in reader for value in batch.values.tolist()] == expected, path
            assert not reader.skipped
