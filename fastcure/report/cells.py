"""Columns as text, for a page or a terminal."""

import math

import numpy as np
import pandas as pd

_LIKELIHOODS = ("loglik", "aic", "bic", "delta_aic", "deviance")


def cells(column: pd.Series) -> list[str]:
    """Each value as it is shown. Numbers share their decimals, and what is missing is a dash."""
    if column.dtype.kind != "f":
        return ["-" if pd.isna(value) is True else str(value) for value in column.tolist()]
    values = column.to_numpy(np.float64, na_value=np.nan)
    finite = values[np.isfinite(values)]
    if column.name in _LIKELIHOODS:
        return [_number(value, 2, 0, 1e12) for value in values]
    exact = next((digits for digits in range(4) if (np.round(finite, digits) == finite).all()), None)
    if exact is not None:
        return [_number(value, exact, 0, 1e12) for value in values]
    return [_number(value, 4, 1e-4, 1e5) for value in values]


def _number(value: float, decimals: int, least: float, most: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if value == 0 or least <= abs(value) < most else f"{value:.1e}"
