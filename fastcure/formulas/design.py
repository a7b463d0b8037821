"""A formula, with what it learnt from the data that it was fitted to.

A plain sum of columns is expanded here, with formulaic's names and coding, because importing and
running formulaic would take longer than most fits. Anything else goes to formulaic.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fastcure import limits
from fastcure.data.base import require_columns
from fastcure.errors import DataError
from fastcure.formulas.syntax import mentioned, plain_terms

Columns: TypeAlias = list[np.ndarray | None]
"""A design matrix by columns. None is the intercept."""

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Design:
    """`levels` has each variable of the formula: a factor's levels, or None for a number."""

    formula: str
    names: tuple[str, ...]
    levels: dict[str, list[Any] | None] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    """What formulaic's transforms learnt, such as the knots of a spline."""

    @property
    def constant(self) -> bool:
        return self.names == (INTERCEPT,)

    def columns(self, frame: pd.DataFrame) -> Columns:
        """The design of new rows, which must be complete and have no new level."""
        require_columns(frame, self.levels, f"the formula {self.formula!r}")
        values = {name: _encode(frame[name], levels) for name, levels in self.levels.items()}
        columns = _expand(self, values, len(frame))[1]
        faults = _faults(self, values, columns)
        if faults:
            broken, cause = faults[0]
            raise DataError(f"row {frame.index[broken.argmax()]} of the new data: {cause}")
        return columns


CONSTANT = Design("1", (INTERCEPT,))


def learn(formula: str, frame: pd.DataFrame) -> tuple[Design, Columns, list[tuple[np.ndarray, str]]]:
    """The design, its columns, and the rows that cannot be used, each mask with its cause."""
    terms = plain_terms(formula)
    require_columns(frame, terms or (), f"the formula {formula!r}")
    levels: dict[str, list[Any] | None] = {}
    values = {}
    for name in mentioned(formula, frame.columns) if terms is None else terms:
        values[name], levels[name] = _learn_variable(frame[name])
    design, columns = _expand(Design(formula, (), levels), values, len(frame))
    return design, columns, _faults(design, values, columns)


def _learn_variable(column: pd.Series) -> tuple[np.ndarray, list[Any] | None]:
    """Numbers, or a factor's codes and the levels that occur."""
    kind = column.dtype.kind
    if kind in "Mmc":
        raise DataError(f"column {column.name!r} holds {column.dtype} values. Convert it to a number or a label.")
    if kind in "fiub":
        return _encode(column, None), None
    codes, found = pd.factorize(column, sort=True)
    if len(found) > limits.MAX_PARAMETERS:
        raise DataError(
            f"column {column.name!r} has {len(found):,} levels, and a model may have {limits.MAX_PARAMETERS} "
            "parameters. If it is a number stored as text, convert it."
        )
    return codes, found.tolist()


def _encode(column: pd.Series, levels: list[Any] | None) -> np.ndarray:
    if levels is None:
        try:
            return np.ascontiguousarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
        except (TypeError, ValueError):
            raise DataError(f"column {column.name!r} must hold numbers, as it did in the fitted data.") from None
    codes = pd.Index(levels, dtype=object).get_indexer(column.astype(object))
    unknown = (codes < 0) & column.notna().to_numpy()
    if unknown.any():
        row = unknown.argmax()
        raise DataError(
            f"row {column.index[row]}: column {column.name!r} is {column.tolist()[row]!r}, which the fitted data "
            f"did not have. Its levels are: {', '.join(map(repr, levels))}."
        )
    return codes


def _absent(values: np.ndarray, levels: list[Any] | None) -> np.ndarray:
    return ~np.isfinite(values) if levels is None else values < 0


def _expand(design: Design, values: dict[str, np.ndarray], rows: int) -> tuple[Design, Columns]:
    if plain_terms(design.formula) is None:
        from fastcure.formulas.general import expand

        complete = np.ones(rows, bool)
        for name, levels in design.levels.items():
            complete &= ~_absent(values[name], levels)
        return expand(design, values, complete)
    names = [INTERCEPT]
    columns: Columns = [None]
    for name, levels in design.levels.items():
        if levels is None:
            names.append(name)
            columns.append(values[name])
        else:
            names += [f"{name}[T.{level}]" for level in levels[1:]]
            columns += [(values[name] == code).astype(np.float64) for code in range(1, len(levels))]
    return Design(design.formula, tuple(names), design.levels), columns


def _faults(design: Design, values: dict[str, np.ndarray], columns: Columns) -> list[tuple[np.ndarray, str]]:
    checks = [
        (_absent(values[name], levels), f"column {name!r} is missing or infinite. Fill it in, or remove the row.")
        for name, levels in design.levels.items()
    ]
    if plain_terms(design.formula) is None:
        checks += [
            (~np.isfinite(column), f"the term {name} is not a finite number. Change the formula, or the row.")
            for name, column in zip(design.names, columns, strict=True)
            if column is not None
        ]
    return [(broken, cause) for broken, cause in checks if broken.any()]
