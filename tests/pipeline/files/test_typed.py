"""Workbooks and Parquet files."""

import gzip
import sys
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from driftwire.schemas.errors import UsageError
from tests.pipeline.files.sample import CLEAN, ROWS, read

NAIVE = [(t.replace(tzinfo=None), a, b) for t, a, b in ROWS]
SHEETS = {
    "plain": [("time", "temp", "flow"), *NAIVE],
    "with a title and a margin": [
        ("Pump room",),
        (),
        *((None, *row) for row in [("time", "temp", "flow"), *NAIVE]),
    ],
    "date and time apart": [
        ("Date", "Time", "temp", "flow"),
        *((t.date(), t.time(), a, b) for t, a, b in NAIVE),
    ],
    "stored as text": [
        ("time", "temp", "flow"),
        *([str(cell).replace(".", ",") for cell in row] for row in NAIVE),
    ],
}


def save_workbook(folder, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")


def save_parquet(folder, **more):
    times, temps, flows = zip(*ROWS, strict=True)
    columns = {
        "time": pa.array(times, pa.timestamp("ns", "+05:30")),
        "temp": pa.array(temps, pa.float32()),
        "flow": [Decimal(repr(flow)) for flow in flows],
    }
    pq.write_table(pa.table(columns | more), folder / "data.parquet", row_group_size=50)


@pytest.mark.parametrize("sheet", SHEETS)
def test_a_workbook_gives_the_clean_readings(sheet, tmp_path):
    save_workbook(tmp_path, data=SHEETS[sheet])
    assert read(tmp_path, None, "data.xlsx")[0] == CLEAN


def test_the_sheet_with_data_is_chosen_and_the_flag_chooses_another(tmp_path):
    save_workbook(tmp_path, notes=[("Version", 2)], data=SHEETS["plain"], spare=[("x",), (1.234,), (987,)])
    readings, reader = read(tmp_path, None, "data.xlsx")
    assert readings == CLEAN
    assert reader.choices[0].startswith("sheet: data")
    assert [r.values for r in read(tmp_path, None, "data.xlsx", sheet="Spare")[0]] == [
        {"x": 1.234},
        {"x": 987},
    ]
    with pytest.raises(UsageError, match="choose from notes, data, spare"):
        read(tmp_path, None, "data.xlsx", sheet="4")


def test_parquet_gives_the_clean_readings(tmp_path):
    save_parquet(tmp_path, nested=[[1, 2]] * 120, __index_level_0__=range(120))
    assert read(tmp_path, None, "data.parquet")[0] == CLEAN
    assert read(tmp_path, gzip.compress((tmp_path / "data.parquet").read_bytes()))[0] == CLEAN


@pytest.mark.parametrize(("extra", "module"), [("xlsx", "openpyxl"), ("parquet", "pyarrow")])
def test_a_missing_extra_is_named(extra, module, tmp_path, monkeypatch):
    save_workbook(tmp_path, data=SHEETS["plain"])
    save_parquet(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(UsageError, match=rf"pip install '\.\[{extra}\]'"):
        read(tmp_path, None, f"data.{extra}")


def test_parquet_times_with_a_zone_are_not_shifted_by_the_flag(tmp_path):
    save_parquet(tmp_path)
    assert read(tmp_path, None, "data.parquet", time_zone="Europe/Berlin")[0] == CLEAN
