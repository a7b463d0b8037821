"""The mixtures whose curves stay within a band: the search behind the maximum cure difference.

At a fixed cure, the band bounds the uncured's distribution function at each time, and so bounds
z = (log t - location) / sigma. A curve is then a straight line in log time that must pass through a row of
gates, which is a convex problem in its slope. Only the cure is left to scan.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

QUANTILES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "lognormal": special.ndtri,
    "loglogistic": special.logit,
    "weibull": lambda dead: np.log(-np.log1p(-dead)),
}
"""The share of the uncured who have died -> z."""

_LOG_SLOPES, _SLOPE_STEPS = 8.0, 20  # sigma lies within exp(-8) and exp(8)
_SCAN, _ZOOMS, _CURE_STEPS = 9, 5, 15


class Curve(NamedTuple):
    cure: np.ndarray
    location: np.ndarray
    sigma: np.ndarray


class Band(NamedTuple):
    """By curve and time: log time, and the least and the greatest share of all patients who have died."""

    log_times: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def take(self, rows: np.ndarray) -> "Band":
        return Band(*(x[rows] for x in self))


def _thread(band: Band, latency: str, cure: np.ndarray) -> tuple[np.ndarray, Curve]:
    """The line that best passes the gates, and by how much it misses, which is at most 0 if it passes."""
    uncured, x = np.maximum(1 - cure, 1e-12)[:, None], band.log_times
    low, high = (QUANTILES[latency](np.clip(dead / uncured, 0, 1)) for dead in (band.least, band.most))
    log_slope, step, rows = np.zeros(len(cure)), _LOG_SLOPES, np.arange(len(cure))
    best = np.full((4, len(cure)), np.inf)
    for _ in range(_SLOPE_STEPS):
        slope = np.exp(log_slope)
        rise = slope[:, None] * x
        floors, ceilings = low - rise, high - rise
        i, j = floors.argmax(axis=1), ceilings.argmin(axis=1)
        floor, ceiling = floors[rows, i], ceilings[rows, j]
        best = np.where(floor - ceiling < best[0], [floor - ceiling, floor, ceiling, slope], best)
        step /= 2
        log_slope += np.where(i > j, step, -step)
    miss, floor, ceiling, slope = best
    level = np.where(np.isfinite(floor), np.where(np.isfinite(ceiling), (floor + ceiling) / 2, floor), ceiling)
    return miss, Curve(cure, -np.nan_to_num(level, posinf=0) / slope, 1 / slope)


def extremes(band: Band, latency: str, guess: np.ndarray) -> tuple[Curve, Curve]:
    """The curves in the band with the least and the greatest cure, or NaN if the family has none there."""
    count, top = len(guess), np.minimum(1 - band.least.max(axis=1), 1)
    inside = np.full((2, count), np.nan)
    active, low, high = np.arange(count), np.zeros(count), top
    for zoom in range(_ZOOMS):
        grid = np.linspace(low, high, _SCAN)
        if zoom == 0:
            grid = np.sort(np.vstack([grid, np.clip(np.nan_to_num(guess), 0, top)]), axis=0)
        part = band.take(active)
        miss = np.stack([_thread(part, latency, cure)[0] for cure in grid])
        passing = np.where(miss <= 0, grid, np.nan)
        inside[:, active] = np.fmin.reduce(passing), np.fmax.reduce(passing)
        left = np.flatnonzero(np.isnan(inside[0, active]))
        if not left.size:
            break
        nearest, spacing = grid[miss.argmin(axis=0)[left], left], (high - low)[left] / (_SCAN - 1)
        active = active[left]
        low, high = np.maximum(nearest - spacing, 0), np.minimum(nearest + spacing, top[active])

    found, curves = np.flatnonzero(np.isfinite(inside[0])), np.full((2, 3, count), np.nan)
    band = band.take(found)
    for side, outside in enumerate((np.zeros(len(found)), top[found])):
        cure = np.where(_thread(band, latency, outside)[0] <= 0, outside, inside[side, found])
        for _ in range(_CURE_STEPS):
            trial = (cure + outside) / 2
            passes = _thread(band, latency, trial)[0] <= 0
            cure, outside = np.where(passes, trial, cure), np.where(passes, outside, trial)
        curves[side][:, found] = _thread(band, latency, cure)[1]
    return Curve(*curves[0]), Curve(*curves[1])
