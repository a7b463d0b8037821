"""Small simulated data sets, made without fastcure's own simulator, and the shared real ones."""

import functools

import numpy as np
import pandas as pd

import fastcure as fc

EXPORTS = ("six_sites", "breast_ajcc", "breast_two_pages", "nhl_cml_percents", "breast_cause_specific")
LATENCIES = (
    "exponential",
    "weibull",
    "lognormal",
    "loglogistic",
    "gamma",
    "gengamma",
    "gengamma_stacy",
    "gompertz",
    "genf",
    "weibull_mixture",
)


def people(n=600, seed=0, background=0.0, follow_up=12.0):
    """A Weibull mixture in which `treated` raises the cure and `age` shortens the others' lives."""
    rng = np.random.default_rng(seed)
    treated, age, site = rng.integers(0, 2, n), rng.uniform(40, 80, n).round(), rng.choice(["a", "b", "c"], n)
    cured = rng.random(n) < 1 / (1 + np.exp(0.6 - 0.8 * treated))
    disease = np.where(cured, np.inf, np.exp(0.7 - 0.01 * (age - 60)) * rng.weibull(1.3, n))
    death = np.minimum(disease, rng.exponential(1, n) / background) if background else disease
    censored = rng.uniform(0.4, 1, n) * follow_up
    columns = {"time": np.minimum(death, censored), "event": (death <= censored) * 1, "background": background}
    return pd.DataFrame({**columns, "treated": treated, "age": age, "site": site})


def tables(strata=1, seed=0, size=2000, cure=0.4, intervals=15, expected=0.98):
    """Yearly life tables of a Weibull mixture with location 0.8 and scale 0.9, keyed by `stratum`."""
    rng = np.random.default_rng(seed)
    survival = cure + (1 - cure) * np.exp(-((np.arange(intervals + 1) / np.exp(0.8)) ** (1 / 0.9)))
    alive, rows = np.full(strata, size), []
    for j in range(intervals):
        lost = 2 * rng.binomial(alive // 2, 0.02)
        deaths = rng.binomial(alive - lost // 2, 1 - expected * survival[j + 1] / survival[j])
        deaths = np.minimum(deaths, alive - lost)
        counts = {"alive": alive, "deaths": deaths, "lost": lost, "expected": expected}
        rows.append(pd.DataFrame({"stratum": np.arange(strata), "start": float(j), "end": j + 1.0, **counts}))
        alive = alive - deaths - lost
    return pd.concat(rows).sort_values(["stratum", "start"], ignore_index=True)


@functools.cache
def export(shared, name):
    """A shared SEER*Stat export, and the names of its variables."""
    table = fc.read_seerstat(shared / "data" / "seerstat" / f"{name}.dic")
    roles = ("start", "end", "alive", "deaths", "lost", "expected")
    return table, [column for column in table.frame.columns if column not in roles]


@functools.cache
def colon(shared):
    return fc.Cohort(pd.read_csv(shared / "data" / "colon.csv"), event="dead", background="background")
