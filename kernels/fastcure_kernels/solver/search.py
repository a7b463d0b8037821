"""Fitting strata: the starts and restarts around Newton's method, and the results."""

import math

from fastcure_kernels.jit import inner, kernel
from fastcure_kernels.memory import at, call, doubles_at
from fastcure_kernels.solver.assess import assess, judge
from fastcure_kernels.solver.evaluate import accumulate
from fastcure_kernels.solver.gather import gather, standardise, take_logarithms
from fastcure_kernels.solver.newton import maximise, tolerance
from fastcure_kernels.solver.starts import adopt, guess, sketch
from fastcure_kernels.solver.state import (
    DEATH_COUNT,
    EVALUATIONS,
    FAILED,
    FOLLOW_UP,
    GUESS_HEAD,
    HARD,
    LOGLIK,
    NO_EVENTS,
    PATIENTS,
    SUMMARY_SIZE,
    TRACE_SIZE,
    State,
    state_at,
)

_SHARP = 0.01  # a maximum is sharp if its standardised variances are below this times the signal
_CLEAR = 10.0  # standard deviations of excess deaths, above which noise seldom makes further peaks
_FIRST_STEPS, _MORE_STEPS = 30, 1500


@inner
def load(s: State, stratum: int) -> bool:
    """Bring in a stratum, and say whether it has anything to fit."""
    if s.cancelled:
        return False
    gather(s, s.begin[stratum], s.end[stratum])
    summary = at(s.summaries, stratum * SUMMARY_SIZE)
    summary[PATIENTS], summary[DEATH_COUNT], summary[FOLLOW_UP] = s.patients, s.deaths, s.follow_up
    s.outcomes[stratum] = FAILED if s.deaths > 0 else NO_EVENTS
    s.cure_offset, s.evaluations = s.fixed[stratum * s.fixed_step], 0
    return s.deaths > 0


@inner
def _climb(s: State, steps: int) -> bool:
    """Maximise from `s.theta`. Limits that bind rows, not parameters, are met by a shrinking barrier."""
    hard = False
    for k in range(s.predictors):
        hard |= s.flags[k] & HARD != 0
    for j in range(s.size):
        s.theta[j] = s.lower[j] if s.theta[j] < s.lower[j] else s.upper[j] if s.theta[j] > s.upper[j] else s.theta[j]
    s.barrier, s.trace_length = 0.0, 0
    if s.prelude:
        call(s.prelude, (s.address,))
    weight = 1.0 if hard else 0.0
    while True:
        s.barrier = weight / s.rows
        valid = maximise(s, steps)
        if weight < 2e-8 or not valid:
            return valid
        weight *= 0.1


@inner
def report(s: State, stratum: int) -> None:
    """Write the estimate and its covariance, in the model's parameters."""
    size, to_model, product = s.size, s.to_model, s.factor
    estimate, covariance = at(s.estimates, stratum * size), at(s.covariances, stratum * size * size)
    for j in range(size):
        estimate[j] = 0.0
        for m in range(j, size):
            if to_model[j * size + m] != 0:
                estimate[j] += to_model[j * size + m] * s.coefficients[m]
        for i in range(size):
            entry = 0.0
            for m in range(j, size):
                entry += to_model[j * size + m] * s.slopes[m] * s.covariance[m * size + i]
            product[j * size + i] = entry * s.slopes[i]
    for j in range(size):
        for i in range(size):
            entry = 0.0
            for m in range(i, size):
                entry += product[j * size + m] * to_model[i * size + m]
            covariance[j * size + i] = to_model[i * size + j] if s.to_solver[j * size + j] == 0 else entry


@kernel
def fit_strata(address: int, first: int, last: int) -> None:
    """Fit the strata from `first` up to `last`, with the `State` at `address`."""
    s = state_at(address)
    size = s.size
    for stratum in range(first, last):
        if not load(s, stratum):
            continue
        summary, fates = at(s.summaries, stratum * SUMMARY_SIZE), at(s.fates, stratum * size)
        typical_log_time = sketch(s)
        take_logarithms(s)
        standardise(s, typical_log_time)

        found, remaining = False, math.inf
        attempts = s.start_count + s.guess_count
        for attempt in range(attempts + 1):
            if attempt < s.start_count:
                adopt(s, at(s.starts, (stratum * s.start_count + attempt) * size))
            elif attempt < attempts:
                recipe = at(s.guesses, (attempt - s.start_count) * (GUESS_HEAD + 4 * s.predictors))
                guess(s, recipe, s.fixed[stratum * s.fixed_step + 1])
            elif found and remaining > tolerance(s, s.best[0]):
                for j in range(size):
                    s.theta[j] = s.best_theta[j]
            else:
                break
            s.have_best = found and not s.prelude and remaining < 1e3 * tolerance(s, s.best[0]) and attempt < attempts
            if _climb(s, _FIRST_STEPS if attempt < attempts else _MORE_STEPS):
                # Of equally good points on a ridge, the first stays.
                margin = 1e3 * tolerance(s, s.current[0]) if attempt < attempts else 0.0
                if not found or s.current[0] > s.best[0] + margin:
                    s.best, s.current, s.best_theta, s.theta = s.current, s.best, s.theta, s.best_theta
                    found, remaining = True, assess(s, fates)
                    if s.trace_step and attempt < attempts:
                        for i in range(TRACE_SIZE):
                            s.traces[stratum * TRACE_SIZE + i] = s.trace[i] if i < s.trace_length else math.nan
            if found and s.signal > _CLEAR and remaining < 1e3 * tolerance(s, s.best[0]):
                widest = 0.0
                for j in range(size):
                    widest = s.covariance[j * size + j] if s.covariance[j * size + j] > widest else widest
                if attempt + 1 >= (
                    s.least_attempts if widest < _SHARP * s.signal else s.usual_attempts if widest < 1e4 else attempts
                ):
                    break
        summary[EVALUATIONS] = s.evaluations
        if found:
            s.outcomes[stratum] = judge(s, fates, summary, remaining)
            summary[LOGLIK] = s.best[0]
            report(s, stratum)


@kernel
def accumulate_rows(address: int, begin: int, end: int, out: int, block: int) -> None:
    """One thread's share of an evaluation of a long stratum."""
    accumulate(state_at(address), begin, end, doubles_at(out), doubles_at(block))
