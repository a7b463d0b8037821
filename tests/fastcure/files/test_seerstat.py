import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcure as fc
from fastcure import limits

DIC = """[System]
Output filename=C:\\exports\\first name.txt

[Session Options]
Statistic=Relative Survival
MonthsPerInterval=6
RatesDisplayedAs=Percents

[Export Options]
Variable format=numeric
Field delimiter=tab
Missing character=period
Remove thousands separators=true

[Life Page Variables]
Var1Name=Page type
Var2Name=Stage (I/II)
Var2Base=Stage
Var3Name=Year of diagnosis
Var4Name=Interval
Var5Name=Alive at Start
Var6Name=Died
Var7Name=Lost to Followup
Var8Name=Observed Survival (Interval)
Var9Name=Expected Survival (Interval)

[Format=Page type]
0=Life Page
1=Summary Page
3=Period Life Page

[Format=Stage (I/II)]
0=Local, small
1="  Distant"

[Format=Year of diagnosis]
0=1999
1=2000

[Format=Interval]
1=<6 mo
2=6-<12 mo
"""
CODES = """1|0|0|5|1200
0|0|0|1|1200|100|10|91.6|99.0
0|0|0|2|1090|50|0|95.4*|98.5#
0|1|1|1|3|2|0|33.3|97.0
0|1|1|2|1|0|1|.|96.0
""".replace("|", "\t")
LABELS = """"Page type","Stage (I/II)","Year of diagnosis","Interval","Alive at Start","Died"
"Summary Page","Local, small","1999","1 yr","1,200"
"Life Page","Local, small","1999","<6 mo","1,200",100,10,91.6%,99.0%
"Life Page","Local, small","1999","6-<12 mo","1,090",50,0,95.4%*,98.5%#
"Life Page","  Distant","2000","<6 mo",3,2,0,33.3%,97.0%
"Life Page","  Distant","2000","6-<12 mo",1,0,1,NA,96.0%
"""
LABEL_DIC = DIC.replace("numeric", "quotedlabels").replace("=tab", "=comma").replace("=true", "=false")
WANTED = {
    "stage_i_ii": ["Local, small", "Local, small", "Distant"],
    "year_of_diagnosis": [1999, 1999, 2000],
    "start": [0, 0.5, 0],
    "end": [0.5, 1, 0.5],
    "alive": [1200, 1090, 3],
    "deaths": [100, 50, 2],
    "lost": [10, 0, 0],
    "expected": [0.99, 0.985, 0.97],
}


def export(folder, dic=DIC, data=CODES, name="x.txt"):
    for file, content in (("x.dic", dic), (name, data)):
        (folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "x.dic"


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"name": "first name.txt"},
        {"name": "X.TXT"},
        {"name": "x.txt.gz", "data": gzip.compress(CODES.encode())},
        {"dic": LABEL_DIC, "data": LABELS},
        {"dic": LABEL_DIC.replace("=comma", "=space"), "data": LABELS.replace('",', '" ').replace("%,", "% ")
            .replace("100,10,", "100 10 ").replace("50,0,", "50 0 ").replace("*,", "* ")
            .replace("3,2,0,", "3 2 0 ").replace("1,0,1,NA,", "1 0 1 NA ")},
        {"dic": DIC.replace("=tab", "=semicolon"), "data": CODES.replace("\t", ";")},
        {"dic": DIC.replace("=tab", "=|"), "data": CODES.replace("\t", "|")},
        {"dic": DIC.replace("Var3Name", "Var2Name")},
        {"dic": DIC.replace("MonthsPerInterval=6", "")},
        {"dic": DIC.replace("1=<6 mo\n2=6-<12 mo", "1=first\n2=second")},
        {"dic": DIC.encode("utf-16"), "data": CODES.replace("\n", "\r\n").encode("utf-8-sig")},
        {"data": CODES.replace("\n0", "\n3")},
    ],
)  # fmt: skip
def test_every_form_of_export_gives_the_same_table(tmp_path, form):
    table = fc.read_seerstat(export(tmp_path, **form))
    assert table.frame.to_dict("list") == WANTED
    assert list(table.frame["stage_i_ii"].cat.categories) == ["Local, small", "Distant"]
    assert table.frame["year_of_diagnosis"].dtype == np.int64
    assert table.rows_left_out == 1
    assert "Left out 1 row whose observed survival is blank." in table.notes


def test_the_data_file_finds_its_dictionary(tmp_path):
    export(tmp_path)
    assert fc.read_seerstat(tmp_path / "x.txt").frame.to_dict("list") == WANTED


def test_two_codes_with_one_label_stay_apart(tmp_path):
    table = fc.read_seerstat(export(tmp_path, dic=DIC.replace("Local, small", "Distant")))
    assert list(table.frame["stage_i_ii"]) == ["Distant (0)", "Distant (0)", "Distant (1)"]


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"name": "other.txt"}, "named x.txt or first name.txt"),
        ({"data": CODES[:-8]}, "row 5 of x.txt has 7 fields"),
        ({"data": CODES.replace("1090", "lO9O")}, "row 3 of x.txt: 'Alive at Start' is 'lO9O'"),
        ({"data": CODES.replace("0\t1\t1\t1", "0\t7\t1\t1")}, "row 4 .* does not list"),
        ({"data": CODES.replace("1090", "10")}, r"row 3 .*deaths \+ lost is 50"),
        ({"data": gzip.compress(CODES.encode())[:-9]}, "cut short"),
        ({"dic": DIC.replace("Life Page Var", "Summary Page Var")}, "no life page"),
    ],
)
def test_errors_name_the_line_and_the_cause(tmp_path, form, message):
    with pytest.raises(fc.DataError, match=message):
        fc.read_seerstat(export(tmp_path, **form))


def test_an_impossible_row_is_kept_on_request(tmp_path):
    assert len(fc.read_seerstat(export(tmp_path, data=CODES.replace("1090", "10")), strict=False)) == 3


def test_the_size_limit_applies_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(fc.DataError, match="limit of 5,000 bytes"):
        fc.read_seerstat(export(tmp_path, data=gzip.compress(CODES.encode() * 100)))


@pytest.mark.parametrize(
    ("name", "alive_field", "expected_scale"),
    [
        ("six_sites", 7, 1),
        ("breast_ajcc", 7, 1),
        ("nhl_cml_percents", 5, 100),
        ("breast_cause_specific", 6, None),
        ("breast_two_pages", 6, None),
    ],
)
def test_real_exports_match_a_plain_split(shared, name, alive_field, expected_scale):
    folder = shared / "data" / "seerstat"
    rows = [line.split("\t") for line in (folder / f"{name}.txt").read_text().splitlines()]
    life = [row[alive_field - 2 :] for row in rows if row[0] == "0"]
    kept = [row for row in life if row[4][0].isdigit()]
    table = fc.read_seerstat(folder / f"{name}.dic")
    assert table.rows_left_out == len(life) - len(kept)
    np.testing.assert_array_equal(
        table.frame[["end", "alive", "deaths", "lost"]], [[int(x) for x in row[:4]] for row in kept]
    )
    assert table.relative == bool(expected_scale)
    if expected_scale:
        np.testing.assert_allclose(table.frame["expected"], [float(row[6]) / expected_scale for row in kept])


def test_six_sites_has_the_reference_names(shared):
    keys = list(pd.read_csv(shared / "reference" / "six_sites_best.csv").columns[:4])
    frame = fc.read_seerstat(shared / "data" / "seerstat" / "six_sites.dic").frame
    assert list(frame.columns[:4]) == keys
    assert len(frame[keys].drop_duplicates()) == 1024


def test_reading_imports_nothing_heavy(tmp_path):
    code = "import sys, fastcure; fastcure.read_seerstat(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, export(tmp_path)], capture_output=True, text=True)
    assert "fastcure.files.seerstat" in run.stdout.split()
    assert not {"numba", "scipy", "formulaic", "matplotlib"} & set(run.stdout.split())


PIECES = st.sampled_from([b"", b"\t", b"\n", b'"', b",", b"=", b"[", b"-1", b"0", b"1e99", b"\0", b"9" * 400])
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 12), PIECES | st.binary(max_size=4)), max_size=3)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.booleans(), st.booleans(), EDITS, st.none() | st.integers(0, 999))
def test_an_altered_export_gives_a_table_or_a_data_error(tmp_path_factory, labelled, in_dic, edits, cut):
    files = [text.encode() for text in ((LABELS, LABEL_DIC) if labelled else (CODES, DIC))]
    content = files[in_dic]
    for place, length, piece in edits:
        place %= len(content) + 1
        content = content[:place] + piece + content[place + length :]
    files[in_dic] = content if cut is None else content[: cut % (len(content) + 1)]
    try:
        frame = fc.read_seerstat(export(tmp_path_factory.mktemp("x"), files[1], files[0])).frame
    except fc.DataError as error:
        assert str(error).endswith(".")
    else:
        assert (frame["deaths"] <= frame["alive"]).all() and (frame["start"] < frame["end"]).all()
