import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastcure as fc


def life_table(start, alive, deaths, **columns):
    return fc.LifeTable({"start": start, "end": np.add(start, 1), "alive": alive, "deaths": deaths} | columns)


def test_actuarial_by_hand():
    curve = life_table([1, 0], [70, 110], [35, 20], lost=[0, 20], expected=[0.8, 0.9]).survival()
    greenwood = np.sqrt(np.cumsum([20 / (100 * 80), 35 / (70 * 35)]))
    assert_allclose(curve["observed"], [0.8, 0.4])
    assert_allclose(curve["expected"], [0.9, 0.72])
    assert_allclose(curve["relative"], [0.8 / 0.9, 0.4 / 0.72])
    assert_allclose(curve["relative_se"], curve["relative"] * greenwood)
    lower = np.exp(-np.exp(np.log(-np.log([0.8, 0.4])) + 1.959964 * greenwood / -np.log([0.8, 0.4])))
    assert_allclose(curve["relative_lower"], lower / [0.9, 0.72], rtol=1e-6)


def test_pooling_strata_gives_the_table_of_everybody(uneven_cells, people):
    cohort, rates = fc.Cohort(people, weights="weights"), fc.RateTable(uneven_cells)
    pd.testing.assert_frame_equal(
        cohort.life_table(range(12), "sex", rates).survival(), cohort.life_table(range(12), None, rates).survival()
    )


@pytest.mark.filterwarnings("error")
def test_gaps_empty_intervals_and_the_ends_of_the_scale():
    table = life_table(
        start=[0, 2, 3, 0, 1, 2, 5, 6],
        alive=[4, 3, 2, 4, 0, 4, 2, 2],
        deaths=[1, 1, 1, 2, 0, 1, 0, 2],
        group=[*"aaabbbcc"],
    )
    curve = table.survival("group")
    assert_array_equal(curve["observed"], [0.75, np.nan, np.nan, 0.5, np.nan, np.nan, 1, 0])
    assert_array_equal(curve.loc[6:, "observed_se":], [[0, 1, 1], [np.nan] * 3])


def test_survival_refuses():
    table = fc.LifeTable({"start": [0, 0], "end": [1, 2], "alive": 9, "deaths": 1})
    with pytest.raises(fc.DataError, match=r"row 1 .*overlaps that of row 0"):
        table.survival()
    with pytest.raises(ValueError, match="`level`"):
        life_table([0], 9, 1).survival(level=95)
    with pytest.raises(fc.DataError, match="only 1 were alive"):
        fc.LifeTable({"start": 0, "end": 1, "alive": 1, "deaths": 2}, strict=False).survival()


def read_export(path, keys, printed, **options):
    names = ["page", *keys, "end", "alive", "deaths", "lost", *printed]
    frame = pd.read_csv(path, sep="\t", names=names, na_values=[".", " "], **options)
    frame = frame.dropna(subset=printed[0]).query("alive > 0").sort_values([*keys, "end"])
    return frame.assign(start=frame["end"] - 1)


def test_cause_specific_survival_is_seerstats(shared):
    keys, printed = ["stage", "period", "age"], ["step", "cumulative", "step_se", "cumulative_se"]
    frame = read_export(shared / "data/seerstat/breast_cause_specific.txt", keys, printed)
    curve = fc.LifeTable(frame).survival(keys)
    assert "relative" not in curve
    # Half a unit of the last printed digit.
    assert_allclose(curve[["observed", "observed_se"]], frame[["cumulative", "cumulative_se"]], atol=5e-6)


def test_relative_survival_is_seerstats(shared):
    keys = ["year", "site"]
    names = ["observed", "expected", "relative", "observed_se", "relative_se"]
    printed = [name + part for name in names for part in ("_step", "_total")]
    frame = read_export(shared / "data/seerstat/nhl_cml_percents.txt", keys, printed)
    frame[printed] /= 100
    table = fc.LifeTable(frame, expected="expected_step")
    curve = table.survival(keys)
    # This export holds an interval's relative survival to 1 at most, as raising the expected does.
    capped = (frame["observed_step"] > frame["expected_step"]).groupby([frame[key] for key in keys]).cummax()
    assert 0 < capped.sum() < 10
    for name in names:
        rows = ~capped.to_numpy() if name.startswith("relative") else slice(None)
        # Ten intervals' expected survival, each rounded to five decimals, and the printed result.
        tolerance = 5e-6 * (1 if name.startswith("observed") else 11)
        assert_allclose(curve[name][rows], frame[f"{name}_total"][rows], atol=tolerance, err_msg=name)
    raised = table.with_expected_raised().survival(keys)
    assert_allclose(raised["relative"], frame["relative_total"], atol=5e-6 * 11)


def test_kaplan_meier_by_hand():
    curve = fc.Cohort({"time": [0, 1, 1, 1, 2, 3], "event": [0, 1, 1, 0, 0, 1]}).kaplan_meier()
    assert_allclose(
        curve[["time", "at_risk", "events", "censored", "estimate"]],
        [[0, 6, 0, 1, 1], [1, 5, 2, 1, 0.6], [2, 2, 0, 1, 0.6], [3, 1, 1, 0, 0]],
    )
    assert_allclose(curve["se"], [0, *[0.6 * np.sqrt(2 / 15)] * 2, np.nan])


def test_kaplan_meier_agrees_with_survfit(run_r):
    random, size = np.random.default_rng(4), 900
    entry = random.integers(0, 8, size) * random.integers(0, 2, size)
    people = pd.DataFrame(
        {
            "group": random.integers(0, 12, size),
            "entry": entry,
            "time": entry + random.integers(1, 15, size),
            "event": random.integers(0, 2, size),
            "weights": random.uniform(0.1, 3, size),
        }
    )
    curve = fc.Cohort(people, entry="entry", weights="weights").kaplan_meier("group", level=0.9)
    theirs = run_r("kaplan_meier.R", people)
    ours = curve.loc[curve["events"] > 0, theirs.columns].reset_index(drop=True)
    assert_allclose(ours.loc[:, :"estimate"], theirs.loc[:, :"estimate"], rtol=1e-9, atol=1e-12)
    positive = ours["estimate"] > 0
    assert not positive.all()
    assert_allclose(ours[positive], theirs[positive], rtol=1e-9)


def test_kaplan_meier_ignores_rows_that_are_never_at_risk():
    frame = {"entry": [0, 0, 1, 0], "time": [1, 2, 1, 3], "event": [1, 1, 0, 0], "weights": [1, 1, 1, 0]}
    curve = fc.Cohort(frame, entry="entry", weights="weights").kaplan_meier()
    assert curve[["at_risk", "estimate"]].to_numpy().tolist() == [[2, 0.5], [1, 0]]


def test_kaplan_meier_refuses_inexact_times():
    cohort = fc.Cohort({"time": [1, 2], "upper": [None, 3], "event": 1}, upper="upper")
    with pytest.raises(fc.DataError, match=r"row 1: column 'upper' is 3.*exact event times"):
        cohort.kaplan_meier()


def test_raising_expected_survival():
    table = life_table([0, 1, 2, 3], [110, 70, 9, 0], [5, 14, 0, 0], lost=[20, 0, 0, 0], expected=0.9)
    raised = table.with_expected_raised()
    assert_allclose(raised.frame["expected"], [0.95, 0.9, 1, 0.9])
    assert raised.notes[-1].endswith(": 2.")
    assert (table.frame["expected"] == 0.9).all()
    with pytest.raises(fc.DataError, match="nothing to raise"):
        life_table([0], 9, 1).with_expected_raised()
