"""Derived quantities against mpmath and scipy's quadrature."""

from functools import partial

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import exact
import fastcure as fc
from examples import LATENCIES, people, tables
from fastcure.prediction.quantities import QUANTITIES

COHORT = fc.Cohort(people(1500))
TABLE = fc.LifeTable(pd.concat([tables().assign(treated=0), tables(seed=1, cure=0.6).assign(treated=1)]))
RATES = fc.RateTable.united_states()
PERSON = {"treated": 1, "age": 63.4, "year": 1995.7, "sex": "female"}
FITS = {
    "mixture": lambda: fc.MixtureCure("loglogistic", "treated", "treated").fit(COHORT),
    "non-mixture": lambda: fc.NonMixtureCure("weibull", "treated").fit(TABLE),
    "no cure": lambda: fc.MixtureCure("lognormal", 0, "treated").fit(COHORT),
    "flexible": lambda: fc.FlexibleCure("treated", time_varying="treated").fit(COHORT),
    "grouped Cox": lambda: fc.CoxCure("treated", "treated").fit(fc.LifeTable(TABLE.frame.query("end <= 6"))),
    "individual Cox": lambda: fc.CoxCure("treated", "treated").fit(fc.Cohort(COHORT.frame[:80])),
}


@pytest.fixture(scope="module", params=FITS)
def fit(request):
    return FITS[request.param]()


def value(fit, what, times=None, **options):
    found = fit.predict(what, PERSON, times, **options)["estimate"].to_numpy()
    return found if np.ndim(times) else found[0]


def area(function, breaks):
    """Gauss-Legendre on pieces that are split at every break and then again towards their left ends."""
    breaks = np.unique(breaks)
    edges = np.unique((breaks[:-1, None] + np.diff(breaks)[:, None] * [0, 1e-8, 1e-5, 1e-3, 0.03, 0.2, 0.6, 1]).ravel())
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    return (function((edges[:-1, None] + half * (1 + nodes)).ravel()) * (half * weights).ravel()).sum()


def kinks(fit, end):
    times = fit.data.frame.get("time", []) if isinstance(fit.model, fc.CoxCure) else fit.knots or []
    return [x for x in [*range(int(end) + 1), *times] if x < end] + [end]


@pytest.mark.parametrize("model", [fc.MixtureCure, fc.NonMixtureCure])
@pytest.mark.parametrize("latency", LATENCIES)
def test_parametric_curves(model, latency):
    fit = model(latency).fit(COHORT)
    cure, parameters = exact.CURES["logit"](mp.mpf(fit.params.iloc[0])), fit.params.iloc[1:].tolist()
    with mp.workdps(40):
        curve = partial(exact.net, latency, "mixture" if model is fc.MixtureCure else "nonmixture", cure, parameters)
        survival, hazard = curve(2.5)
        expected = {
            "survival": survival,
            "hazard": hazard,
            "density": survival * hazard,
            "cumulative_hazard": -mp.log(survival),
            "uncured_survival": (survival - cure) / (1 - cure),
            "uncured_hazard": survival * hazard / (survival - cure),
            "cure_given_survival": cure / survival,
        }
        for what, answer in expected.items():
            assert value(fit, what, 2.5) == pytest.approx(float(answer), rel=1e-9), what
        assert float(curve(value(fit, "uncured_median"))[0]) == pytest.approx(float(1 + cure) / 2, rel=1e-9)


@pytest.mark.parametrize("sigma", [0.05, 0.5, 0.95, 1.3, 4])
def test_the_uncured_mean_in_light_and_heavy_tails(sigma):
    times = np.exp(sigma * stats.logistic.ppf((np.arange(400) + 0.5) / 400))
    cohort = fc.Cohort({"time": times, "event": np.ones(400)})
    formulas = {
        "weibull": lambda s: mp.gamma(1 + s),
        "lognormal": lambda s: np.exp(s * s / 2),
        "loglogistic": lambda s: np.pi * s / np.sin(np.pi * s) if s < 1 else np.inf,
        "gamma": lambda s: 1,
    }
    for latency, formula in formulas.items():
        fit = fc.MixtureCure(latency, cure=0).fit(cohort)
        expected = np.exp(fit.params.iloc[0]) * float(formula(np.exp(fit.params.iloc[1])))
        assert value(fit, "uncured_mean") == pytest.approx(expected, rel=1e-7), latency


def test_quantities_agree_with_the_survival_curve(fit):
    steps = isinstance(fit.model, fc.CoxCure) and isinstance(fit.data, fc.Cohort)
    survival, cure = partial(value, fit, "survival"), value(fit, "cure")
    assert survival(0) == 1
    assert value(fit, "conditional_survival", 5, given=2) == pytest.approx(survival(5) / survival(2))
    assert value(fit, "restricted_mean", 7.5) == pytest.approx(area(survival, kinks(fit, 7.5)), rel=1e-8)
    quantile = value(fit, "uncured_quantile", q=0.3)
    assert (
        value(fit, "uncured_survival", quantile * (1 - 1e-7))
        > 0.7
        > value(fit, "uncured_survival", quantile * (1 + 1e-7))
    )
    if cure:
        time = value(fit, "time_to_cure", threshold=0.9)
        assert cure / survival(time * (1 - 1e-7)) < 0.9 < cure / survival(time * (1 + 1e-7))
        assert value(fit, "time_to_cure", threshold=cure / 2) == 0
    if steps:
        with pytest.raises(fc.DataError, match="step function"):
            fit.predict("hazard", PERSON, 1)
    else:
        assert value(fit, "density", 2.5) == pytest.approx((survival(2.4999) - survival(2.5001)) / 2e-4, rel=1e-6)
    if not isinstance(fit.model, fc.MixtureCure):
        expected = area(partial(value, fit, "uncured_survival"), kinks(fit, 100))
        assert value(fit, "uncured_mean") == pytest.approx(expected, rel=1e-8)


def test_lifetime_quantities_match_quadrature(fit):
    rates = RATES.frame.query("sex == 'female'").set_index(["age", "year"])["rate"]
    (oldest, latest) = rates.index.max()
    changes = np.unique(np.concatenate([[0], np.arange(64, 220) - 63.4, np.arange(1996, 2150) - 1995.7]))
    hazards = np.array([rates[min(int(63.4 + t + 1e-9), oldest), min(int(1995.7 + t + 1e-9), latest)] for t in changes])
    cumulative = np.append(0, np.cumsum(hazards[:-1] * np.diff(changes)))

    def population(t):
        return np.exp(-np.interp(t, changes, cumulative))

    def overall(t):
        return population(t) * value(fit, "survival", t)

    def dying(t):
        return overall(t) * hazards[np.searchsorted(changes, t) - 1]

    life = [*changes, *kinks(fit, 15)]
    expectancy, mean = area(population, life), area(overall, life)
    other = area(dying, [t for t in life if t <= 10])
    expected = {
        "overall_survival": overall(10),
        "life_expectancy": expectancy,
        "mean_survival": mean,
        "mean_survival_limit": area(partial(value, fit, "survival"), kinks(fit, expectancy)),
        "loss_of_life_expectancy": expectancy - mean,
        "crude_other": other,
        "crude_disease": 1 - overall(10) - other,
        "personal_cure": area(dying, life),
    }
    for what, answer in expected.items():
        assert value(fit, what, 10, rates=RATES) == pytest.approx(answer, rel=1e-8), what
    assert value(fit, "mean_survival", rates=RATES, therapy_mortality=0.1) == pytest.approx(0.9 * mean)


def test_crude_probabilities_in_days_match_scipy():
    fit = fc.MixtureCure().fit(fc.Cohort(COHORT.frame.assign(time=lambda f: f["time"] * 365.25)))
    constant = fc.RateTable({"age": [0], "rate": [0.04]}, year=None, by=None)
    mu, log_sigma = fit.params.iloc[1:]
    density = stats.weibull_min(np.exp(-log_sigma), scale=np.exp(mu) / 365.25).pdf
    expected = (1 - value(fit, "cure")) * integrate.quad(lambda t: density(t) * np.exp(-0.04 * t), 0, np.inf)[0]
    assert value(fit, "crude_disease", np.inf, rates=constant, unit="days") == pytest.approx(expected, rel=1e-7)


def test_every_quantity_has_ordered_limits(fit):
    for what, quantity in QUANTITIES.items():
        if "hazard" in quantity.uses and isinstance(fit.model, fc.CoxCure) and isinstance(fit.data, fc.Cohort):
            continue
        options = {
            name: x for name, x in {"rates": RATES, "q": [0.2, 0.6], "given": 1}.items() if name in quantity.needs
        }
        found = fit.predict(what, pd.DataFrame([PERSON, {**PERSON, "treated": 0}]), [1.5, 3], **options)
        if what == "time_to_cure" and getattr(fit.model, "cure", None) == 0:
            assert np.isinf(found["estimate"]).all()
            continue
        assert (found["lower"] <= found["estimate"]).all(), what
        assert (found["estimate"] <= found["upper"]).all(), what
        assert (found["lower"] >= 0).all(), what


def test_random_times_follow_the_curve(fit):
    times = fit.random_times(20_000, PERSON, seed=1)["time"]
    assert times.equals(fit.random_times(20_000, PERSON, seed=1)["time"])
    assert np.isinf(times).mean() == pytest.approx(value(fit, "cure"), abs=0.012)
    np.testing.assert_allclose([(times > t).mean() for t in (1, 4)], value(fit, "survival", [1, 4]), atol=0.012)


@pytest.mark.parametrize(
    ("what", "options", "cause"),
    [
        ("survivl", {}, "The choices are"),
        ("survival", {}, "needs `times`"),
        ("survival", {"times": [1, -1]}, "at least 0"),
        ("survival", {"times": [np.nan]}, "at least 0"),
        ("survival", {"times": 1, "level": 95}, "between 0 and 1"),
        ("survival", {"times": 1, "rates": RATES}, "does not use `rates`"),
        ("survival", {"times": 1, "interval": "profile"}, "for predicting the cure"),
        ("mean_survival", {}, "needs `rates`"),
        ("mean_survival", {"rates": RATES}, "no column 'sex'"),
        ("restricted_mean", {"times": np.inf}, "finite time"),
    ],
)
def test_bad_requests(what, options, cause):
    with pytest.raises(fc.DataError, match=cause):
        fc.MixtureCure().fit(COHORT).predict(what, **options)
