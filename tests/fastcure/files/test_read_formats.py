"""Binary formats, written by other software than reads them wherever there is any."""

import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import fastcure as fc

ROWS = [
    ["stage", "dx", "exit", "dead"],
    ["local", datetime.date(2000, 1, 1), datetime.date(2000, 1, 31), True],
    ["distant", datetime.date(2001, 1, 1), datetime.date(2002, 1, 1), False],
]
POLARS = pl.DataFrame(ROWS[1:], schema=ROWS[0], orient="row")
R_FRAME = """d <- data.frame(stage = factor(c("local", "distant"), c("local", "distant")),
    dx = as.Date(c("2000-01-01", "2001-01-01")), exit = as.Date(c("2000-01-31", "2002-01-01")),
    dead = c(TRUE, FALSE), size = c(NA, 3L))"""


def check(source, **options):
    cohort = fc.read(source, **options)
    assert cohort.frame["stage"].tolist() == ["local", "distant"]
    assert cohort.frame["event"].tolist() == [1, 0]
    np.testing.assert_allclose(cohort.frame["time"] * 365.25, [30, 365])
    return cohort


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_frames():
    for frame in (POLARS, POLARS.lazy(), POLARS.to_arrow(), POLARS.to_pandas()):
        check(frame)


def test_parquet(tmp_path):
    POLARS.write_parquet(tmp_path / "a.parquet")
    assert list(check(tmp_path / "a.parquet").frame.index) == [1, 2]


def test_the_table_is_found_in_a_workbook(tmp_path):
    rows = [["Patients"], [], *([None, *row] for row in ROWS)]
    workbook(tmp_path / "a.xlsx", notes=[["Made", "today"], ["By", "me"]], data=rows)
    assert list(check(tmp_path / "a.xlsx").frame.index) == [4, 5]


def test_two_sheets_of_data_need_a_choice(tmp_path):
    workbook(tmp_path / "a.xlsx", old=ROWS[:2], new=ROWS)
    with pytest.raises(fc.DataError, match=r"'old', 'new'. Give `sheet`"):
        fc.read(tmp_path / "a.xlsx")
    check(tmp_path / "a.xlsx", sheet="New")


def test_a_merged_label_covers_its_rows(tmp_path):
    book = workbook(tmp_path / "a.xlsx", data=[["sex", "time", "event"], ["m", 1, 1], [None, "2.5", 0]])
    book["data"].merge_cells("A2:A3")
    book.save(tmp_path / "a.xlsx")
    assert fc.read(tmp_path / "a.xlsx").frame.to_numpy().tolist() == [["m", 1, 1], ["m", 2.5, 0]]


@pytest.mark.parametrize(
    "save",
    [
        "saveRDS(d, path)",
        "saveRDS(d, path, compress = 'bzip2')",
        "x <- 1; save(d, x, file = path, compress = 'xz')",
        "foreign::write.dta(d, path)",
        "write.csv(d, path)",
        "write.csv2(d, path)",
        "write.table(d, path)",
    ],
)
def test_files_from_r(rscript, tmp_path, save):
    code = f"{R_FRAME}; path <- commandArgs(TRUE); {save}".replace("\n", " ")
    subprocess.run([rscript, "-e", code, tmp_path / "saved"], check=True)
    np.testing.assert_array_equal(check(tmp_path / "saved").frame["size"], [np.nan, 3])


def test_stata_labels(tmp_path):
    frame = pd.DataFrame({"_t": [1.5, 2], "_d": [1, 0], "sex": [2, 1], "age": [60, 99], "site": [1, 2]})
    labels = {"sex": {1: "Male", 2: "Female"}, "age": {99: "99+"}, "site": {1: "Colon", 2: "Colon"}}
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels, version=118)
    read = fc.read(tmp_path / "a.dta").frame
    assert read.to_numpy().tolist() == [[1.5, 1, "Female", 60, 1], [2, 0, "Male", 99, 2]]


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(tmp_path, version):
    frame = pd.DataFrame(ROWS[1:], columns=[name.upper() for name in ROWS[0]]).astype({"DEAD": float})
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=version)
    check(tmp_path / "a.xpt", using=["stage"])


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("write", ["to_parquet", "to_excel", "to_stata"])
def test_a_file_cut_short_is_refused(tmp_path, write, share):
    path = tmp_path / "a.xlsx"
    getattr(pd.DataFrame({"time": np.arange(1.0, 500), "event": 1}), write)(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(fc.DataError, match="cannot be read as"):
        fc.read(path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    workbook(tmp_path / "a.xlsx", data=ROWS)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(fc.DataError, match=r"pip install \"fastcure\[excel\]\""):
        fc.read(tmp_path / "a.xlsx")
