import numpy as np
import pandas as pd
import pytest

import fastcure as fc
from examples import EXPORTS, LATENCIES, colon, export, people, tables


def check_em(model, data):
    """EM's own last log-likelihood, before any Newton step, must be the maximum."""
    newton, em = model.fit(data), model.fit(data, method="em")
    assert newton.status == em.status == "converged"
    assert em.trace[-1] == pytest.approx(newton.loglik, abs=1e-5)
    assert np.diff(em.trace).min() > -1e-13 * abs(em.loglik)
    np.testing.assert_allclose(em.cov, newton.cov, rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize("latency", LATENCIES)
def test_colon(shared, latency):
    frame = colon(shared).frame
    cohort = fc.Cohort(frame[frame["stage"] == "regional"] if latency == "genf" else frame, background="background")
    newton, em = (fc.MixtureCure(latency, cure="sex").fit(cohort, method) for method in ("newton", "em"))
    assert em.loglik == pytest.approx(newton.loglik, abs=1e-5)
    assert np.diff(em.trace).min() > -1e-13 * abs(em.loglik)
    if newton.status == "converged":
        assert em.trace[-1] == pytest.approx(newton.loglik, abs=1e-5)


@pytest.mark.parametrize("latency", LATENCIES)
def test_interior_strata_of_the_exports(shared, latency):
    for name in EXPORTS if latency in LATENCIES[:4] else EXPORTS[-1:]:
        newton, em = (fc.MixtureCure(latency).fit_by(*export(shared, name), method=m).table for m in ("newton", "em"))
        interior = newton["status"] == "converged"
        assert (newton["loglik"] - em["loglik"])[interior].max() < 1e-5


def test_late_entry_gaps_and_shuffled_rows():
    frame = tables(2).query("start not in (0, 6)").sample(frac=1, random_state=0)
    frame.loc[frame["start"] >= 3, ["alive", "deaths", "lost"]] *= 3
    check_em(fc.MixtureCure("exponential", cure="stratum"), fc.LifeTable(frame))


@pytest.mark.parametrize("model", [fc.MixtureCure(cure="treated", link="probit"), fc.MixtureCure(cure=0.3)], ids=repr)
def test_individuals_with_entry_and_interval_censoring(model):
    frame = people(background=0.03)
    frame["entry"] = frame["time"] * (frame.index % 4) / 10
    frame["upper"] = np.where((frame["event"] == 1) & (frame.index % 3 == 0), frame["time"] + 0.5, np.nan)
    check_em(model, fc.Cohort(frame, entry="entry", upper="upper", background="background"))


def test_the_grouped_e_step_is_yu_and_tiwaris():
    frame = tables(intervals=8)
    fit = fc.MixtureCure().fit(fc.LifeTable(frame), method="em")
    cure = fit.predict("cure")["estimate"][0]
    s = fit.predict("survival", times=range(9))["estimate"].to_numpy()
    s0 = 0.98 ** np.arange(9)
    at_risk = (frame["alive"] - frame["lost"] / 2).to_numpy()
    m = at_risk - frame["deaths"].to_numpy() - np.append(at_risk[1:], 0)
    uncured_censored = m * (1 - cure / s[1:])
    uncured_deaths = frame["deaths"].to_numpy() * (1 - cure * np.diff(s0) / np.diff(s * s0))
    later = np.cumsum((uncured_censored + uncured_deaths)[::-1])[::-1]
    found = fit.e_step()
    np.testing.assert_allclose(found["uncured_deaths"], uncured_deaths)
    np.testing.assert_allclose(found["uncured_censored"], uncured_censored)
    np.testing.assert_allclose(found["uncured_survivors"], later - uncured_deaths)
    assert later[0] / at_risk[0] == pytest.approx(1 - cure)


@pytest.mark.parametrize("model", [fc.MixtureCure(cure="treated"), fc.CoxCure(cure="treated")], ids=repr)
def test_peoples_chances_of_being_uncured_average_to_the_estimate(model):
    background = 0.03 * isinstance(model, fc.MixtureCure)
    fits = model.fit_by(fc.Cohort(people(background=background), background="background"), "site")
    uncured = fits.e_step().groupby(["site", "treated"])["uncured"].mean()
    np.testing.assert_allclose(uncured, 1 - fits.predict("cure")["estimate"], atol=1e-6)


def test_outer_product_and_sandwich_by_hand():
    frame = people().assign(w=lambda f: 1 + f["treated"] * 2.5)
    cohort, model = fc.Cohort(frame, weights="w"), fc.MixtureCure("exponential", cure=0)
    rate = (frame["w"] * frame["event"]).sum() / (frame["w"] * frame["time"]).sum()
    score, information = rate * frame["time"] - frame["event"], (frame["w"] * frame["event"]).sum()
    assert model.fit(cohort, variance="outer").cov.iloc[0, 0] == pytest.approx(1 / (frame["w"] * score**2).sum())
    sandwich = ((frame["w"] * score) ** 2).sum() / information**2
    assert model.fit(cohort, variance="sandwich").cov.iloc[0, 0] == pytest.approx(sandwich, rel=1e-5)


@pytest.mark.parametrize("variance", ["outer", "sandwich"])
@pytest.mark.parametrize("model", [fc.MixtureCure(), fc.FlexibleCure(), fc.CoxCure()], ids=repr)
def test_the_variances_agree_when_the_model_is_true(model, variance):
    table = fc.LifeTable(tables(3, size=200_000, intervals=8))
    observed, other = (model.fit_by(table, "stratum", variance=v).params for v in ("observed", variance))
    pd.testing.assert_frame_equal(observed, other, rtol=0.05)
