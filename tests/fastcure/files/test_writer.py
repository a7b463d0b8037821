import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import fastcure as fc
from fastcure.files.frames import read_frame
from fastcure.files.writer import write_table

LABELS = ["=1+1", "@SUM(A1)", "-2+3", "{=A1}", "75+", "-", "-1.5", "Région"]
FRAME = pd.DataFrame(
    {"=label": pd.Categorical(LABELS), "loglik": [-0.1 - 0.2, np.nan, np.inf, 1e-300, 5, 6, 7, 8], "n": range(8)}
)


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.TSV", "\t")])
def test_text_keeps_formulas_as_labels_and_numbers_exact(tmp_path, name, delimiter):
    write_table(FRAME, tmp_path / name)
    rows = list(csv.reader((tmp_path / name).read_text("utf-8").splitlines(), delimiter=delimiter))
    assert [row[0] for row in rows] == ["'=label", "'=1+1", "'@SUM(A1)", "'-2+3", *LABELS[3:]]
    assert [row[1] for row in rows[1:5]] == [repr(-0.1 - 0.2), "", "inf", "1e-300"]
    assert read_frame(tmp_path / name).iloc[:, 0].tolist() == LABELS


def test_excel_holds_no_formula(tmp_path):
    write_table(FRAME, tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(x, "s") for x in ["=label", *LABELS]]
    assert [cell.value for cell in sheet["B"][1:4]] == [pytest.approx(-0.3), None, "inf"]


def test_json_is_strict(tmp_path):
    write_table(FRAME, tmp_path / "a.json")
    records = json.loads((tmp_path / "a.json").read_bytes(), parse_constant=pytest.fail)
    assert records[0] == {"=label": "=1+1", "loglik": -0.1 - 0.2, "n": 0}
    assert [record["loglik"] for record in records[1:3]] == [None, "inf"]


def test_parquet(tmp_path):
    write_table(FRAME, tmp_path / "a.parquet")
    read = pl.read_parquet(tmp_path / "a.parquet")
    assert read["=label"].to_list() == LABELS
    np.testing.assert_array_equal(read["loglik"], FRAME["loglik"])


def test_standard_output_and_a_named_index(capsys):
    write_table(pd.DataFrame({"term": ["é"], "x": [-1.5]}).set_index("term"), "-")
    assert capsys.readouterr().out == "term,x\né,-1.5\n"


@pytest.mark.parametrize(("name", "message"), [("a.doc", "End its name with"), ("a.xlsx", "does not fit")])
def test_a_refusal_leaves_no_file(tmp_path, name, message):
    with pytest.raises(fc.DataError, match=message):
        write_table(pd.DataFrame({"x": ["a" * 40_000]}), tmp_path / name)
    assert not list(tmp_path.iterdir())
