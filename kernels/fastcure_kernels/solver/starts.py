"""Starting values, read off a coarse estimate of net survival."""

import math

from fastcure_kernels.jit import inner
from fastcure_kernels.likelihoods.layout import DEATHS, LOG_END, LOG_START, LOG_UPPER, POPULATION, SURVIVORS
from fastcure_kernels.memory import Doubles, at
from fastcure_kernels.simd.vectors import dot, fill, logarithm
from fastcure_kernels.solver.gather import to_theta
from fastcure_kernels.solver.state import (
    BINS,
    BLOCK,
    CONSTANT,
    CURE,
    CURE_SHARE,
    GUESS_HEAD,
    PER_TIME,
    SPREAD,
    WINDOW,
    State,
)

SKETCH_SIZE = 5 * BINS
_MOST_PEOPLE = 100_003  # that the sketch looks at


@inner
def _bin(time: float, follow_up: float) -> int:
    """A person's bin. The edges are fourth powers, so that the early deaths are spread out."""
    return int((BINS - 1e-6) * math.sqrt(math.sqrt(time / follow_up)))


@inner
def sketch(s: State) -> float:
    """Put log time and net survival at the end of each bin in `s.sketch`. Returns a typical log time."""
    data, stride, follow_up = s.data, s.stride, s.follow_up
    times, survival = s.sketch, at(s.sketch, BINS)
    size, deaths, other = at(times, 2 * BINS), at(times, 3 * BINS), at(times, 4 * BINS)
    fill(times, 0.0, 5 * BINS)
    every = 1 + s.rows // _MOST_PEOPLE if s.individual else 1
    for i in range(0, s.rows, every):
        end, died, population = (data[LOG_END * stride + i], data[DEATHS * stride + i], data[POPULATION * stride + i])
        start = data[LOG_START * stride + i] if s.width > LOG_START else 0.0
        count = data[SURVIVORS * stride + i] + died
        if s.individual:
            if s.width > LOG_UPPER and data[LOG_UPPER * stride + i] > 0:
                end = 0.5 * (end + data[LOG_UPPER * stride + i])
            b = _bin(end, follow_up)
            deaths[b] += died
            other[b] += count * population
            if start > 0:
                size[_bin(start, follow_up)] -= count
                other[_bin(start, follow_up)] -= count * population
        else:
            b = int((BINS - 1e-6) * 0.5 * (start + end) / follow_up)
            deaths[b] += count - (count - died) / population
            other[b] += count * (end - start)
        size[b] += count
        times[b] = end if end > times[b] else times[b]

    # A person's bins hold exits less entries, and their background hazards. A table's hold the numbers
    # at risk, excess deaths and person-time.
    at_risk, background = dot(size, s.ones, BINS), dot(other, s.ones, BINS)
    bins, before, level, excess = 0, 0.0, 1.0, 0.0
    for b in range(BINS):
        time, exposed = times[b], at_risk - 0.5 * (size[b] - deaths[b])
        if time > before:
            if s.individual:
                ratio = (1 - deaths[b] / exposed) * (1 + background / at_risk * (time - before))
            else:
                ratio = 1 - deaths[b] * (time - before) / other[b]
            ratio = _clip(ratio, 0.05, 1.2) if ratio == ratio else 1.0
            excess += (1 - ratio) * (exposed if s.individual else other[b] / (time - before))
            level *= ratio
            times[bins], survival[bins], before = time, level, time
            bins += 1
        at_risk -= size[b]
        background -= other[b]
    s.bins, s.signal = bins, every * excess / math.sqrt(s.deaths)
    for b in range(bins, BINS):
        times[b] = 1.0
    logarithm(times, times, BINS)
    for b in range(bins):
        if 1 - survival[b] >= 0.5 * (1 - level):
            return times[b]
    return times[0]


@inner
def _clip(x: float, low: float, high: float) -> float:
    return (x if x < high else high) if x > low else low


@inner
def guess(s: State, recipe: Doubles, fixed_cure: float) -> None:
    """Set `s.theta`: choose a cure fraction, fit a loglogistic to the rest, and translate it."""
    log_times, survival, bins = s.sketch, at(s.sketch, BINS), s.bins
    odds, weights = at(s.sketch, 2 * BINS), at(s.sketch, 3 * BINS)
    last = log_times[bins - 1]
    steepest, drop = 0, 0.0
    if recipe[WINDOW] < 1 or recipe[SPREAD] == 0:
        # Net survival may fall, level off and fall again, and a plateau at the first level may fit best.
        last += math.log(recipe[WINDOW])
        while bins > 2 and log_times[bins - 1] > last:
            bins -= 1
        for b in range(bins):
            fall = (survival[b - 1] if b else 1.0) - survival[b]
            fall = fall / (fall + survival[b]) if recipe[CURE_SHARE] == 0 else fall
            steepest, drop = (b, fall) if fall > drop else (steepest, drop)
    lowest, halfway = 0.9995, 1.0
    for b in range(bins):
        lowest = survival[b] if survival[b] < lowest else lowest
        halfway = lowest if log_times[b] < last - 0.69 else halfway
    lowest = _clip(1 - drop, 0.01, 0.9995) if recipe[SPREAD] == 0 else lowest
    cure = _clip(1 - (1 - lowest) * recipe[CURE_SHARE], 0.5 * lowest, 1) if recipe[CURE_SHARE] else 0.0
    if recipe[CURE_SHARE] < 0:
        cure = _clip(lowest - 0.5 * (halfway - lowest) - 0.01 * (1 - lowest), 0.2 * lowest, lowest)
    # A fixed cure that the data contradict leaves two peaks: follow the early deaths, or stretch the latency.
    cure = fixed_cure if fixed_cure >= 0 and recipe[CURE_SHARE] < 0 else cure
    safe_cure = _clip(cure, 1e-4, 1 - 1e-6)
    log_cure = math.log(safe_cure)

    fill(odds, 1.0, BINS)
    fill(weights, 0.0, BINS)
    for b in range(bins):
        dead = math.log(survival[b]) / log_cure if s.nonmixture else (1 - survival[b]) / (1 - cure)
        dead = _clip(dead, 1e-3, 0.995)
        odds[b], weights[b] = dead / (1 - dead), dead * (1 - dead) * (1 - dead)
    logarithm(odds, odds, BINS)
    total = dot(weights, s.ones, BINS)
    mean_time, mean_odds = dot(weights, log_times, BINS) / total, dot(weights, odds, BINS) / total
    variance = covariance = 0.0
    for b in range(bins):
        variance += weights[b] * (log_times[b] - mean_time) * (log_times[b] - mean_time)
        covariance += weights[b] * (log_times[b] - mean_time) * (odds[b] - mean_odds)
    spread = _clip(variance / covariance, 0.1, 3.0) if covariance > 1e-9 else 1.0
    spread *= recipe[SPREAD]
    median = mean_time - spread * mean_odds
    if recipe[SPREAD] == 0:
        width = log_times[steepest] - log_times[steepest - 1] if steepest else 1.0
        median, spread = log_times[steepest] - 0.5 * width, 0.25 * width
    log_spread = math.log(spread)

    for k in range(s.predictors):
        mix = at(recipe, GUESS_HEAD + 4 * k)
        if s.flags[k] & CURE:
            if s.flags[k] & CONSTANT and not s.nonmixture and mix[1] == 1:
                safe_cure = cure
            value = mix[1] * safe_cure + mix[2] * (log_cure - math.log(1 - safe_cure)) + mix[3] * math.log(-log_cure)
            value = 0.0 if fixed_cure >= 0 else value
        else:
            value = mix[0] + mix[1] * median + mix[2] * spread + mix[3] * log_spread
        for c in range(s.first[k], s.first[k + 1]):
            j = s.target[c]
            if s.flags[k] & CONSTANT:
                s.theta[j] = to_theta(s, j, value * s.unit[j] if s.flags[k] & PER_TIME else value)
            else:
                # The projection of a constant on this orthogonal column.
                column, total = at(s.design, s.slot[c] * s.stride), 0.0
                for i in range(0, s.stride, BLOCK):
                    total += dot(at(column, i), s.ones, BLOCK if s.stride - i > BLOCK else s.stride - i)
                s.theta[j] = value * total / s.rows * (s.follow_up if s.flags[k] & PER_TIME else 1.0)


@inner
def adopt(s: State, start: Doubles) -> None:
    """Set `s.theta` from the model's parameters."""
    size = s.size
    for j in range(size):
        value = 0.0
        for i in range(j, size):
            if s.to_solver[j * size + i] != 0:
                value += s.to_solver[j * size + i] * start[i]
        s.theta[j] = to_theta(s, j, value - s.shift[j])
