import numpy as np
import pandas as pd
import pytest

import fastcure as fc
from examples import EXPORTS, colon, export, people, tables


@pytest.mark.parametrize("grouped", [True, False])
def test_two_knots_without_a_plateau_are_the_weibull(grouped):
    frame = people(background=0.02)
    frame["entry"] = frame["time"] * (frame.index % 3) / 5
    frame["upper"] = np.where((frame["event"] == 1) & (frame.index % 4 == 0), frame["time"] + 1, np.nan)
    data = (
        fc.LifeTable(tables().assign(treated=lambda f: f.index % 2))
        if grouped
        else fc.Cohort(frame, entry="entry", upper="upper", background="background")
    )
    spline = fc.FlexibleCure("treated", df=1, plateau=False).fit(data)
    weibull = fc.MixtureCure(cure=0, location="treated").fit(data)
    assert spline.loglik == pytest.approx(weibull.loglik, abs=1e-7)
    for what in ("survival", "hazard"):
        pd.testing.assert_frame_equal(
            spline.predict(what, times=[1, 30]), weibull.predict(what, times=[1, 30]), rtol=1e-4
        )
    with pytest.raises(fc.DataError, match="plateau=False"):
        spline.predict("cure")


def test_the_constant_terms_give_the_cure():
    fit = fc.FlexibleCure("treated", time_varying="treated").fit(fc.Cohort(people()))
    cure = np.exp(-np.exp(np.cumsum(fit.params["cure"].to_numpy())))
    np.testing.assert_allclose(fit.predict("cure")["estimate"], cure)
    np.testing.assert_allclose(fit.predict("survival", times=fit.knots[-1])["estimate"], cure)
    assert (fit.predict("hazard", times=fit.knots[-1] + 1)["estimate"] == 0).all()


def test_the_spline_coefficients_are_on_an_orthonormal_basis():
    frame = people()
    fit = fc.FlexibleCure().fit(fc.Cohort(frame))
    log_cumulative = np.log(fit.predict("cumulative_hazard", times=frame["time"])["estimate"])
    assert (fit.params["spline"] ** 2).sum() == pytest.approx(log_cumulative.var(ddof=0))


def test_default_knots_are_centiles_of_the_deaths():
    frame = people(background=0.02)
    fit = fc.FlexibleCure().fit(fc.Cohort(frame, background="background"))
    deaths = frame.loc[frame["event"] == 1, "time"]
    np.testing.assert_allclose(fit.knots, np.quantile(deaths, [0, 0.25, 0.5, 0.75, 0.95, 1], method="inverted_cdf"))
    again = fc.FlexibleCure(knots=fit.knots).fit(fc.Cohort(frame, background="background"))
    assert again.loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize("distinct", [3, 4, 6, 8])
def test_ties_never_make_coincident_knots(distinct):
    frame = people(2000).assign(
        time=lambda f: np.where(f["event"], np.minimum(np.ceil(f["time"] ** 2 / 9), distinct), 12)
    )
    fit = fc.FlexibleCure().fit(fc.Cohort(frame))
    assert len(fit.knots) == min(6, frame.loc[frame["event"] == 1, "time"].nunique())
    assert (np.diff(fit.knots) > 0).all()
    assert fit.status != "failed"


def test_a_death_on_the_plateau_needs_a_background():
    with pytest.raises(fc.DataError, match="last knot"):
        fc.FlexibleCure(knots=[0.1, 1, 3]).fit(fc.Cohort(people()))


def test_a_negative_hazard_is_reported():
    frame = tables(size=100_000)
    frame.loc[frame["start"].between(7, 11), "deaths"] //= 4
    fit = fc.FlexibleCure(knots=[1, 2, 4, 7, 11, 15]).fit(fc.LifeTable(frame))
    assert "negative" in fit.message
    assert fit.predict("hazard", times=9)["estimate"][0] < 0
    assert fc.FlexibleCure().fit(fc.Cohort(people())).message == ""


def test_every_cell_of_colon_is_sound(shared):
    cohort, by = colon(shared), ["age_group", "stage", "late_period"]
    fits = fc.FlexibleCure().fit_by(cohort, by)
    assert len(fits) == 32
    assert (fits.table["status"] == "converged").all()
    rates = fc.RateTable(pd.read_csv(shared / "data" / "population_rates.csv"))
    actuarial = cohort.life_table(np.arange(61) / 12, by, rates).survival(by).query("end in (1, 5)")
    both = actuarial.merge(fits.predict("survival", times=[1, 5]), left_on=[*by, "end"], right_on=[*by, "time"])
    assert len(both) > 60
    assert ((both["estimate"] - both["relative"]).abs() < 3 * both["relative_se"] + 0.01).all()


@pytest.mark.parametrize("name", EXPORTS)
def test_no_real_stratum_fails(shared, name):
    table, by = export(shared, name)
    fits = fc.FlexibleCure().fit_by(table, by)
    assert not fits.table["status"].isin(["failed", "invalid"]).any()
    _key, fit = next(fits.items())
    assert fit.loglik == pytest.approx(fc.FlexibleCure().fit(fit.data).loglik)


@pytest.mark.parametrize(
    "arguments",
    [{"knots": [1, 2]}, {"knots": [0, 1, 2]}, {"knots": [1, 3, 3]}, {"df": 1}, {"df": 500}, {"knots": range(1, 99)}],
)
def test_bad_knots(arguments):
    with pytest.raises(fc.DataError, match=r"knots|df"):
        fc.FlexibleCure(**arguments)
