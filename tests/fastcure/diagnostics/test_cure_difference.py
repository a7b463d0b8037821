import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastcure as fc
from benchmarks.yu_2004_difference import HODGKIN, table_iv

STANDARD = {"lognormal": stats.norm, "loglogistic": stats.logistic, "weibull": stats.gumbel_l}
TIMES = np.arange(1.0, 11)


def survival(latency, cure, location, sigma, times=TIMES):
    return cure + (1 - cure) * STANDARD[latency].sf((np.log(times) - location) / sigma)


def test_table_ii():
    pairs = fc.cure_difference(HODGKIN, 10)
    assert pairs["distance"].max() < 0.007
    assert pairs["cure_difference"].max() == pytest.approx(0.433)
    times = np.geomspace(1e-6, 10, 100_000)
    exact = abs(survival(*HODGKIN.iloc[0], times) - survival(*HODGKIN.iloc[2], times)).max()
    assert pairs["distance"][1] == pytest.approx(exact, abs=1e-6)
    across = fc.cure_range(HODGKIN, 10, 0.007).query("family == 'any'")
    assert (across["lowest"] <= 0.059).all() and (across["highest"] >= 0.492).all()


def test_table_iv():
    found = table_iv()
    assert (found[["around_first", "around_second"]].min(axis=1) >= found["paper"] - 0.02).all()


@pytest.mark.parametrize("latency", STANDARD)
def test_the_extremes_are_those_of_a_constrained_optimiser(latency):
    curve = {"latency": "lognormal", "cure": 0.4, "location": 1.0, "sigma": 1.0}
    found, centre = fc.cure_range(curve, latencies=latency, tolerance=0.02, times=TIMES).iloc[0], survival(**curve)

    def slack(theta):
        gap = survival(latency, *theta) - centre
        return np.concatenate([0.02 - gap, 0.02 + gap])

    for end, sign in (("lowest", 1), ("highest", -1)):
        assert slack(found[[end, f"{end}_location", f"{end}_sigma"]].tolist()).min() > -1e-9
        best = optimize.minimize(
            lambda theta, sign=sign: sign * theta[0],
            [0.4, 1, 0.8],
            bounds=[(0, 1), (-3, 5), (0.1, 5)],
            constraints={"type": "ineq", "fun": slack},
        )
        assert found[end] == pytest.approx(best.x[0], abs=2e-4)


def test_a_family_that_cannot_come_close_is_missing():
    found = fc.cure_range({"latency": "weibull", "cure": 0.33, "median": 1, "sigma": 0.5}, 20, 0.001)
    assert found["lowest"].isna().tolist() == [True, True, False, False]
    assert found["lowest_latency"][3] == "weibull"
    assert found.loc[3, ["lowest", "highest"]].tolist() == pytest.approx([0.329, 0.331], abs=1e-5)


def test_around_a_fit_is_around_its_parameters():
    model, study = fc.MixtureCure("lognormal"), {"profiles": {"years": [5, 15]}, "follow_up": "years"}
    fits = model.fit_by(fc.simulate(model, cure=0.4, median=3, sigma=1, **study, seed=0), "years")
    found = fits.cure_range()
    for years, fit in fits.items():
        location, scale = fit.params.iloc[1:]
        curve = {"latency": "lognormal", "cure": fit.predict("cure")["estimate"], "location": location, "scale": scale}
        columns = ["lowest", "highest"]
        expected = fc.cure_range(curve, years)[columns]
        np.testing.assert_allclose(found.loc[found["years"] == years, columns], expected, atol=1e-4)
    assert found["difference"][3] > 2 * found["difference"][7]


def test_bad_input():
    for arguments, cause in [
        ((HODGKIN,), "either one `follow_up`"),
        ((HODGKIN, -1), "`follow_up` must be positive"),
        ((HODGKIN, 10, 1), "`tolerance`"),
        ((HODGKIN, 10, 0.01, "gengamma"), "only a location and a scale"),
        ((HODGKIN.drop(columns="sigma"), 10), "needs a true value for `scale`"),
        ((pd.DataFrame({"cure": [0.1]}), 10), "no column 'latency'"),
    ]:
        with pytest.raises(fc.DataError, match=cause):
            fc.cure_range(*arguments)
    with pytest.raises(fc.DataError, match="two rows"):
        fc.cure_difference(HODGKIN[:1], 10)
