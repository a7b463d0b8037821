import numpy as np
import pytest

import fastcure as fc

WEIBULL = fc.MixtureCure("weibull")
STUDY = {"cure": [0.3, 0.5], "median": 2, "sigma": 1, "profiles": {"g": ["a", "b"]}, "seed": 4}


@pytest.mark.parametrize("individual", [False, True])
@pytest.mark.parametrize("model", [WEIBULL, fc.CoxCure(), fc.FlexibleCure(df=3)], ids=repr)
def test_shortening_equals_fitting_data_cut_by_hand(model, individual):
    data = fc.simulate(WEIBULL, **STUDY, individual=individual)
    rows, fits = data.frame, model.fit_by(data, "g")
    if individual:
        cut = fc.Cohort(rows.assign(time=rows["time"].clip(upper=7), event=rows["event"] * (rows["time"] <= 7)))
    else:
        cut = fc.LifeTable(rows[rows["end"] <= 7])
    found, expected = fits.shorten(7), model.fit_by(cut, "g").table["cure"]
    np.testing.assert_allclose(found["cure"], expected, atol=1e-7)
    np.testing.assert_allclose(found["change"], expected - fits.table["cure"], atol=1e-7)
    assert fits.shorten()["follow_up"].tolist() == [5, 7.5 if individual else 7, 10] * 2


def test_each_shortened_fit_has_its_own_status():
    fits = WEIBULL.fit_by(fc.simulate(WEIBULL, **STUDY), "g")
    assert fits.shorten([2, 10])["status"].tolist() == ["unidentified", "converged"] * 2
    for times, cause in ((0.5, "no row"), (-1, "positive")):
        with pytest.raises(fc.DataError, match=cause):
            fits.shorten(times)


def test_maller_zhou_by_hand():
    # In a, the plateau from 5 to 8 looks back to 2, and finds the deaths at 3 and 5. In b there is no plateau.
    rows = {"g": list("aaaaaabbb"), "time": [1, 2, 3, 4, 5, 8, 1, 2, 3], "event": [1, 1, 1, 0, 1, 0, 1, 0, 1]}
    found = WEIBULL.fit_by(fc.Cohort(rows), "g").maller_zhou()
    assert found["late_deaths"].tolist() == [2, 0]
    np.testing.assert_allclose(found["p_value"], [(1 - 2 / 6) ** 6, 1])


def test_maller_zhou_says_where_it_does_not_apply():
    for study, cause in (({}, "life table"), ({"individual": True, "background": 0.02}, "relative survival")):
        with pytest.raises(fc.DataError, match=cause):
            WEIBULL.fit(fc.simulate(WEIBULL, **STUDY, **study)).maller_zhou()


def test_knot_variants_equal_fits_with_those_knots():
    cohort = fc.simulate(WEIBULL, **STUDY, individual=True, background=0.02)
    fits = fc.FlexibleCure(df=3).fit_by(cohort, "g")
    found = fits.knot_sensitivity().query("g == 'b'").set_index("knots")
    data = fits["b"].data
    deaths = data.frame.query("event == 1")["time"].to_numpy()

    def centiles(*shares):
        return np.percentile(deaths, shares, method="inverted_cdf")

    models = {
        "8 knots": fc.FlexibleCure(df=7),
        "late centiles": fc.FlexibleCure(knots=centiles(0, 35, 65, 80, 95, 100)),
        "even in time": fc.FlexibleCure(knots=np.linspace(deaths.min(), deaths.max(), 6)),
        "last knot late": fc.FlexibleCure(knots=[*centiles(0, 25, 50, 75, 95), 12]),
        "last knot early": fc.FlexibleCure(knots=centiles(0, 35, 65, 75, 85, 95)),
    }
    for name, model in models.items():
        assert found.loc[name, "cure"] == pytest.approx(model.fit(data).predict("cure")["estimate"][0], abs=1e-5)
    np.testing.assert_allclose(found["spread"], np.ptp(found["cure"].drop("last knot early")))
    with pytest.raises(fc.DataError, match="only FlexibleCure"):
        WEIBULL.fit(data).knot_sensitivity()
