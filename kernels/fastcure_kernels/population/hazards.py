"""A hazard that is constant within bands of age and calendar year.

`rates[group, year band, age band]` is per year. Band `k` ends at `ends[k]`, and the last at infinity.
Times are years from diagnosis, and must be finite.
"""

import numpy as np

from fastcure_kernels.jit import inner, kernel


@inner
def band(ends: np.ndarray, value: float) -> int:
    """The first band that ends after `value`, or else the last."""
    low, high = 0, ends.size - 1
    while low < high:
        middle = (low + high) >> 1
        if ends[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def integrate(
    rates: np.ndarray,
    year_ends: np.ndarray,
    age_ends: np.ndarray,
    group: int,
    year: float,
    age: float,
    year_band: int,
    age_band: int,
    start: float,
    end: float,
) -> tuple[float, int, int]:
    """The cumulative hazard from `start`, in the given bands, to `end`, and the bands reached there."""
    total = 0.0
    while True:
        new_year, birthday = year_ends[year_band] - year, age_ends[age_band] - age
        change = new_year if new_year < birthday else birthday
        if not change < end:
            return total + rates[group, year_band, age_band] * (end - start), year_band, age_band
        if change > start:
            total += rates[group, year_band, age_band] * (change - start)
            start = change
        if new_year < birthday:
            year_band += 1
        else:
            age_band += 1


@kernel
def mean_hazards(
    rates: np.ndarray,
    year_ends: np.ndarray,
    age_ends: np.ndarray,
    group: np.ndarray,
    year: np.ndarray,
    age: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    hazard: np.ndarray,
) -> None:
    """Fill `hazard` with each person's mean over (`start`, `end`], or at `start` where that is empty."""
    for i in range(hazard.size):
        year_band, age_band = band(year_ends, year[i] + start[i]), band(age_ends, age[i] + start[i])
        if end[i] > start[i]:
            total, _, _ = integrate(
                rates, year_ends, age_ends, group[i], year[i], age[i], year_band, age_band, start[i], end[i]
            )
            hazard[i] = total / (end[i] - start[i])
        else:
            hazard[i] = rates[group[i], year_band, age_band]
