"""Formulas with interactions and transforms, through formulaic."""

import copy
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor

from fastcure import limits
from fastcure.errors import DataError
from fastcure.formulas.design import INTERCEPT, Columns, Design
from fastcure.formulas.syntax import mentioned


def expand(design: Design, values: dict[str, np.ndarray], complete: np.ndarray) -> tuple[Design, Columns]:
    """Evaluate the formula on the complete rows. A design without names has yet to learn its state."""
    frame = pd.DataFrame(
        {
            name: values[name][complete]
            if levels is None
            else pd.Categorical.from_codes(values[name][complete], levels)
            for name, levels in design.levels.items()
        },
        index=pd.RangeIndex(complete.sum()),
    )
    for name in frame.select_dtypes("float"):
        # Whole numbers stay integers, so that C(year) has the level 1990 and not 1990.0.
        if f"C({name}" in design.formula.replace("`", "").replace(" ", "") and (frame[name] % 1 == 0).all():
            frame[name] = frame[name].astype(np.int64)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            formula = Formula(design.formula.strip().removeprefix("~"))
            if not design.names:
                _check_size(formula, frame)
            matrix = _specification(formula, design.state).get_model_matrix(frame, context={})
            numbers = np.asarray(matrix, dtype=np.float64)
    except DataError:
        raise
    except Exception as error:  # a formula is an expression, which can fail in any way
        cause = str(error).split("\n")[0]
        raise DataError(f"the formula {design.formula!r} cannot be evaluated: {cause}") from None

    spec = matrix.model_spec
    names = tuple(spec.column_names)
    if not names:
        raise DataError(f'the formula {design.formula!r} has no terms. Use "1" for no covariates.')
    if design.names and names != design.names:
        raise DataError(f"the formula {design.formula!r} now gives the terms {names}, not {design.names}.")
    columns: Columns = []
    for name, column in zip(names, numbers.T, strict=True):
        full = np.zeros(len(complete))
        full[complete] = column
        columns.append(None if name == INTERCEPT else full)
    factors = {
        factor: np.asarray(state["categories"], dtype=object).tolist()
        for factor, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }
    state = {"transforms": spec.transform_state, "factors": factors}
    return Design(design.formula, names, design.levels, state), columns


def _specification(formula: Any, state: dict[str, Any]) -> Any:
    factors = state.get("factors", {})
    return ModelSpec(
        formula,
        output="numpy",
        na_action="ignore",
        transform_state=copy.deepcopy(state.get("transforms", {})),
        encoder_state={name: (Factor.Kind.CATEGORICAL, {"categories": found}) for name, found in factors.items()},
    )


def _check_size(formula: Any, frame: pd.DataFrame) -> None:
    """Refuse a design that is sure to be too wide, before it is built."""

    def width(factor: str) -> int:
        names = mentioned(factor, frame.columns) or [factor]
        if names[0] in frame and (factor.startswith("C(") or frame[names[0]].dtype.kind == "O"):
            plain = factor == names[0] or factor.replace("`", "").split(",")[0].rstrip(")") == f"C({names[0]}"
            return max(1, frame[names[0]].nunique() - 1) if plain else 1
        return 1

    total = sum(math.prod(width(factor.expr) for factor in term.factors) for term in formula)
    if total > limits.MAX_PARAMETERS:
        raise DataError(f"the formula makes {total:,} terms, and a model may have {limits.MAX_PARAMETERS} parameters.")
