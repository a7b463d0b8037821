"""Fitting strata: the starts and restarts around Newton's method, and the results."""

import math

from fastcure_kernels.jit import inner, kernel
from fastcure_kernels.memory import at, call, doubles_at
from fastcure_kernels.solver.assess import assess, judge
from fastcure_kernels.solver.evaluate import accumulate
from fastcure_kernels.solver.gather import gather, rescale_time, standardise, take_logarithms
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
    State,
    state_at,
)

_SHARP = 0.01  # a maximum is sharp if its standardised variances are below this times the signal
_CLEAR = 10.0  # standard deviations of excess deaths, above which noise seldom makes further peaks
_TRADE_OFF = 10.0  # a variance inflation factor
_FIRST_STEPS, _MORE_STEPS = 20, 1500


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
    rescale_time(s)
    return s.deaths > 0


@inner
def _begin(s: State, stratum: int, attempt: int) -> None:
    """Set `s.theta` to one of the caller's starts or, after those, one of the solver's guesses."""
    if attempt < s.start_count:
        adopt(s, at(s.starts, (stratum * s.start_count + attempt) * s.size))
    else:
        recipe = at(s.guesses, (attempt - s.start_count) * (GUESS_HEAD + 4 * s.predictors))
        guess(s, recipe, s.fixed[stratum * s.fixed_step + 1])
    for j in range(s.size):
        theta, lower, upper = s.theta[j], s.lower[j], s.upper[j]
        s.theta[j] = lower if theta < lower else upper if theta > upper else theta


@inner
def _climb(s: State, steps: int) -> bool:
    """Maximise from `s.theta`. Limits that bind rows, not parameters, are met by a shrinking barrier."""
    weight = 0.0
    for k in range(s.predictors):
        weight = 1.0 if s.flags[k] & HARD else weight
    while True:
        s.barrier = weight / s.rows
        valid = maximise(s, steps)
        if weight < 2e-8 or not valid:
            return valid
        weight *= 0.1


@inner
def _enough(s: State, attempts: int) -> bool:
    """Whether the best maximum so far needs no more restarts."""
    widest = inflation = 0.0
    for j in range(s.size):
        variance = s.covariance[j * s.size + j]
        widest = variance if variance > widest else widest
        variance *= -s.best[1 + s.size + j * s.size + j]
        inflation = variance if variance > inflation else inflation
    needed = s.least_attempts if widest < _SHARP * s.signal else s.usual_attempts
    # A fixed cure, or covariates whose effects on cure and latency trade off, can make a second peak
    # however many the patients are. Then try both ends of the ridge.
    if s.guess_count and (s.cure_offset or (not s.summed and inflation > _TRADE_OFF)):
        needed = needed if needed > s.start_count + 3 else s.start_count + 3
    return s.signal > _CLEAR and widest < 1e4 and attempts >= needed


@inner
def report(s: State, stratum: int) -> None:
    """Write the estimate and its covariance, in the model's parameters."""
    size, to_model, product = s.size, s.to_model, s.factor
    estimate, covariance = at(s.estimates, stratum * size), at(s.covariances, stratum * size * size)
    for j in range(size):
        estimate[j] = s.shift[j]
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

        # Every start gets a few steps, and the best one a last, long climb if it is still rising. EM, if it
        # was asked for, then goes from the winning start.
        winner, remaining, s.have_best = -1, math.inf, False
        attempt, attempts = 0, s.start_count + s.guess_count
        while attempt <= attempts + 1:
            if attempt < attempts:
                _begin(s, stratum, attempt)
            elif winner >= 0 and attempt == attempts and remaining > tolerance(s, s.best[0]):
                for j in range(size):
                    s.theta[j] = s.best_theta[j]
            elif winner >= 0 and attempt > attempts and s.prelude:
                s.have_best = False
                _begin(s, stratum, winner)
                call(s.prelude, (s.address, stratum))
            else:
                attempt += 1
                continue
            s.have_best &= attempt < attempts
            if _climb(s, _FIRST_STEPS if attempt < attempts else _MORE_STEPS):
                # Of equally good points on a ridge, the first stays.
                margin = (1e3 if attempt < attempts else -1.0) * tolerance(s, s.current[0])
                if winner < 0 or s.current[0] > s.best[0] + margin:
                    s.best, s.current, s.best_theta, s.theta = s.current, s.best, s.theta, s.best_theta
                    winner, remaining = attempt if attempt < attempts else winner, assess(s, fates)
                    s.have_best = remaining < 1e3 * tolerance(s, s.best[0])
            attempt += 1
            if attempt < attempts and s.have_best and _enough(s, attempt):
                attempt = attempts
        summary[EVALUATIONS] = s.evaluations
        if winner >= 0:
            s.outcomes[stratum] = judge(s, fates, summary, remaining)
            summary[LOGLIK] = s.best[0]
            report(s, stratum)


@kernel
def accumulate_rows(address: int, begin: int, end: int, out: int, block: int) -> None:
    """One thread's share of an evaluation of a long stratum."""
    accumulate(state_at(address), begin, end, doubles_at(out), doubles_at(block))
