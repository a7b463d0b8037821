import subprocess
from pathlib import Path

import pandas as pd
import pytest

import fastcure as fc


def test_lifetime_quantities_agree_with_cure_package(rscript, r_packages, shared, tmp_path):
    """Each side fits the same model to simulated patients, and joins it to the same rates."""
    r_packages("cuRe")
    frame = pd.read_csv(shared / "data" / "colon.csv").rename(columns={"dead": "event"})[::5]
    profiles = pd.DataFrame({"sex": ["female", "male", "male"], "age": [50, 65, 80], "year": [1980, 1990, 2000]})
    frame.to_csv(tmp_path / "cohort.csv")
    profiles.to_csv(tmp_path / "profiles.csv")
    paths = [tmp_path / f"{name}.csv" for name in ("cohort", "profiles", "r")]
    subprocess.run([rscript, Path(__file__).with_name("lifetime.R"), *paths], check=True)
    theirs = pd.read_csv(paths[2])

    fit = fc.MixtureCure(cure="sex + age", location="sex").fit(fc.Cohort(frame, background="background"))
    for what in ("mean_survival", "loss_of_life_expectancy", "crude_disease", "crude_other"):
        times = [1, 5, 15] if what.startswith("crude") else None
        ours = fit.predict(what, profiles, times, rates=fc.RateTable.united_states())["estimate"].to_numpy()
        expected = theirs.loc[theirs["ind"] == what, "values"].to_numpy()
        print(what, ours.round(4), expected.round(4), f"{abs(ours / expected - 1).max():.3%}")
        assert ours == pytest.approx(expected, rel=0.01)
