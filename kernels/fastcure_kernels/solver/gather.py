"""Copying a stratum into the workspace, and standardising its design."""

import math

from fastcure_kernels.jit import inner
from fastcure_kernels.likelihoods.layout import DEATHS, LOG_END, LOG_START, LOG_UPPER, POPULATION, SURVIVORS
from fastcure_kernels.memory import at, doubles_at
from fastcure_kernels.simd.lanes import WIDTH
from fastcure_kernels.simd.vectors import add_scaled, divide, dot, fill, logarithm, multiply
from fastcure_kernels.solver.state import (
    BASELINE,
    CENTRED,
    CONSTANT,
    CURE,
    END,
    EVENTS,
    EXTRA,
    LOG_TIME,
    LOST,
    PER_TIME,
    POPULATION_SOURCE,
    SHARED,
    SIZE,
    START,
    STRETCHED,
    State,
)

STRETCH = 2.0  # a stretched parameter is STRETCH * sinh(theta / STRETCH)
_ALIASED = 1e-9  # a column is aliased if less than this share of it is new
_CURE_UNIT = 0.25  # near the middle, a step of 1 then moves c as far as it would on the logit scale


@inner
def gather(s: State, begin: int, end: int) -> None:
    """Fill the working columns with the rows that carry information. Times are not yet logarithms."""
    stride = (end - begin + WIDTH - 1) // WIDTH * WIDTH
    data, design, sources, steps, width = s.data, s.design, s.sources, s.steps, s.width
    starts, ends, sizes = doubles_at(sources[START]), doubles_at(sources[END]), doubles_at(sources[SIZE])
    events, lost = doubles_at(sources[EVENTS]), doubles_at(sources[LOST])
    population = doubles_at(sources[POPULATION_SOURCE])
    n = 0
    patients = total_deaths = follow_up = 0.0
    earliest = math.inf
    for i in range(begin, end):
        row = s.order[i] if s.ordered else i
        start, time = starts[row * steps[START]], ends[row * steps[END]]
        size, deaths = sizes[row * steps[SIZE]], events[row * steps[EVENTS]]
        for j in range(LOG_UPPER, width):
            source = EXTRA + j - LOG_UPPER
            data[j * stride + n] = doubles_at(sources[source])[row * steps[source]]
        last = time
        if s.individual:
            patients += size
            deaths *= size
            if width > LOG_UPPER:
                upper = data[LOG_UPPER * stride + n]
                last = upper if deaths > 0 and upper > time else time
                data[LOG_UPPER * stride + n] = last if last > time else 0.0
        else:
            if start <= earliest:
                patients, earliest = patients * (start == earliest) + size, start
            size -= 0.5 * lost[row * steps[LOST]]
        if size <= 0 or last <= start:
            continue
        data[LOG_END * stride + n] = time
        data[SURVIVORS * stride + n] = size - deaths if size > deaths else 0.0
        data[DEATHS * stride + n] = deaths
        data[POPULATION * stride + n] = population[row * steps[POPULATION_SOURCE]]
        if width > LOG_START:
            data[LOG_START * stride + n] = start
        if not s.summed:
            for c in range(s.columns):
                if s.slot[c] >= 0:
                    source = s.design_sources[c]
                    design[s.slot[c] * stride + n] = doubles_at(source)[row * s.design_step] if source else 1.0
        total_deaths += deaths
        follow_up = last if last > follow_up else follow_up
        n += 1
    for i in range(n, stride):
        for j in range(width):
            data[j * stride + i] = follow_up if j == LOG_END else 1.0 if j == POPULATION else 0.0
        for c in range(s.columns):
            if s.slot[c] >= 0:
                design[s.slot[c] * stride + i] = 0.0
    s.rows, s.stride, s.patients, s.deaths, s.follow_up = n, stride, patients, total_deaths, follow_up


@inner
def rescale_time(s: State) -> None:
    """Measure a life table without covariates in follow-ups, so that not even rounding depends on its unit."""
    s.time_unit = s.follow_up if s.summed and not s.individual else 1.0
    if s.time_unit != 1:
        for j in (LOG_END, LOG_START):
            times = at(s.data, j * s.stride)
            divide(times, times, s.time_unit, s.stride)
        s.follow_up = 1.0


@inner
def take_logarithms(s: State) -> None:
    """Replace the times by their logarithms."""
    for j in range(s.width):
        if j in (LOG_END, LOG_START) or (j == LOG_UPPER and s.individual):
            times = at(s.data, j * s.stride)
            logarithm(times, times, s.stride)


@inner
def standardise(s: State, typical_log_time: float) -> None:
    """Choose the solver's parameters, so that no unit of time or of a covariate matters."""
    size, stride, design, to_model, to_solver = s.size, s.stride, s.design, s.to_model, s.to_solver
    for j in range(size * size):
        to_model[j] = to_solver[j] = 0.0
    for k in range(s.predictors):
        flags, first = s.flags[k], s.first[k]
        unit = 1.0 / s.follow_up if flags & PER_TIME else 1.0
        for c in range(first, s.first[k + 1]):
            j = s.target[c]
            column = at(design, s.slot[c] * stride)
            if flags & SHARED:
                # Repeat on these columns what Gram-Schmidt did to the first predictor's.
                if not flags & BASELINE:
                    for b in range(first, c):
                        earlier = at(design, s.slot[b] * stride)
                        add_scaled(column, column, -to_solver[s.target[b] * size + j], earlier, stride)
                    norm = to_solver[j * size + j]
                    multiply(column, column, 1.0 / norm if norm else 0.0, stride)
                continue
            s.shift[j], s.centre[j], s.unit[j], s.stretched[j] = 0.0, 0.0, 1.0, 0
            s.lower[j], s.upper[j] = -math.inf, math.inf
            to_model[j * size + j] = to_solver[j * size + j] = 1.0
            if flags & CONSTANT:
                if flags & LOG_TIME:
                    s.centre[j], s.shift[j] = typical_log_time, math.log(s.time_unit)
                if flags & PER_TIME:
                    to_model[j * size + j], to_solver[j * size + j] = 1 / s.time_unit, s.time_unit
                s.unit[j] = _CURE_UNIT if flags & CURE and s.high[k] <= 1 else unit
                s.stretched[j] = flags & STRETCHED
                s.lower[j] = to_theta(s, j, s.centre[j] + unit * s.low[k])
                s.upper[j] = to_theta(s, j, s.centre[j] + unit * s.high[k])
                continue
            original = dot(column, column, stride)
            if flags & BASELINE:
                twin = at(column, (s.first[k + 1] - first) * stride)  # in the shared predictor that follows
                used = original + dot(twin, twin, stride) > 0
                s.lower[j], s.upper[j] = s.low[k], s.high[k] if used else s.low[k]
                continue
            for b in range(first, c):
                i, earlier = s.target[b], at(design, s.slot[b] * stride)
                overlap = to_solver[i * size + j] = dot(earlier, column, stride) / (s.rows * unit * unit)
                add_scaled(column, column, -overlap, earlier, stride)
                for m in range(i + 1):
                    to_model[m * size + j] -= overlap * to_model[m * size + i]
            remaining = dot(column, column, stride)
            if remaining <= _ALIASED * _ALIASED * original:
                fill(column, 0.0, stride)
                s.lower[j] = s.upper[j] = to_solver[j * size + j] = 0.0
                continue
            norm = to_solver[j * size + j] = math.sqrt(remaining / s.rows) / unit
            multiply(column, column, 1.0 / norm, stride)
            for m in range(j + 1):
                to_model[m * size + j] /= norm
            if flags & CENTRED and c == first:
                s.lower[j] = s.upper[j] = 0.0


@inner
def to_theta(s: State, j: int, value: float) -> float:
    """The solver's value for a constant parameter."""
    value = (value - s.centre[j]) / s.unit[j]
    return STRETCH * math.asinh(value / STRETCH) if s.stretched[j] else value
