import numpy as np
import pytest
from scipy import optimize, special, stats

import fastcure as fc

WEIBULL = fc.MixtureCure("weibull")


@pytest.fixture(scope="module")
def table():
    return fc.simulate(WEIBULL, cure=[0.3, 0.5], median=2, sigma=1, profiles={"x": [0.0, 1.0]}, seed=2)


def best_loglik(frame, cure_of, start):
    """The grouped Weibull likelihood, written out and maximised by scipy over location, log sigma and the rest."""

    def loss(theta):
        cure = cure_of(*theta[2:])
        uncured = stats.weibull_min(np.exp(-theta[1]), scale=np.exp(theta[0]))
        p = (cure + (1 - cure) * uncured.sf(frame["end"])) / (cure + (1 - cure) * uncured.sf(frame["start"]))
        return -((frame["alive"] - frame["deaths"]) * np.log(p) + frame["deaths"] * np.log1p(-p)).sum()

    return -optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-8}).fun


def test_each_stratum_matches_scipy(table):
    found = WEIBULL.fit_by(table, "x").profile([0, 0.35])
    for row in found.itertuples():
        frame = table.frame[table.frame["x"] == row.x]
        assert row.loglik == pytest.approx(best_loglik(frame, lambda cure=row.cure: cure, [1, 0]), abs=1e-5)
    assert len(found) == 4 and (found["status"] == "converged").all()


def test_with_covariates_it_is_the_cure_of_one_profile(table):
    found = fc.MixtureCure("weibull", cure="x").fit(table).profile([0.45], {"x": 0.5})
    x = table.frame["x"].to_numpy()
    expected = best_loglik(table.frame, lambda b: special.expit(special.logit(0.45) + b * (x - 0.5)), [1, 0, 1])
    assert found["loglik"][0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("model", [WEIBULL, fc.NonMixtureCure(), fc.CoxCure(), fc.FlexibleCure(df=3)], ids=repr)
def test_profile_limits_are_where_the_likelihood_ratio_rejects(table, model):
    fits = model.fit_by(table, "x")
    for row in fits.predict("cure", interval="profile").itertuples():
        fit = fits[row.x]
        deviance = 2 * (fit.loglik - fit.profile([row.lower, row.estimate, row.upper])["loglik"])
        np.testing.assert_allclose(deviance, np.array([1, 0, 1]) * stats.chi2.ppf(0.95, 1), atol=1e-4)


def test_what_has_no_profile(table):
    with pytest.raises(fc.DataError, match="does not estimate"):
        fc.MixtureCure(cure=0.2).fit(table).profile()
    with pytest.raises(fc.DataError, match="between 0 and 1"):
        WEIBULL.fit(table).profile([30])
