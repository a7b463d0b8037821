import numpy as np
import pandas as pd
import pytest

import fastcure as fc

WEIBULL = fc.MixtureCure("weibull")


@pytest.fixture(scope="module")
def table():
    return fc.simulate(WEIBULL, cure=[0.2, 0.6], median=2, sigma=1, profiles={"arm": ["a", "b"]}, seed=1)


def test_rows_are_the_separate_fits_with_akaike_weights(table):
    found = fc.compare(table, ["weibull", "lognormal", "gamma"], by="arm")
    assert found.columns[:3].tolist() == ["arm", "latency", "status"]
    for latency, rows in found.groupby("latency"):
        alone = fc.MixtureCure(latency).fit_by(table, "arm").table.drop(columns=["message", "status"])
        pd.testing.assert_frame_equal(rows[alone.columns].reset_index(drop=True), alone)
    for _, rows in found.groupby("arm"):
        likelihood = np.exp(-(rows["aic"] - rows["aic"].mean()) / 2)
        np.testing.assert_allclose(rows["weight"], likelihood / likelihood.sum())
        np.testing.assert_allclose(rows["weighted_cure"], np.average(rows["cure"], weights=likelihood))
        np.testing.assert_allclose(rows["spread"], np.ptp(rows["cure"]))


def test_covariates_and_other_models(table):
    flexible = fc.FlexibleCure("arm", df=3)
    found = fc.compare(table, ["weibull", "exponential", flexible], cure="arm", scale="arm")
    assert found["arm"].tolist() == list("aaabbb")
    models = [fc.MixtureCure(cure="arm", scale="arm"), fc.MixtureCure("exponential", cure="arm"), flexible]
    for place, model in enumerate(models):
        np.testing.assert_allclose(found["cure"][place::3], model.fit(table).predict("cure")["estimate"])


def test_fits_without_an_estimate_get_no_weight(table):
    frame = table.frame.copy()
    frame.loc[0, "deaths"] = 5000
    short = frame[(frame["arm"] == "a") | (frame["end"] <= 3)]
    found = fc.compare(fc.LifeTable(short, strict=False), ["exponential", "gengamma"], by="arm")
    assert found["status"].tolist() == ["invalid", "invalid", "converged", "unidentified"]
    np.testing.assert_array_equal(found["weight"], [np.nan, np.nan, 1, np.nan])
    np.testing.assert_array_equal(found["weighted_cure"], [np.nan] * 2 + [found["cure"][2]] * 2)


def test_what_cannot_be_compared(table):
    cohort = fc.simulate(WEIBULL, cure=0.3, median=2, sigma=1, individual=True, seed=0)
    for data, latencies, cause in [
        (table, [], "empty"),
        (table, ["weibull", "weibull"], "twice"),
        (table, ["normal"], "must be one of"),
        (table, [fc.FlexibleCure(plateau=False)], "no cure fraction"),
        (cohort, ["weibull", fc.CoxCure()], "cannot be compared"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fc.compare(data, latencies)
