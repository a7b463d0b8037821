"""Finding people in a rate table: their group, and their age and calendar year at diagnosis."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fastcure.data.base import number, require_columns
from fastcure.errors import DataError
from fastcure.population.grid import LONGEST_LIFE, Grid, warn

_FAR_YEARS = 30  # a diagnosis this far outside the table's years draws a warning

_Where = Callable[[int], str]


def locate(
    grid: Grid, frame: pd.DataFrame, age: str, year: str, where: _Where | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's group, age and decimal year. `where` names a row, given by position, in errors."""
    where = where or (lambda row: f"row {frame.index[row]}")
    group = _groups(grid.groups, frame, where)
    ages = _numbers(frame, age, "age", where)
    if (wrong := np.flatnonzero((ages < 0) | (ages > LONGEST_LIFE))).size:
        raise DataError(
            f"{where(wrong[0])}: column {age!r} is {number(ages[wrong[0]])}. It must be the age at "
            "diagnosis in years. Convert it, or correct a code for an unknown age."
        )
    if grid.first_year is None:
        return group, ages, np.zeros(ages.size)

    years = _numbers(frame, year, "year", where)
    first, last = grid.first_year, grid.year_ends[:-1].max(initial=grid.first_year)
    distance = np.maximum(first - years, years - last)
    if distance.max(initial=0) > _FAR_YEARS:
        row = int(distance.argmax())
        fact = (
            f"{where(row)}: column {year!r} is {number(years[row])}, but the rates are for "
            f"{number(first)} to {number(last)}."
        )
        if distance[row] > LONGEST_LIFE:
            raise DataError(f"{fact} It must be the date or the calendar year of diagnosis, such as 1994.5.")
        warn(f"{fact} The nearest year's rates apply.")
    return group, ages, years


def _numbers(frame: pd.DataFrame, name: str, role: str, where: _Where) -> np.ndarray:
    require_columns(frame, [name], f"`{role}` at diagnosis")
    column = values = frame[name]
    if role == "year" and (column.dtype.kind == "M" or pd.api.types.infer_dtype(column) == "date"):
        dates = pd.to_datetime(column).dt
        values = dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)
    elif column.dtype.kind not in "fiu":
        values = pd.to_numeric(column.astype(object), errors="coerce")
    numbers = np.array(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if (wrong := np.flatnonzero(~np.isfinite(numbers))).size:
        value = column.iloc[wrong[0]]
        raise DataError(
            f"{where(wrong[0])}: column {name!r} is {'missing' if pd.isna(value) else repr(str(value))}, but "
            f"population rates need the {role} at diagnosis as a number. Correct it, or remove the row."
        )
    return numbers


def _groups(groups: pd.DataFrame, frame: pd.DataFrame, where: _Where) -> np.ndarray:
    """The position in `groups` of each row of `frame`, matched one column at a time."""
    require_columns(frame, groups.columns, "matching people to the rate table")
    theirs, ours = np.zeros(len(frame), np.int64), np.zeros(len(groups), np.int64)
    for done, name in enumerate(groups.columns, 1):
        level, levels = pd.factorize(groups[name])
        code, values = pd.factorize(frame[name])
        positions = {value: position for position, value in enumerate(levels)}
        found = np.array([*(positions.get(value, -1) for value in values), -1])[code]
        if (unknown := np.flatnonzero(found < 0)).size:
            row = unknown[0]
            value = "missing" if code[row] < 0 else repr(values.tolist()[code[row]])
            raise DataError(
                f"{where(row)}: column {name!r} is {value}, but the rate table has only "
                f"{', '.join(map(repr, levels.tolist()[:20]))}{', ...' if len(levels) > 20 else ''}. "
                f"Recode it, or add its rates. Rows that do not match: {unknown.size:,}."
            )
        ours, combinations = pd.factorize(ours * len(levels) + level)
        theirs = pd.Index(combinations).get_indexer(theirs * len(levels) + found)
        if (unknown := np.flatnonzero(theirs < 0)).size:
            keys = ", ".join(f"{key}={frame[key].iloc[unknown[0]]}" for key in groups.columns[:done])
            raise DataError(f"{where(unknown[0])}: the rate table has no group with {keys}. Add its rates.")
    return theirs.astype(np.int64, copy=False)
