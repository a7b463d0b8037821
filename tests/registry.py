"""A small simulated registry for the tests of formulas, saved fits and scaling."""

import numpy as np
import pandas as pd

import fastcure as fc

STAGES = ["local", "regional", "distant"]


def patients(size=900, seed=1):
    rng = np.random.default_rng(seed)
    stage, age = rng.integers(3, size=size), rng.uniform(40, 85, size).round(1)
    cured = rng.random(size) < 0.65 - 0.2 * stage
    death = np.where(cured, np.inf, rng.weibull(1.3, size) * np.exp(0.8 - 0.2 * stage - 0.01 * (age - 60)))
    exit_time = rng.uniform(5, 14, size)
    return pd.DataFrame(
        {
            "site": rng.choice(["colon", "lung", "skin"], size),
            "year": rng.choice([1990, 2000], size),
            "stage": pd.Categorical.from_codes(stage, STAGES, ordered=True),
            "sex": rng.choice(["female", "male"], size),
            "age": age,
            "time": np.ceil(np.minimum(death, exit_time) * 12) / 12,
            "event": (death <= exit_time).astype(int),
        }
    )


def intervals(size=3000, seed=2):
    """A frame of life tables by site, year and stage, with expected survival."""
    table = fc.Cohort(patients(size, seed)).life_table(np.arange(11.0), by=["site", "year", "stage"])
    return table.frame.assign(expected=0.999)
