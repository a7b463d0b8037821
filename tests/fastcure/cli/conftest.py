import io
import shlex

import pandas as pd
import pytest
from click.testing import CliRunner

import fastcure as fc
from fastcure.cli import main


@pytest.fixture(scope="session")
def patients():
    profiles = pd.DataFrame({"stage": ["early", "early", "late", "late"], "age": [50, 70, 55, 75], "sex": [*"fmmf"]})
    truth = {"cure": [0.7, 0.6, 0.3, 0.2], "median": 1.5, "sigma": 0.8}
    return fc.simulate(fc.MixtureCure(), **truth, profiles=profiles, patients=150, individual=True, seed=1).frame


@pytest.fixture
def command(tmp_path, monkeypatch, patients):
    """Run a line in a folder that has patients.csv and table.csv, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    patients.to_csv("patients.csv", index=False)
    fc.Cohort(patients).life_table(range(11), by=["stage", "sex"]).frame.to_csv("table.csv", index=False)

    def run(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def printed(command):
    """The table that a line prints as CSV."""
    return lambda line: pd.read_csv(io.StringIO(command(f"{line} --output -").stdout))
