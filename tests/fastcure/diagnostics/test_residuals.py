import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastcure as fc

WEIBULL, CONSTANT = fc.MixtureCure("weibull"), fc.MixtureCure("exponential", cure=0)
TRUTH = {"cure": 0.3, "median": 2, "sigma": 1}


def test_a_life_table_matches_a_binomial_glm():
    import statsmodels.api as sm

    table = fc.simulate(WEIBULL, cure=0, median=[3, 5], sigma=0.9, profiles={"x": [0, 1]}, censoring=0.05, seed=0)
    fit, rows = fc.MixtureCure("exponential", cure=0, location="x").fit(table), table.frame
    outcomes = np.column_stack([rows["deaths"], rows["alive"] - rows["lost"] / 2 - rows["deaths"]])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(outcomes, sm.add_constant(rows["x"]), family).fit(tol=1e-12)
    np.testing.assert_allclose(fit.residuals()["deviance"], glm.resid_deviance, atol=1e-5)
    np.testing.assert_allclose(fit.residuals()["pearson"], glm.resid_pearson, atol=1e-5)
    expected = [glm.deviance, glm.pearson_chi2, glm.df_resid, stats.chi2.sf(glm.pearson_chi2, glm.df_resid)]
    np.testing.assert_allclose(fit.goodness_of_fit().iloc[0, :4].astype(float), expected, rtol=1e-5)


def test_a_cohort_by_hand():
    # Two deaths in eight years at risk: the rate is 1/4.
    cohort = fc.Cohort({"entry": [0, 1, 0], "time": [1, 4, 4], "event": [1, 1, 0]}, entry="entry")
    found = CONSTANT.fit(cohort).residuals()
    np.testing.assert_allclose(found["cox_snell"], [0.25, 0.75, 1], atol=1e-6)
    np.testing.assert_allclose(found["martingale"], [0.75, 0.25, -1], atol=1e-6)
    deviance = [np.sqrt(2 * (np.log(4) - 0.75)), np.sqrt(2 * (np.log(4 / 3) - 0.25)), -np.sqrt(2)]
    np.testing.assert_allclose(found["deviance"], deviance, atol=1e-6)


def test_martingale_residuals_are_scores_with_background_and_interval_censoring():
    rows = fc.simulate(CONSTANT, median=4, background=0.05, individual=True, patients=300, seed=0).frame
    vague = (rows["event"] == 1) & (rows.index % 2 == 0)
    rows = rows.assign(time=rows["time"].mask(vague, np.floor(rows["time"])), upper=np.ceil(rows["time"]).where(vague))
    fit = CONSTANT.fit(fc.Cohort(rows, upper="upper", background="background"))
    assert fit.residuals()["martingale"].sum() == pytest.approx(0, abs=1e-3)
    assert fit.residuals()["deviance"].isna().all()
    with pytest.raises(fc.DataError, match="exact times"):
        fit.goodness_of_fit()


@pytest.mark.parametrize("individual, background", [(False, 0.02), (True, None), (True, 0.02)])
def test_the_test_of_fit_has_its_size_and_some_power(individual, background):
    study = {"individual": individual, "background": background, "patients": 1000, "replicates": 300, "seed": 1}
    data = fc.simulate(WEIBULL, **TRUTH | {"sigma": 0.7}, **study, censoring=0.02)
    right, wrong = (
        (fc.MixtureCure(latency).fit_by(data, "replicate").goodness_of_fit()["p_value"] < 0.05).mean()
        for latency in ("weibull", "exponential")
    )
    assert 0.02 < right < 0.09 and wrong > 0.9


def test_observed_and_fitted_survival_of_a_relative_table():
    table = fc.simulate(WEIBULL, **TRUTH, profiles={"g": ["a", "b"], "rate": [0.01, 0.05]}, background="rate", seed=0)
    for fitted in (WEIBULL.fit_by(table, "g"), fc.FlexibleCure("g", df=3).fit(table)):
        found = fitted.observed_survival()
        np.testing.assert_allclose(found["observed"], table.survival("g")["relative"])
        np.testing.assert_allclose(found["fitted"], fitted.predict("survival", times=range(1, 11))["estimate"])
        assert found["g"].tolist() == ["a"] * 10 + ["b"] * 10


def test_observed_and_fitted_survival_of_a_cohort():
    cohort = fc.simulate(WEIBULL, **TRUTH | {"cure": [0.2, 0.6]}, profiles={"x": [0, 1]}, individual=True, seed=0)
    fit, times = fc.MixtureCure(cure="x").fit(cohort), np.arange(1, 21) / 2
    pooled, rows = fit.observed_survival(by=[]), cohort.frame
    np.testing.assert_allclose(pooled["observed"], [1 - (rows["event"] * (rows["time"] <= t)).mean() for t in times])
    curves = fit.predict("survival", times=times)["estimate"].to_numpy()
    np.testing.assert_allclose(pooled["fitted"], curves.reshape(2, -1).mean(axis=0))
    np.testing.assert_allclose(fit.observed_survival()["fitted"], curves)


def test_rows_keep_their_order_and_an_invalid_stratum_is_marked():
    rows = fc.simulate(WEIBULL, **TRUTH, replicates=3, seed=0).frame.sample(frac=1, random_state=0)
    rows.loc[15, "deaths"] = 9999
    fits = WEIBULL.fit_by(fc.LifeTable(rows, strict=False), "replicate")
    found = fits.residuals()
    pd.testing.assert_index_equal(found.index, rows.index)
    assert ((found["status"] == "invalid") == (rows["replicate"] == 1)).all()
    alone = WEIBULL.fit(fc.LifeTable(rows[rows["replicate"] == 2])).residuals()
    np.testing.assert_allclose(found.loc[alone.index, "pearson"], alone["pearson"], atol=1e-6)
    assert fits.goodness_of_fit()["deviance"].isna().tolist() == [False, True, False]


def test_what_is_not_defined_says_why():
    relative = fc.simulate(WEIBULL, **TRUTH, individual=True, background=0.02, seed=0)
    with pytest.raises(fc.DataError, match="life_table"):
        WEIBULL.fit(relative).observed_survival()
    with pytest.raises(fc.DataError, match="follows the deaths exactly"):
        fc.CoxCure().fit(fc.Cohort(relative.frame)).goodness_of_fit()
