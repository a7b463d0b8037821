import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcure as fc
from conftest import missing


@pytest.fixture
def run_r(rscript, tmp_path):
    """Run a script of this folder on frames and values, and read the frame that it writes."""

    def run(script, *inputs):
        arguments = []
        for position, value in enumerate(inputs):
            if isinstance(value, pd.DataFrame):
                value.to_csv(tmp_path / f"{position}.csv", index=False)
                value = tmp_path / f"{position}.csv"
            arguments.append(str(value))
        output = tmp_path / "output.csv"
        command = [rscript, Path(__file__).with_name(script), *arguments, output]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode == 77:
            missing(f"needs the R package that {script} uses")
        assert done.returncode == 0, done.stderr
        return pd.read_csv(output)

    return run


@pytest.fixture
def cells():
    """Eight rates: 0.1 at ages under 70 and 0.3 above, doubled from 2005, and halved for women."""
    rows = [
        {"sex": sex, "year": year, "age": age, "rate": rate * by_year * by_sex}
        for sex, by_sex in (("male", 1), ("female", 0.5))
        for year, by_year in ((2000, 1), (2005, 2))
        for age, rate in ((60, 0.1), (70, 0.3))
    ]
    return pd.DataFrame(rows)


@pytest.fixture
def rates(cells):
    return fc.RateTable(cells)


@pytest.fixture
def uneven_cells():
    index = pd.MultiIndex.from_product(
        [["female", "male"], [1980, 1990, 1995, 1996, 1997], [0, 1, 5, 40, 60, 65, 66, 67, 85]],
        names=["sex", "year", "age"],
    )
    return index.to_frame(index=False).assign(rate=np.random.default_rng(1).uniform(0.01, 0.2, len(index)))


@pytest.fixture
def people():
    random, size = np.random.default_rng(2), 300
    return pd.DataFrame(
        {
            "sex": random.choice(["female", "male"], size),
            "age": random.uniform(0, 95, size),
            "year": random.uniform(1980, 2002, size),
            "time": random.uniform(0, 15, size),
            "event": random.integers(0, 2, size),
            "weights": random.uniform(0.1, 3, size),
        }
    )


@pytest.fixture(scope="session")
def colon(shared):
    return pd.read_csv(shared / "data/colon.csv")


@pytest.fixture(scope="session")
def colon_rates(shared):
    return fc.RateTable(pd.read_csv(shared / "data/population_rates.csv"))
