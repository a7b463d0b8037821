import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest

import fastcure as fc
from examples import export, people, tables
from fastcure import arrays

TABLE = tables()
GROUPED = TABLE[list(arrays.GROUPED)].to_numpy(float)
FRAME = people(background=0.02).assign(weights=lambda f: 1.0 * (f.index % 3), entry=0.0, upper=np.nan)
INDIVIDUAL = FRAME[[*arrays.INDIVIDUAL, "treated", "age"]].to_numpy(float)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_grouped_fit_is_the_models(order):
    result, fit = arrays.fit(arrays.model(), GROUPED.copy(order)), fc.MixtureCure().fit(fc.LifeTable(TABLE))
    assert arrays.STATUSES[result.status] == "converged"
    assert result.loglik == pytest.approx(fit.loglik, abs=1e-8)
    np.testing.assert_allclose(result.params, fit.params, atol=1e-8)
    np.testing.assert_allclose(result.cov, fit.cov, rtol=1e-4)


def test_covariates_derivatives_warm_starts_and_the_e_step():
    model = arrays.model("lognormal", "individual", covariates={"cure": [6], "location": [7]})
    cohort = fc.Cohort(FRAME, background="background", weights="weights")
    fit = fc.MixtureCure("lognormal", "treated", "age").fit(cohort)
    params = np.array(fit.params)
    np.testing.assert_allclose(arrays.fit(model, INDIVIDUAL, params + 0.01).params, params, atol=1e-7)
    assert arrays.loglik(model, params, INDIVIDUAL) == pytest.approx(fit.loglik)
    np.testing.assert_allclose(np.linalg.inv(-arrays.hessian(model, params, INDIVIDUAL)), fit.cov, rtol=1e-4)
    moved = params + 0.01
    slopes = [
        arrays.loglik(model, moved + h, INDIVIDUAL) - arrays.loglik(model, moved - h, INDIVIDUAL)
        for h in 1e-6 * np.eye(5)
    ]
    np.testing.assert_allclose(arrays.score(model, moved, INDIVIDUAL), np.array(slopes) / 2e-6, rtol=1e-6)
    uncured = arrays.e_step(model, params, INDIVIDUAL).sum(axis=1)
    np.testing.assert_allclose(uncured, FRAME["weights"] * fit.e_step()["uncured"], atol=1e-12)


def test_real_strata(shared):
    table, by = export(shared, "nhl_cml_percents")
    expected = fc.MixtureCure().fit_by(table, by).table
    results = [
        arrays.fit(arrays.model(), rows[list(arrays.GROUPED)].to_numpy(float)) for _, rows in table.frame.groupby(by)
    ]
    np.testing.assert_allclose([result.loglik for result in results], expected["loglik"], atol=1e-6, rtol=0)
    assert [arrays.STATUSES[result.status] for result in results] == expected["status"].tolist()


def test_from_the_users_own_compiled_code():
    @numba.njit
    def one_step_better(model, data):
        result = arrays.fit(model, data)
        start = result.params + 0.01
        _, gradient, curvature = arrays.derivatives(model, start, data)
        return result.loglik - arrays.loglik(model, start - np.linalg.solve(curvature, gradient), data)

    assert 0 <= one_step_better(arrays.model(), GROUPED) < 1e-3


def test_bad_arrays():
    model, broken = arrays.model(), GROUPED.copy()
    broken[4, 3] = 1e9
    with pytest.raises(ValueError, match=r"impossible.*4"):
        arrays.fit(model, broken)
    with pytest.raises(ValueError, match="columns"):
        arrays.fit(model, GROUPED[:, :4].copy())
    with pytest.raises(ValueError, match="parameters"):
        arrays.loglik(model, np.zeros(2), GROUPED)
    assert arrays.STATUSES[arrays.fit(model, GROUPED[:0].copy()).status] == "no_events"


def test_it_needs_no_pandas():
    program = "import sys; from fastcure import arrays; arrays.model(); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("kind", ["thread", "fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_workers(kind):
    model, frames = arrays.model(), [tables(seed=seed) for seed in range(6)]
    data = [frame[list(arrays.GROUPED)].to_numpy(float) for frame in frames]
    expected = [arrays.fit(model, x).loglik for x in data]
    pool = ThreadPoolExecutor(4) if kind == "thread" else ProcessPoolExecutor(2, multiprocessing.get_context(kind))
    with pool:
        assert [result.loglik for result in pool.map(arrays.fit, [model] * 6, data)] == expected
        fits = pool.map(fc.MixtureCure().fit, map(fc.LifeTable, frames))
        assert [fit.loglik for fit in fits] == pytest.approx(expected, abs=1e-8)
