"""Simulated data for the benchmarks."""

import numpy as np
import pandas as pd

import fastcure as fc


def strata(count, latency="weibull"):
    """Relative-survival tables of 20 years and 1,000 to 10,000 patients, with varied truths."""
    rng = np.random.default_rng(0)
    truths = {
        "cure": rng.uniform(0.1, 0.7, count),
        "median": rng.uniform(1, 5, count),
        "sigma": rng.uniform(0.6, 1.3, count),
        "patients": rng.integers(1000, 10_000, count),
    }
    keys = pd.DataFrame({"stratum": np.arange(count)})
    model = fc.MixtureCure(latency)
    return fc.simulate(model, profiles=keys, follow_up=20, censoring=0.02, background=0.02, seed=0, **truths).frame


def patients(count):
    """A Weibull mixture with background mortality, and two covariates."""
    rng = np.random.default_rng(0)
    treated, age = rng.integers(0, 2, count), rng.uniform(40, 80, count)
    background = 0.02 * np.exp(0.08 * (age - 65))
    uncured = rng.random(count) > 0.3 + 0.2 * treated
    disease = np.where(uncured, np.exp(0.7 - 0.01 * (age - 60)) * rng.weibull(1.2, count), np.inf)
    death, censored = np.minimum(disease, rng.exponential(1 / background)), rng.uniform(5, 20, count)
    columns = {"time": np.minimum(death, censored), "event": 1 * (death < censored), "background": background}
    return pd.DataFrame({**columns, "treated": treated, "age": age})
