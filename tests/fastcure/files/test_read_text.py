"""Text files as people save them."""

import gzip
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastcure as fc
from fastcure import limits
from fastcure.files.frames import read_frame

CLEAN = """stage,age,time,event
Région,61,1234.5,1
local,70,0.25,0
local,58,3,1
Région,66,7.125,0
"""
WANTED = {
    "stage": ["Région", "local", "local", "Région"],
    "age": [61, 70, 58, 66],
    "time": [1234.5, 0.25, 3, 7.125],
    "event": [1, 0, 1, 0],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles with commas": "Colon, 1990\nSweden, all ages\n\n" + EUROPEAN,
    "padded title": "Survival,,,\nYear,2016,,\n,,,\n" + CLEAN,
    "two header rows": "Patient,,Outcome,\n" + CLEAN,
    "units": f"{HEADER}\n,years,years,-\n{BODY}",
    "totals and a footnote": CLEAN + "Total,,1244.875,2\n\nSource: the registry,,,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "header again": CLEAN.replace("local,58", f"{HEADER}\nlocal,58"),
    "stray spaces": CLEAN.replace(",", " , ").replace("local ", "local\xa0", 1),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", "  "),
    "capital header": f"{HEADER.upper()}\n{BODY}",
    "capital label": CLEAN.replace("local,58", "Local,58"),
    "separate accent": CLEAN.replace("é", "e\u0301", 1),
    "truth values": CLEAN.replace(",1\n", ",TRUE\n").replace(",0\n", ",false\n"),
    "words": CLEAN.replace(",1\n", ",Dead\n").replace(",0\n", ",Alive\n"),
}


def saved(folder, content, name="data.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_cohort(tmp_path, form):
    assert fc.read(saved(tmp_path, FORMS[form]), using=["stage", "age"]).frame.to_dict("list") == WANTED


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("Windows-1252", "If 'Région' in line 2 looks wrong"),
        ("padded title", "Skipped 2 rows above"),
        ("units", "Skipped row 2, which holds units"),
        ("totals and a footnote", "Skipped row 6, which holds totals"),
        ("capital label", "read 'Local' as 'local'"),
    ],
)
def test_notes_tell_what_was_done(tmp_path, form, note):
    assert note in " ".join(fc.read(saved(tmp_path, FORMS[form])).notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("58,3", "58,-3"), "row 6 .*negative"),
        (CLEAN.replace("58,3", "58,about 3"), "row 4: column 'time'.*'about 3'"),
        (CLEAN.replace("70,", ""), "row 3 has 3 fields, but there are 4"),
        (CLEAN.replace("0.25", "0,25"), "row 3 has 5 fields"),
        (CLEAN.replace("local,70", '"local,70'), "quotation mark"),
        (CLEAN.replace("age", "time", 1).replace("sttime", "time"), "two columns"),
        (CLEAN.replace("local,70,0.25,0", "NA,NA,NA,NA"), "row 3: .* is missing"),
        (CLEAN.replace("local,70,0.25,0", "local,70,#DIV/0!,0"), "row 3: column 'time' is missing"),
        ("time;event\n1.234;1\n987;0\n", "could be 1.234 or 1234. Give `decimal`"),
        ("time\tevent\n1,234\t1\n987\t0\n", "could be 1234 or 1.234"),
        (CLEAN.replace("Région", "Регион").encode("cp1251"), "line 2 .*`encoding`"),
        (BODY, "no row of column names"),
        (HEADER, "no rows"),
        ("", "empty"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, message):
    with pytest.raises(fc.DataError, match=message):
        fc.read(saved(tmp_path, content))


def test_options_settle_what_is_ambiguous(tmp_path):
    path = saved(tmp_path, "time;event;место\n1.234;1;Регион\n".encode("cp1251"))
    assert fc.read(path, decimal=",", encoding="cp1251").frame.iloc[0].tolist() == [1234, 1, "Регион"]
    assert fc.read(path, decimal=".", encoding="cp1251").frame["time"].tolist() == [1.234]


def test_labels_that_resemble_other_things_stay(tmp_path):
    text = "group,er,gene,time,event\nNone,+,AA,1,1\nTotal,-,Aa,2,0\nTotal,-,aa,3,1\n"
    frame = fc.read(saved(tmp_path, text)).frame
    assert frame.iloc[:, :3].to_numpy().tolist() == [line.split(",")[:3] for line in text.split()[1:]]


def test_a_word_among_numbers_draws_a_warning(tmp_path):
    rows = "".join(f"{age},1,1\n" for age in [*range(50, 70), "about 70"])
    with pytest.warns(UserWarning, match="row 22 holds 'about 70'"):
        fc.read(saved(tmp_path, "age,time,event\n" + rows))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("stage\nStage 1\nStage 2\n", {"stage": ["Stage 1", "Stage 2"]}),
        ("age at diagnosis\n60\n", {"age at diagnosis": [60]}),
        ("dose\n1,5\n2,25\n", {"dose": [1.5, 2.25]}),
        ("sex,stage\nmale,local; early\n", {"sex": ["male"], "stage": ["local; early"]}),
        ("sex,age\nmale,60\n", {"sex": ["male"], "age": [60]}),
    ],
)
def test_small_tables_without_roles(tmp_path, text, wanted):
    assert read_frame(saved(tmp_path, text)).to_dict("list") == wanted


@pytest.mark.parametrize(("limit", "word"), [("MAX_ROWS", "rows"), ("MAX_COLUMNS", "columns")])
def test_limits(tmp_path, monkeypatch, limit, word):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(fc.DataError, match=f"has 4 {word}, and the limit is 3"):
        fc.read(saved(tmp_path, CLEAN))


SAMPLES = [
    CLEAN,
    EUROPEAN,
    FORMS["totals and a footnote"],
    "dx,exit,dead\n13/01/2001,02/03/2004 10:30,yes\n1 Mar 2002,2005-01-02,no\n",
    "sex,interval,n,d,w,cp_e2\nm,1,10,2,1,99\nm,2,7,1,0,97\nf,1,9,2,0,98%\n",
    "interval,n,d,p_star\n0-1,10,2,0.99\n1-2,8,1,0.98\n",
]
PIECES = [b"", b"\t", b"\n", b'"', b",", b";", b" ", b"-", b"0", b"NA", b"inf", b"1e999", b"\0", b"9" * 400]
EDITS = st.tuples(st.integers(0, 200), st.integers(0, 8), st.sampled_from(PIECES) | st.binary(max_size=3))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=3), st.booleans())
def test_an_altered_file_gives_data_or_a_data_error(tmp_path_factory, sample, edits, drop):
    content = sample.encode()
    for place, length, piece in edits:
        place %= len(content) + 1
        content = content[:place] + piece + content[place + length :]
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            data = fc.read(saved(tmp_path_factory.mktemp("x"), content), drop_missing=drop)
    except fc.DataError as error:
        assert str(error).endswith(".")
    else:
        assert 0 < len(data) <= len(content.splitlines())
