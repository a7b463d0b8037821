"""Which column takes which role, and the forms that a role may take."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

import fastcure as fc

COUNTS = {"alive": [100, 80, 50, 40], "deaths": [15, 9, 8, 3], "lost": [5, 1, 2, 0]}
TABLE = pd.DataFrame(
    {"sex": list("mmff"), "start": [0, 1, 0, 1], "end": [1, 2, 1, 2], **COUNTS}
    | {"expected": [0.98, 0.97, 0.99, 0.989]}
)
CUMULATIVE = [0.98, 0.98 * 0.97, 0.99, 0.99 * 0.989]
ROLES = list(TABLE.columns[1:])
NUMBERED = TABLE.drop(columns=["start", "end"])


@pytest.mark.parametrize(
    "frame",
    [
        TABLE.set_axis(["sex", "start", "end", "n", "d", "w", "p_star"], axis=1).assign(cp_e2=CUMULATIVE),
        TABLE.assign(expected=TABLE["expected"] * 100).rename(columns={"expected": "Expected (%)"}),
        TABLE.assign(expected=["98%", "97%", "99%", "98.9%"]),
        TABLE.drop(columns="expected").assign(cp_e2=CUMULATIVE),
        TABLE.drop(columns="expected").assign(cp_e2=CUMULATIVE).iloc[[3, 0, 2, 1]],
        TABLE.drop(columns="expected").assign(cp_e2=CUMULATIVE, ns=[85, 71, 42, 37]),
        NUMBERED.assign(Interval=[1, 2, 1, 2]),
        NUMBERED.assign(interval=[0, 1, 0, 1]),
        NUMBERED.assign(interval=["<1 yr", "1-<2 yr"] * 2),
        NUMBERED.assign(interval=["[0,1)", "1 - 2"] * 2),
    ],
)
def test_each_form_gives_the_same_life_table(frame):
    before = frame.copy()
    np.testing.assert_allclose(fc.read(frame).frame.sort_index()[ROLES], TABLE[ROLES])
    pd.testing.assert_frame_equal(frame, before)


def test_interval_length():
    table = fc.read(NUMBERED.assign(k=[1, 2, 1, 2]), interval="k", interval_length=0.5)
    assert table.frame["end"].tolist() == [0.5, 1, 0.5, 1]


def test_a_csv_with_seerstat_names_matches_its_export(shared, tmp_path):
    folder = shared / "data" / "seerstat"
    (tmp_path / "ajcc.csv").write_text((folder / "breast_ajcc.txt").read_text().replace("\t", ","))
    table, export = fc.read(tmp_path / "ajcc.csv"), fc.read(folder / "breast_ajcc.txt")
    np.testing.assert_array_equal(table.frame[ROLES], export.frame[ROLES])
    assert table.rows_left_out == export.rows_left_out == 6


@pytest.mark.parametrize("name", ["six_sites", "nhl_cml_percents", "breast_two_pages"])
def test_read_takes_an_export(shared, name):
    path = shared / "data" / "seerstat" / f"{name}.dic"
    with warnings.catch_warnings(action="error"):
        pd.testing.assert_frame_equal(fc.read(path).frame, fc.read_seerstat(path).frame)


def test_real_patient_files(shared):
    with warnings.catch_warnings(action="error"):
        colon = fc.read(shared / "data" / "colon.csv", event="dead")
    wanted = pd.read_csv(shared / "data" / "colon.csv").rename(columns={"dead": "event"})
    pd.testing.assert_frame_equal(colon.frame.reset_index(drop=True), wanted)
    assert colon.relative and "background = 'background'" in colon.notes[0]
    assert not fc.read(shared / "data" / "colon.csv", event="cancer_death", background=None).relative
    assert fc.read(shared / "data" / "bc.csv", time="years").frame["time"].max() < 8


def test_a_role_can_be_turned_off():
    assert fc.read(TABLE).relative
    assert not fc.read(TABLE.assign(cp_e2=CUMULATIVE), expected="none").relative


def test_stset_variables_go_together():
    frame = {"_t0": [0, 1], "_t": [2, 3], "_d": [1, 0], "status": [2, 0], "surv_mm": [24, 36], "weight": [70, 80]}
    assert fc.read(frame).notes == ("Read the data as one row a person: time = '_t', event = '_d', entry = '_t0'.",)


def test_a_covariate_is_not_taken_for_a_role():
    cohort = fc.read({"time": [1], "status": ["single"], "dead": [1]}, using=["status"])
    assert cohort.frame.to_dict("list") == {"time": [1], "status": ["single"], "event": [1]}


@pytest.mark.parametrize(
    ("values", "event_value"),
    [([2, 1, 2], 2), ([2.0, 1.0, 2.0], "2"), (["Cancer", "other", "cancer "], "CANCER"), ([1, 0, 2], [1, 2])],
)
def test_event_value(values, event_value):
    cohort = fc.read({"time": [1, 2, 3], "status": values}, event_value=event_value)
    assert cohort.frame["event"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("dx", "exit", "options"),
    [
        ("2001-03-04", "2003-05-06 00:00:00", {}),
        ("04/03/2001", "6/5/2003", {"date_order": "dmy"}),
        ("03/04/2001", "5/6/2003 12:00 AM", {"date_order": "mdy"}),
        ("04mar2001", "May 6, 2003", {}),
        (20010304, 20030506, {}),
        (36954, 37747, {}),
        (datetime.date(2001, 3, 4), pd.Timestamp("2003-05-06", tz="UTC"), {}),
    ],
)
def test_dates_become_years(dx, exit, options):
    days = (datetime.date(2003, 5, 6) - datetime.date(2001, 3, 4)).days
    cohort = fc.read({"dx": [dx], "exit": [exit], "dead": [1]}, **options)
    assert cohort.frame["time"].tolist() == [days / 365.25]


def test_one_date_shows_the_order_of_all():
    frame = {"a": ["01/02/2000"], "b": ["01/03/2000"], "c": ["01/31/2000"], "dead": [1]}
    cohort = fc.read(frame, origin="a", entry="b", time="c")
    np.testing.assert_allclose(cohort.frame[["entry", "time"]] * 365.25, [[1, 29]])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ({"time": [1, 2], "status": [1, 2]}, {}, "coded 1 and 2.*`event_value`"),
        ({"time": [1, 2], "status": [1, 2]}, {"strict": False}, "coded 1 and 2"),
        ({"time": [1, 2, 3], "status": [0, 1, 2]}, {}, "row 2: column 'status' is 2"),
        ({"time": [1, 2], "censored": [1, 0]}, {"event": "censored"}, "leaves open"),
        ({"time": [1, 2], "status": [1, 2]}, {"event_value": 3}, "holds 1, 2"),
        ({"days": [1], "years": [2], "event": [1]}, {}, "`time` could be any of the columns 'days', 'years'"),
        ({"time": [1], "outcome": [1]}, {"time": "time"}, "name the column for `event`"),
        ({"time": [1], "event": [1]}, {"time": "t"}, "no column 't' for `time`"),
        ({"time": [1], "event": [1]}, {"using": ["age"]}, "no column 'age'"),
        ({"time": [1], "event": [1]}, {"time": "time", "alive": "n"}, "one or the other"),
        ({"time": [1], "event": [1], "entry": ["2001-01-01"]}, {}, "`entry` another column, or none"),
        ({"time": ["2001-01-01"], "event": [1]}, {}, "`origin`"),
        ({"dx": ["01/02/2001"], "exit": ["03/04/2002"], "event": [1]}, {}, "`date_order`"),
        ({"dx": ["13/02/01"], "exit": ["03/04/02"], "event": [1]}, {}, "century"),
        ({"dx": ["13/02/2001"], "exit": ["03/14/2002"], "event": [1]}, {}, "no date in the order"),
        ({"dx": ["2001-02-30"], "exit": ["2002-01-01"], "event": [1]}, {}, "'2001-02-30', which is no date"),
        (TABLE.assign(expected=[98, 97, 0.99, 98]), {}, "row 2: .*percent"),
        (TABLE.iloc[1:], {"expected_cumulative": "expected"}, "row 1: .*interval before it"),
        (NUMBERED.assign(interval=[12, 24, 12, 24]), {}, "may be times"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(fc.DataError, match=message):
        fc.read(frame, **options)


def test_cumulative_survival_under_the_interval_name_draws_a_warning():
    with pytest.warns(UserWarning, match="expected_cumulative"):
        fc.read(TABLE.assign(expected=CUMULATIVE))


@pytest.mark.parametrize(
    ("time", "rate", "cause"), [(1, 1 / 365.25, "per day against times in years"), (365.25, 1, "rates per year")]
)
def test_rates_in_another_unit_draw_a_warning(shared, time, rate, cause):
    colon = pd.read_csv(shared / "data" / "colon.csv")
    with pytest.warns(UserWarning, match=cause):
        fc.read(colon.assign(time=colon["time"] * time, background=colon["background"] * rate))


def test_missing_values_are_an_error_or_are_counted():
    frame = {"time": [1, None, 3, 4], "event": [1, 0, 1, 0], "age": [60, 70, None, 50], "unused": [None, 1, 1, 1]}
    with pytest.raises(fc.DataError, match=r"row 1: column 'time' is missing.*`drop_missing`.*2 rows"):
        fc.read(frame, using=["age"])
    cohort = fc.read(frame, using=["age"], drop_missing=True)
    assert (cohort.frame["time"].tolist(), cohort.rows_left_out) == ([1, 4], 2)
    assert "1 in 'time', 1 in 'age'" in cohort.notes[-1]
    assert len(fc.read(frame, strict=False)) == 4


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("start,end,alive,deaths,gone\n0,1,100,10,5\n1,2,85,5,3\n2,3,77,2,1\n", "name it as `lost`"),
        ("start,end,alive,deaths,p_exp\n0,1,100,10,0.98\n1,2,90,5,0.97\n", "name it as `expected`"),
        ("time,event\n12,1\n9999,0\n40,0\n", "mean unknown"),
    ],
)
def test_a_likely_slip_gets_a_warning(tmp_path, recwarn, text, doubt):
    (tmp_path / "data.csv").write_text(text)
    fc.read(tmp_path / "data.csv")
    assert [doubt in str(warning.message) for warning in recwarn] == [True]


def test_a_year_and_month_is_not_subtracted_as_a_number():
    with pytest.raises(fc.DataError, match="a year and a month"):
        fc.read({"dx": [200211, 200101], "exit": [200302, 200512], "event": [1, 0]})
