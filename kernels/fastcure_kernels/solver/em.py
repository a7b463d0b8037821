"""EM, accelerated by SQUAREM (Varadhan and Roland 2008) without losing its monotone ascent."""

import functools
import math
from typing import Any

from numba import types

from fastcure_kernels.jit import callback, inner
from fastcure_kernels.likelihoods.layout import EXPECTATION_COUNT, EXPECTATIONS
from fastcure_kernels.memory import Doubles, at, call
from fastcure_kernels.simd.vectors import multiply
from fastcure_kernels.solver.evaluate import evaluate, set_coefficients, set_predictors
from fastcure_kernels.solver.newton import maximise, tolerance
from fastcure_kernels.solver.state import ALIASED, BLOCK, TRACE_SIZE, State, state_at

_EDGE_CYCLES = 30


@inner
def _em_step(s: State) -> bool:
    """Move `s.theta` by one E-step and M-step. False if it is no valid point."""
    set_coefficients(s, s.theta)
    row, results = 0, at(s.block, s.predictors * BLOCK)
    while row < s.stride:
        length = BLOCK if s.stride - row > BLOCK else s.stride - row
        set_predictors(s, row, length, s.block)
        call(s.expectation_loop, (s.block, at(s.data, row), s.stride, length, results, BLOCK))
        for j in range(EXPECTATION_COUNT):
            multiply(at(s.data, (EXPECTATIONS + j) * s.stride + row), at(results, j * BLOCK), 1.0, length)
        row += BLOCK
    observed, s.loop = s.loop, s.complete_loop
    moved = maximise(s, 8)
    s.loop = observed
    return moved


@inner
def _scored_step(s: State) -> float:
    """An EM step, and the log-likelihood after it."""
    return s.trial[0] if _em_step(s) and evaluate(s, s.theta, s.trial) else -math.inf


@inner
def _copy(s: State, out: Doubles, source: Doubles) -> None:
    for j in range(s.size):
        out[j] = source[j]


@inner
def _squarem(s: State, cycles: int) -> float:
    """Climb from `s.theta`, recording the log-likelihood after each cycle in `s.trace`. Returns the last."""
    size = s.size
    start, once, twice = s.history, at(s.history, size), at(s.history, 2 * size)
    s.trace_length = 0
    if not evaluate(s, s.theta, s.trial):
        return -math.inf
    s.trace[0], s.trace_length = s.trial[0], 1
    longest, idle = 4.0, 0
    while s.trace_length < cycles and idle < 4:
        _copy(s, start, s.theta)
        _em_step(s)
        _copy(s, once, s.theta)
        loglik = _scored_step(s)
        _copy(s, twice, s.theta)
        if loglik == -math.inf:
            _copy(s, s.theta, start)
            break

        speed = bend = 0.0
        for j in range(size):
            speed += (once[j] - start[j]) * (once[j] - start[j])
            bend += (twice[j] - 2 * once[j] + start[j]) * (twice[j] - 2 * once[j] + start[j])
        reach = math.sqrt(speed / bend) if speed < longest * longest * bend else longest
        longest = 4 * longest if reach == longest and longest < 1e6 else longest
        while reach > 1.5:
            for j in range(size):
                jump = start[j] + reach * (2 * (once[j] - start[j]) + reach * (twice[j] - 2 * once[j] + start[j]))
                # EM cannot leave a cure of exactly 0, so stop short of the limits.
                limit = s.lower[j] if jump < s.lower[j] else s.upper[j]
                s.theta[j] = jump if s.lower[j] <= jump <= s.upper[j] else 0.1 * twice[j] + 0.9 * limit
            extrapolated = _scored_step(s)
            if extrapolated >= loglik:
                loglik = extrapolated
                break
            _copy(s, s.theta, twice)
            reach *= 0.4

        if loglik < s.trace[s.trace_length - 1]:  # only rounding is left
            _copy(s, s.theta, start)
            break
        idle = idle + 1 if loglik - s.trace[s.trace_length - 1] < tolerance(s, loglik) else 0
        s.trace[s.trace_length] = loglik
        s.trace_length += 1
    return s.trace[s.trace_length - 1]


def climb_by_em(address: int, stratum: int) -> None:
    """Run EM from `s.theta`, the start that led the search to its best peak.

    Where there are several peaks EM may climb another. It then starts again from nearer the best.
    """
    s = state_at(address)
    origin, edge = at(s.history, 3 * s.size), False
    _copy(s, origin, s.theta)
    for j in range(s.size):
        # EM only creeps towards an edge, so there it soon hands over to Newton's method.
        edge |= s.fates[stratum * s.size + j] > ALIASED
    for share in (0.0, 0.5, 0.9, 0.99):
        for j in range(s.size):
            s.theta[j] = origin[j] + share * (s.best_theta[j] - origin[j])
        if _squarem(s, _EDGE_CYCLES if edge else TRACE_SIZE) > s.best[0] - 1e-5 or edge:
            break
    for i in range(s.trace_length if s.trace_step else 0):
        s.traces[stratum * TRACE_SIZE + i] = s.trace[i]


@functools.cache
def compiled_em() -> Any:
    """`climb_by_em` as a C function, compiled apart so that Newton's users never wait for it."""
    return callback(climb_by_em, types.void(types.int64, types.int64), "climb_by_em")
