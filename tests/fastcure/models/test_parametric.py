import math
import pickle
from dataclasses import FrozenInstanceError
from functools import partial

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import exact
import fastcure as fc
from examples import LATENCIES, export, people, tables

MODELS = pytest.mark.parametrize("model", [fc.MixtureCure, fc.NonMixtureCure])


def test_exponential_cohort_by_hand():
    """Three deaths, one counted twice, in 11 years at risk."""
    frame = {"time": [1, 2, 4, 5], "event": [1, 1, 0, 0], "entry": [0, 0, 1, 2], "weights": [1, 2, 1, 1]}
    fit = fc.MixtureCure("exponential", cure=0).fit(fc.Cohort(frame, entry="entry", weights="weights"))
    assert fit.params["location", "Intercept"] == pytest.approx(math.log(11 / 3))
    assert fit.cov.iloc[0, 0] == pytest.approx(1 / 3, rel=1e-5)
    assert fit.loglik == pytest.approx(3 * math.log(3 / 11) - 3)
    assert (fit.aic, fit.bic) == pytest.approx((2 - 2 * fit.loglik, math.log(5) - 2 * fit.loglik))


def test_two_intervals_by_hand():
    """Net survival 0.7, then 0.55: the uncured halve each year, down to a cure of 0.4."""
    frame = {"start": [0, 1], "end": [1, 2], "alive": [1010, 700], "deaths": [370, 205], "lost": [20, 0]}
    fit = fc.MixtureCure("exponential").fit(fc.LifeTable({**frame, "expected": [0.9, 0.9]}))
    assert fit.predict("cure")["estimate"][0] == pytest.approx(0.4)
    assert fit.predict("uncured_median")["estimate"][0] == pytest.approx(1)
    observed = [(630, 1000), (370, 1000), (495, 700), (205, 700)]
    assert fit.loglik == pytest.approx(sum(count * math.log(count / total) for count, total in observed))


@MODELS
@pytest.mark.parametrize("link", exact.CURES)
def test_entry_weights_and_interval_censoring_match_a_general_optimiser(model, link):
    frame, rng = people(150, background=0.02), np.random.default_rng(0)
    frame["entry"] = frame["time"] * rng.choice([0, 0.3], len(frame))
    frame["upper"] = np.where((frame["event"] == 1) & (frame.index % 3 == 0), frame["time"] + 0.5, np.nan)
    frame["weights"] = rng.uniform(0.5, 2, len(frame))
    cohort = fc.Cohort(frame, entry="entry", upper="upper", background="background", weights="weights")
    fit = model("weibull", cure="treated", scale="treated", link=link).fit(cohort)
    structure = "mixture" if model is fc.MixtureCure else "nonmixture"

    def loglik(p):
        total = 0
        for row in frame.itertuples():
            cure = exact.CURES[link](mp.mpf(p[0] + p[1] * row.treated))
            curve = partial(exact.net, "weibull", structure, cure, [p[2], p[3] + p[4] * row.treated])
            total += exact.individual(curve, row.time, row.event, row.entry, row.upper, row.background, row.weights)
        return float(total)

    estimate = fit.params.to_numpy()
    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(loglik(estimate), abs=1e-6)
    for step in 1e-3 * np.linalg.cholesky(fit.cov).T:
        above, below = loglik(estimate + step), loglik(estimate - step)
        assert (above - below) / 2e-3 == pytest.approx(0, abs=1e-5)
        assert (2 * loglik(estimate) - above - below) / 1e-6 == pytest.approx(1, rel=1e-3)


def test_a_fixed_cure_matches_scipy():
    frame = people()

    def deviance(p):
        z = (np.log(frame["time"]) - p[0]) / np.exp(p[1])
        density = 0.75 * np.exp(z - np.exp(z) - p[1]) / frame["time"]
        return -np.log(np.where(frame["event"], density, 0.25 + 0.75 * np.exp(-np.exp(z)))).sum()

    fit = fc.MixtureCure(cure=0.25).fit(fc.Cohort(frame))
    best = optimize.minimize(deviance, [1, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    np.testing.assert_allclose(fit.params, best.x, atol=1e-6)
    assert fit.predict("cure").loc[0, ["estimate", "se"]].tolist() == [0.25, 0]


def test_without_cure_the_two_structures_are_one():
    cohort = fc.Cohort(people())
    assert fc.NonMixtureCure(cure=0).fit(cohort).loglik == fc.MixtureCure(cure=0).fit(cohort).loglik


@MODELS
@pytest.mark.parametrize("latency", LATENCIES)
def test_units_and_row_order_change_no_answer(model, latency):
    frame = people(1500, background=0.02)
    days = frame.sample(frac=1, random_state=1).assign(
        time=lambda f: f["time"] * 365, background=0.02 / 365, age=lambda f: 1e6 + 12 * f["age"]
    )
    one, other = (model(latency, "treated", "age").fit(fc.Cohort(f, background="background")) for f in (frame, days))
    assert one.status == other.status
    assert other.loglik + frame["event"].sum() * math.log(365) == pytest.approx(one.loglik, abs=1e-5)
    first = one.predict("survival", {"treated": 1, "age": 50}, [1, 5])
    second = other.predict("survival", {"treated": 1, "age": 1e6 + 600}, [365, 1825])
    np.testing.assert_allclose(first["estimate"], second["estimate"], atol=1e-6)
    if one.status == "converged":
        np.testing.assert_allclose(first["se"], second["se"], rtol=1e-4)


@pytest.mark.parametrize("latency", ["weibull", "lognormal", "gompertz", "gengamma"])
def test_units_order_and_threads_change_no_real_stratum(shared, latency):
    table, by = export(shared, "six_sites")
    model = fc.MixtureCure(latency)
    first = model.fit_by(table, by, threads=1).table
    shuffled = table.frame.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(model.fit_by(table, by, threads=3).table, first, check_exact=True)
    pd.testing.assert_frame_equal(model.fit_by(fc.LifeTable(shuffled), by).table, first, check_exact=True)
    months = model.fit_by(fc.LifeTable(shuffled.assign(start=shuffled.start * 12, end=shuffled.end * 12)), by).table
    assert (months["status"] == first["status"]).all()
    np.testing.assert_allclose(months["loglik"], first["loglik"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(months["cure"], first["cure"], atol=1e-6)
    np.testing.assert_allclose(months["uncured_median"], 12 * first["uncured_median"], rtol=1e-6)


def test_a_long_cohort_gives_the_same_digits_on_any_number_of_threads():
    small = people(1000)
    cohort = fc.Cohort(pd.concat([small] * 300))
    one, three = (fc.MixtureCure(cure="treated").fit(cohort, threads=n) for n in (1, 3))
    assert one.params.tolist() == three.params.tolist()
    assert one.loglik == pytest.approx(300 * fc.MixtureCure(cure="treated").fit(fc.Cohort(small)).loglik, rel=1e-12)


def test_a_formula_without_intercept_is_the_same_model():
    cohort = fc.Cohort(people())
    with_intercept = fc.MixtureCure(cure="site", location="site").fit(cohort)
    assert fc.MixtureCure(cure="0 + site", location="0 + site").fit(cohort).loglik == pytest.approx(
        with_intercept.loglik
    )


@pytest.mark.parametrize("latency", ["gengamma", "gengamma_stacy", "gompertz"])
def test_covariates_on_every_part_equal_separate_fits(latency):
    cohort = fc.Cohort(people(3000))
    parts = ["cure", "location", "shape"] + ["scale"] * (latency != "gompertz")
    joint = fc.MixtureCure(latency, **dict.fromkeys(parts, "treated")).fit(cohort)
    assert joint.loglik == pytest.approx(
        fc.MixtureCure(latency).fit_by(cohort, "treated").table["loglik"].sum(), abs=1e-6
    )


def test_models_are_immutable_values():
    model = fc.MixtureCure("gamma", cure="stage")
    with pytest.raises(FrozenInstanceError):
        model.latency = "weibull"
    with pytest.raises(FrozenInstanceError):
        model.other = 1
    assert pickle.loads(pickle.dumps(model)) == model != fc.NonMixtureCure("gamma", cure="stage")
    assert repr(model) == "MixtureCure(latency='gamma', cure='stage')"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"latency": "weibul"}, "must be one of exponential, weibull"),
        ({"link": "cloglog"}, "must be one of logit"),
        ({"cure": 40}, "fraction"),
        ({"cure": "time ~ age"}, "right-hand side"),
        ({"latency": "exponential", "scale": "age"}, "has no scale"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fc.MixtureCure(**arguments)


def test_bad_calls():
    table = fc.LifeTable(tables())
    with pytest.raises(TypeError, match=r"LifeTable or a fastcure\.Cohort"):
        fc.MixtureCure().fit(table.frame)
    with pytest.raises(ValueError, match="`method` must be one of newton,"):
        fc.NonMixtureCure().fit(table, "em")
    with pytest.raises(fc.DataError, match="no column 'stage'"):
        fc.MixtureCure(cure="stage").fit(table)
    with pytest.raises(ValueError, match="threads"):
        fc.MixtureCure().fit_by(table, "stratum", threads=0)
