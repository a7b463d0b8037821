"""Judging the best point found: its covariance, its edges and the stratum's outcome."""

import math

from fastcure_kernels.jit import inner
from fastcure_kernels.likelihoods.layout import DEATHS, LOG_END, LOG_START, LOG_UPPER, POPULATION, SURVIVORS
from fastcure_kernels.memory import Doubles, Ints, at
from fastcure_kernels.simd.lanes import WIDTH
from fastcure_kernels.solver.cholesky import backward, factorise, forward
from fastcure_kernels.solver.evaluate import set_coefficients, set_predictors
from fastcure_kernels.solver.gather import STRETCH
from fastcure_kernels.solver.newton import tolerance
from fastcure_kernels.solver.state import (
    ALIASED,
    AT_LOWER,
    AT_UPPER,
    BASELINE,
    BLOCK,
    CONSTANT,
    CONVERGED,
    CURE,
    EDGE,
    FAILED,
    FLAT,
    FREE,
    HARD,
    HIGHEST_CURE,
    LOWEST_CURE,
    NO_EXCESS,
    RIDGE,
    SHARED,
    TOO_FEW,
    State,
)

# A parameter is flat if a whole unit of it changes the log-likelihood by fewer tolerances than this.
_FLAT_TOLERANCES = 1e6
_SLACK_TOLERANCES = 1e4  # a difference in log-likelihood, or a slope, that counts as none
# A stretched parameter counts as unbounded from a hundredth of its limit on.
_FAR = STRETCH * math.log(100)


@inner
def assess(s: State, fates: Ints) -> float:
    """Set `s.covariance` and the parameters' fates. Returns the gain that Newton's method still expects.

    Where the information is singular, a slight ridge gives the flat directions a huge variance and
    leaves the others as they should be.
    """
    size, best, free, factor, solution = s.size, s.best, s.free, s.factor, s.solution
    flat, slack = _FLAT_TOLERANCES * tolerance(s, best[0]), _SLACK_TOLERANCES * tolerance(s, best[0])
    count = 0
    for j in range(size):
        theta, lower, upper, score = s.best_theta[j], s.lower[j], s.upper[j], best[1 + j]
        fates[j] = ALIASED if lower == upper else AT_LOWER if theta <= lower else AT_UPPER if theta >= upper else FREE
        if fates[j] == FREE and s.stretched[j] and (abs(theta) if lower == -upper else theta) > upper - _FAR:
            fates[j] = FLAT
        # A limit holds a parameter only if the likelihood presses against it.
        pressed = (fates[j] == AT_LOWER and score < -slack) or (fates[j] == AT_UPPER and score > slack)
        if fates[j] != ALIASED and not pressed:
            free[count], s.right[count] = j, score
            count += 1
    ridge, remaining = 0.0, math.inf
    while ridge < 1e300:
        if factorise(factor, at(best, 1 + size), size, free, count, ridge):
            remaining = 0.5 * forward(factor, count, s.right, solution)
            for j in range(size * size):
                s.covariance[j] = 0.0
            singular = False
            for a in range(count):
                for b in range(count):
                    solution[b] = 1.0 if a == b else 0.0
                forward(factor, count, solution, solution)
                backward(factor, count, solution)
                for b in range(count):
                    s.covariance[free[a] * size + free[b]] = solution[b]
                if solution[a] * (flat if ridge < 0.1 * flat else 10 * ridge) > 1:
                    singular = True
                    fates[free[a]] = FLAT if fates[free[a]] == FREE else fates[free[a]]
            if ridge > 0 or not singular:
                break
        ridge = 4 * ridge if ridge else 1e-2 * slack
    return remaining + ridge


@inner
def _no_excess_loglik(s: State) -> float:
    """The log-likelihood if population mortality explains every death."""
    data, stride, total = s.data, s.stride, 0.0
    for i in range(s.rows):
        population, deaths = data[POPULATION * stride + i], data[DEATHS * stride + i]
        if not s.individual:
            total += data[SURVIVORS * stride + i] * math.log(population)
            population = 1 - population
        elif s.width > LOG_UPPER and data[LOG_UPPER * stride + i] > -math.inf:
            width = math.exp(data[LOG_UPPER * stride + i]) - math.exp(data[LOG_END * stride + i])
            population = 1 - math.exp(-population * width)
        if deaths > 0:
            total += deaths * math.log(population)
    return total


@inner
def _too_few(s: State, needed: int) -> bool:
    """Whether a life table has fewer intervals than parameters. Without covariates, equal ones count once."""
    if s.individual or not s.summed:
        return s.rows < needed
    ends, starts, found = at(s.data, LOG_END * s.stride), at(s.data, LOG_START * s.stride), 0
    for i in range(s.rows):
        new = 1
        for m in range(found):
            if ends[s.free[m]] == ends[i] and starts[s.free[m]] == starts[i]:
                new = 0
        s.free[found] = i
        found += new
        if found >= needed:
            return False
    return True


@inner
def _survey(s: State, fates: Ints, summary: Doubles) -> bool:
    """Note the first predictor's range in `summary`, and say whether any row is at a hard limit."""
    lowest, highest, at_limit = math.inf, -math.inf, False
    row, rows = 0, s.rows if s.barrier else 1  # at an interior maximum the range does not matter
    for j in range(s.size):
        rows = s.rows if fates[j] > ALIASED and not s.summed else rows
    while row < rows:
        length = BLOCK if rows - row > BLOCK else rows - row
        set_predictors(s, row, (length + WIDTH - 1) // WIDTH * WIDTH, s.block)
        for i in range(length):
            lowest = s.block[i] if s.block[i] < lowest else lowest
            highest = s.block[i] if s.block[i] > highest else highest
            for k in range(s.predictors):
                value = s.block[k * BLOCK + i]
                at_limit |= s.flags[k] & HARD != 0 and not s.low[k] + 1e-6 < value < s.high[k] - 1e-6
        row += BLOCK
    summary[LOWEST_CURE], summary[HIGHEST_CURE] = lowest, highest
    return at_limit


@inner
def judge(s: State, fates: Ints, summary: Doubles, remaining: float) -> int:
    """The outcome at `s.best_theta`."""
    set_coefficients(s, s.best_theta)
    edge = _survey(s, fates, summary)
    extreme = summary[LOWEST_CURE] < s.cure_near_low or summary[HIGHEST_CURE] > s.cure_near_high
    flat, slack = _FLAT_TOLERANCES * tolerance(s, s.best[0]), _SLACK_TOLERANCES * tolerance(s, s.best[0])
    needed, flat_cure = 0, False
    for k in range(s.predictors):
        for c in range(s.first[k], s.first[k + 1]):
            j = s.target[c]
            if fates[j] != ALIASED and not s.flags[k] & (BASELINE | SHARED):
                needed += 1
                edge |= fates[j] != FREE
                if s.flags[k] & CURE:
                    flat_cure |= fates[j] == FLAT or s.covariance[j * s.size + j] * flat > 1
                    edge |= extreme and s.flags[k] & CONSTANT != 0
    if _too_few(s, needed):
        return TOO_FEW
    if edge or remaining > slack:
        null = _no_excess_loglik(s)
        if s.best[0] < null + slack and s.has_population:
            s.best[0] = null
            return NO_EXCESS
    if flat_cure:
        return EDGE if extreme else RIDGE
    return EDGE if edge else CONVERGED if remaining < slack else FAILED
