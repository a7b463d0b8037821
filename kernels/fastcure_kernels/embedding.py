"""The solver for callers who bring plain arrays, from Python or from their own compiled code."""

from typing import Any, NamedTuple

import numpy as np

from fastcure_kernels.jit import kernel
from fastcure_kernels.likelihoods.layout import ENTERING, LEAVING, SURVIVORS
from fastcure_kernels.memory import at, call, doubles_at, ints_at
from fastcure_kernels.simd.lanes import WIDTH
from fastcure_kernels.solver import state
from fastcure_kernels.solver.evaluate import accumulate, set_predictors
from fastcure_kernels.solver.gather import gather, take_logarithms
from fastcure_kernels.solver.search import fit_strata
from fastcure_kernels.solver.state import BLOCK, EXTRA, SUMMARY_SIZE, state_at

DATA_COLUMNS = 6
_SOURCES = EXTRA + 1 + ENTERING - LEAVING + 1
# Which column of the data feeds each source; -1 is none.
_GROUPED = (0, 1, 2, 3, 4, 5, -1, -1, -1)
_INDIVIDUAL = (4, 0, 3, 1, -1, 2, 5, -1, -1)
_STATUS = tuple(int(code) for code in state.STATUS_OF_OUTCOME)


class Result(NamedTuple):
    """`status` indexes `STATUSES`."""

    status: int
    loglik: float
    params: np.ndarray
    cov: np.ndarray


@kernel
def _check(individual: bool, data: np.ndarray) -> None:
    for i in range(data.shape[0]):
        a, b, c, d, e, f = data[i, 0], data[i, 1], data[i, 2], data[i, 3], data[i, 4], data[i, 5]
        valid = a >= 0 and b >= 0 and c >= 0 and d >= 0 and e >= 0 and a + b + c + d + e < np.inf
        if individual:
            valid &= (b == 0 or (b == 1 and f != np.inf and (a > e or f > a))) and e <= a
        else:
            valid &= b > a and d + e <= c * (1 + 1e-9) and 0 < f <= 1
        if not valid:
            raise ValueError("this row of the data is impossible; LifeTable or Cohort will say why:", i)


@kernel
def _open(model: Any, data: np.ndarray) -> np.ndarray:
    """A workspace whose `State` describes the model and the data."""
    if data.shape[1] < model.data_columns:
        raise ValueError("the data need this many columns:", model.data_columns)
    _check(model.individual, data)
    rows, columns = data.shape[0], len(model.design)
    stride = (rows + WIDTH - 1) // WIDTH * WIDTH
    tables = model.scratch + stride * (ENTERING + 1 + columns)
    workspace = np.empty(tables + 2 * _SOURCES + columns + 4)
    base = workspace.ctypes.data
    header = ints_at(base)
    for j in range(len(model.fields)):
        header[j] = model.fields[j] + base * model.relative[j]
    s = state_at(base)
    s.address, s.data = base, doubles_at(base + 8 * model.scratch)
    s.design, s.sources = at(s.data, stride * (ENTERING + 1)), ints_at(base + 8 * tables)
    s.steps, s.design_sources = at(s.sources, _SOURCES), at(s.sources, 2 * _SOURCES)
    s.begin, s.end = at(s.design_sources, columns), at(s.design_sources, columns + 1)
    s.begin[0], s.end[0], s.design_step = 0, rows, data.strides[0] // 8
    s.fixed = doubles_at(base + 8 * (len(workspace) - 2))
    s.fixed[0], s.fixed[1] = 0.0, np.nan
    for j in range(_SOURCES):
        column = _INDIVIDUAL[j] if s.individual else _GROUPED[j]
        s.sources[j] = data.ctypes.data + column * data.strides[1] if column >= 0 else base + 8 * (len(workspace) - 2)
        s.steps[j] = s.design_step if column >= 0 else 0
    for c in range(columns):
        s.design_sources[c] = data.ctypes.data + model.design[c] * data.strides[1] if model.design[c] >= 0 else 0
    return workspace


@kernel
def _load(workspace: np.ndarray, params: np.ndarray) -> None:
    s = state_at(workspace.ctypes.data)
    if len(params) != s.size:
        raise ValueError("the model has this many parameters:", s.size)
    gather(s, 0, s.end[0])
    take_logarithms(s)
    for j in range(s.size):
        s.coefficients[j] = params[j]


@kernel
def _keep(workspace: np.ndarray, data: np.ndarray) -> None:
    """Use the arrays once more, so that Numba does not free them while only pointers refer to them."""


@kernel
def derivatives(model: Any, params: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its score and its Hessian, in one pass."""
    numbers = np.asarray(data, np.float64)
    workspace = _open(model, numbers)
    _load(workspace, params)
    s = state_at(workspace.ctypes.data)
    accumulate(s, 0, s.stride, s.current, s.block)
    size = s.size
    gradient, second = np.empty(size), np.empty((size, size))
    for j in range(size):
        gradient[j] = s.current[1 + j]
        for i in range(size):
            second[j, i] = s.current[1 + size + j * size + i]
    value = s.current[0]
    _keep(workspace, numbers)
    return value, gradient, second


@kernel
def loglik(model: Any, params: np.ndarray, data: np.ndarray) -> float:
    """The log-likelihood."""
    return derivatives(model, params, data)[0]


@kernel
def score(model: Any, params: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Its gradient."""
    return derivatives(model, params, data)[1]


@kernel
def hessian(model: Any, params: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Its second derivatives."""
    return derivatives(model, params, data)[2]


@kernel
def e_step(model: Any, params: np.ndarray, data: np.ndarray) -> np.ndarray:
    """For each row of a mixture, the expected uncured among its deaths and among its survivors."""
    numbers = np.asarray(data, np.float64)
    workspace = _open(model, numbers)
    s = state_at(workspace.ctypes.data)
    if not s.expectation_loop:
        raise ValueError("only a mixture has an E-step.")
    # Each row carries its number in a column that is not needed here, since empty rows are skipped.
    numbering, out = np.empty((len(data), 1)), np.zeros((len(data), 2))
    for i in range(len(data)):
        numbering[i, 0] = i
    s.width, s.sources[_SOURCES - 1], s.steps[_SOURCES - 1] = ENTERING + 1, numbering.ctypes.data, 1
    s.summed = 0
    _load(workspace, params)
    results = at(s.block, s.predictors * BLOCK)
    for row in range(0, s.stride, BLOCK):
        length = min(BLOCK, s.stride - row)
        for i in range(row, row + length):
            s.data[LEAVING * s.stride + i] = s.data[SURVIVORS * s.stride + i]
        set_predictors(s, row, length, s.block)
        call(s.expectation_loop, (s.block, at(s.data, row), s.stride, length, results, BLOCK))
        for i in range(min(length, s.rows - row)):
            place = int(s.data[ENTERING * s.stride + row + i])
            out[place, 0], out[place, 1] = results[2 * BLOCK + i], results[BLOCK + i]
    _keep(workspace, numbers)
    _keep(workspace, numbering)
    return out


@kernel
def fit(model: Any, data: np.ndarray, start: np.ndarray | None = None) -> Result:
    """Maximise the likelihood, from `start` first if it is given."""
    numbers = np.asarray(data, np.float64)
    workspace = _open(model, numbers)
    s = state_at(workspace.ctypes.data)
    size = s.size
    params, cov = np.full(size, np.nan), np.full((size, size), np.nan)
    spare = np.full((1, SUMMARY_SIZE + 1 + 2 * size), np.nan)
    s.estimates, s.covariances = doubles_at(params.ctypes.data), doubles_at(cov.ctypes.data)
    s.summaries, s.outcomes = doubles_at(spare.ctypes.data), ints_at(spare.ctypes.data + 8 * SUMMARY_SIZE)
    s.fates, s.starts = at(s.outcomes, 1), at(s.summaries, SUMMARY_SIZE + 1 + size)
    if start is not None:
        if len(start) != size:
            raise ValueError("the model has this many parameters:", size)
        for j in range(size):
            s.starts[j] = start[j]
        s.start_count, s.least_attempts, s.usual_attempts = 1, 1, s.usual_attempts + 1
    fit_strata(s.address, 0, 1)
    outcome = s.outcomes[0]
    for j in range(size):
        params[j] = np.nan if s.fates[j] == state.ALIASED else params[j]
        for i in range(size):
            if outcome > state.EDGE or s.fates[j] == state.ALIASED or s.fates[i] == state.ALIASED:
                cov[j, i] = np.nan
    value = s.summaries[state.LOGLIK]
    _keep(workspace, numbers)
    _keep(workspace, spare)
    return Result(_STATUS[outcome], value, params, cov)
