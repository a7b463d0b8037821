"""Fitting the Cox cure model to individuals: EM, with a Newton step after each that is kept if it gains."""

import math

import numpy as np

from fastcure_kernels.jit import inner, kernel
from fastcure_kernels.likelihoods.layout import DEATHS
from fastcure_kernels.memory import at
from fastcure_kernels.solver.assess import assess, judge
from fastcure_kernels.solver.breslow import (
    CUMULATIVE,
    DRIFT,
    JUMP,
    PLACE,
    PRODUCT,
    RESIDUAL,
    SAVED,
    TIED,
    TIME,
    by_time,
    column,
    complete_information,
    derivative,
    index_deaths,
    loglik,
    observed_information,
    solve_baseline,
)
from fastcure_kernels.solver.gather import standardise
from fastcure_kernels.solver.newton import propose, tolerance
from fastcure_kernels.solver.search import load, report
from fastcure_kernels.solver.state import CONSTANT, CURE, LOGLIK, RIDGE, SUMMARY_SIZE, State, state_at

_MOST_CYCLES = 1000


@inner
def _move(s: State, before: float) -> float:
    """Take `s.step` and the jumps in SAVED, unless that lowers the log-likelihood, which is returned."""
    jump, saved = column(s, JUMP), column(s, SAVED)
    for j in range(s.size):
        moved = s.theta[j] + s.step[j]
        s.trial_theta[j] = s.lower[j] if moved < s.lower[j] + 1e-14 else s.upper[j] if moved > s.upper[j] else moved
    for _ in range(2):
        s.theta, s.trial_theta = s.trial_theta, s.theta
        for j in range(s.bins):
            jump[j], saved[j] = saved[j], jump[j]
        after = loglik(s)
        if after >= before:
            return after
    return before


@inner
def _em_step(s: State, before: float, radius: float) -> float:
    """A Newton step on the two regressions, and Breslow's jumps for the new hazard ratios."""
    complete_information(s)
    propose(s, radius)
    weight, product, saved = derivative(s, s.predictors, -1), column(s, PRODUCT), column(s, SAVED)
    for i in range(s.rows):
        change = 0.0
        for c in range(s.first[s.predictors - 1], s.size):
            change += s.step[c] * s.design[s.slot[c] * s.stride + i]
        product[i] = -weight[i] * math.exp(change)
    by_time(s, product, saved, True)
    for j in range(s.bins):
        saved[j] = column(s, TIED)[j] / saved[j]
    return _move(s, before)


@inner
def _newton_step(s: State, before: float, radius: float) -> float:
    propose(s, radius)
    jump, earlier = column(s, JUMP), 0.0
    for j in range(s.bins):
        change = column(s, RESIDUAL)[j]
        for c in range(s.size):
            change += column(s, DRIFT + c)[j] * s.step[c]
        column(s, SAVED)[j], earlier = jump[j] * math.exp((change - earlier) / jump[j]), change
    return _move(s, before)


@inner
def _climb(s: State) -> float:
    for j in range(s.size):
        s.theta[j] = 0.3 / s.unit[0] if j == 0 and s.flags[0] & CONSTANT else 0.0
    # Start as if only those who died were uncured.
    by_time(s, column(s, DEATHS), column(s, JUMP), True)
    for j in range(s.bins):
        column(s, JUMP)[j] = 0.5 * column(s, TIED)[j] / column(s, JUMP)[j]
    value, em_radius, radius, idle = loglik(s), 1.0, 1.0, 0
    for cycle in range(_MOST_CYCLES):
        start = value
        value = _em_step(s, start, em_radius)
        em_radius = 1.0 if value > start else 0.25 * em_radius
        if cycle > 1 and observed_information(s):
            before = value
            value = _newton_step(s, before, radius)
            radius = (2 * radius if radius < 2 else radius) if value > before else 0.3 * radius + 1e-3
        idle = 0 if value - start > tolerance(s, value) else idle + 1
        if idle > 3 or s.cancelled:
            break
    return value


@kernel
def fit_cox_strata(tail: int, baselines: np.ndarray, spreads: np.ndarray, address: int, first: int, last: int) -> None:
    """Fit strata whose rows are sorted by time. `tail` is 1 for a zero tail and 2 for an exponential one.

    `baselines[stratum]` gets the times of death, the cumulative baseline, and each time's position among
    a few anchor times. `spreads[stratum]` gets the covariance of the log baseline at the anchors with
    the parameters and with itself.
    """
    s = state_at(address)
    size, most = s.size, spreads.shape[1]
    for stratum in range(first, last):
        if not load(s, stratum):
            continue
        standardise(s, 0.0)
        index_deaths(s, tail == 1, tail == 2)
        value = _climb(s)
        concave = observed_information(s)
        s.current[0] = value
        s.best, s.current = s.current, s.best
        for j in range(size):
            s.best_theta[j] = s.theta[j]
        summary, fates = at(s.summaries, stratum * SUMMARY_SIZE), at(s.fates, stratum * size)
        outcome = judge(s, fates, summary, assess(s, fates))
        s.outcomes[stratum] = outcome if concave or not s.flags[0] & CURE else RIDGE
        summary[LOGLIK] = value
        report(s, stratum)

        time, place, cumulative, anchors = (column(s, TIME), column(s, PLACE), column(s, CUMULATIVE), column(s, SAVED))
        for i in range(s.rows):
            if column(s, DEATHS)[i] > 0:
                baselines[stratum, 0, int(place[i]) - 1] = time[i]
        count, previous = most if most < s.bins else s.bins, -1
        for a in range(count):
            # Anchors crowd at the start, where the baseline's relative error changes fastest.
            anchor = a + (s.bins - count) * a * a // ((count - 1) * (count - 1) + (count == 1))
            for j in range(previous + 1, anchor + 1):
                baselines[stratum, 1, j] = cumulative[j]
                baselines[stratum, 2, j] = a - (anchor - j) / (anchor - previous)
            anchors[a] = previous = anchor
        for a in range(count):
            here, solved = int(anchors[a]), column(s, PRODUCT)
            for j in range(s.bins):
                solved[j] = j == here
            solve_baseline(s, solved)
            for j in range(size):
                s.solution[j] = 0.0
                for m in range(size):
                    s.solution[j] += s.covariance[j * size + m] * column(s, DRIFT + m)[here]
            for j in range(size):
                entry = 0.0
                for m in range(j, size):
                    entry += s.to_model[j * size + m] * s.slopes[m] * s.solution[m]
                spreads[stratum, a, j] = entry / cumulative[here]
            for b in range(count):
                there = int(anchors[b])
                entry = solved[there]
                for m in range(size):
                    entry += s.solution[m] * column(s, DRIFT + m)[there]
                spreads[stratum, a, size + b] = entry / (cumulative[here] * cumulative[there])
