"""What must hold of a saved fit. `save` and `load` both check it, so that whatever is saved opens."""

from collections.abc import Mapping

import numpy as np

from fastcure import limits
from fastcure.formulas.design import Design, plain_names
from fastcure.formulas.syntax import plain_terms
from fastcure.models.base import Model
from fastcure.models.cox import CoxCure
from fastcure.models.flexible import FlexibleCure
from fastcure.models.parametric import MixtureCure, NonMixtureCure
from fastcure.results.estimates import STATUSES, Estimates
from fastcure.storage.archive import require

MODELS: dict[str, type[Model]] = {kind.__name__: kind for kind in (MixtureCure, NonMixtureCure, CoxCure, FlexibleCure)}

ARRAYS = {
    "status": np.int8,
    "loglik": np.float64,
    "estimated": np.int64,
    "patients": np.float64,
    "deaths": np.float64,
    "follow_up": np.float64,
    "theta": np.float64,
    "covariance": np.float64,
    "aliased": np.bool_,
    "constraints": np.float64,
}


def unsafe_piece(design: Design) -> str | None:
    """What keeps a design's formula out of a file, if anything does."""
    if plain_terms(design.formula) is not None:
        return None
    from fastcure.formulas.whitelist import unlisted

    return unlisted(design.formula, design.levels)


def check_design(design: Design) -> None:
    of = f"of the formula {design.formula!r}"
    require(0 < len(design.names) <= limits.MAX_PARAMETERS, f"the terms {of} are too few or too many")
    require(all(isinstance(name, str) for name in (*design.names, *design.levels)), f"a name {of} is not text")
    factors, transforms = design.state.get("factors", {}), design.state.get("transforms", {})
    for levels in (*(found for found in design.levels.values() if found is not None), *factors.values()):
        require(isinstance(levels, list) and len(set(levels)) == len(levels), f"the levels {of} are not distinct")
        require(len(levels) <= limits.MAX_PARAMETERS, f"the levels {of} are too many")
        require(all(level is not None and level == level for level in levels), f"a level {of} is missing")
    require(set(design.state.get("booleans", ())) <= design.levels.keys(), f"a variable {of} is unknown")
    for state in transforms.values():
        require(len(state.get("knots", ())) <= 2 * limits.MAX_PARAMETERS, f"the knots {of} are too many")
    terms = plain_terms(design.formula)
    if terms is not None:
        require(tuple(design.levels) == terms and design.names == plain_names(design.levels), f"the terms {of} differ")


def check_estimates(model: Model, designs: Mapping[str, Design], estimates: Estimates) -> None:
    """Shapes and ranges, on which predictions rely without looking."""
    require(estimates.theta.ndim == 2 and len(estimates.theta), "theta has the wrong shape")
    count, size = estimates.theta.shape
    for name in ("status", "message", "loglik", "estimated", "patients", "deaths", "follow_up"):
        _shaped(estimates.arrays, name, count)
    _shaped(estimates.arrays, "covariance", count, size, size)
    require(((estimates.status >= 0) & (estimates.status < len(STATUSES))).all(), "a status is unknown")
    require(((estimates.estimated >= 0) & (estimates.estimated <= size)).all(), "a count of parameters is impossible")
    for name in ("patients", "deaths", "follow_up"):
        require(not (estimates.arrays[name] < 0).any(), f"{name} is negative")

    named = len(model._names(designs)) + isinstance(model, CoxCure)
    require(named <= limits.MAX_PARAMETERS + 1, "it has too many parameters")
    require(size > named if isinstance(model, CoxCure) else size == named, "theta does not fit the model")
    aliased, constraints = estimates.aliased.shape, estimates.constraints.shape
    require(len(aliased) == 2 and aliased[0] == count and named <= aliased[1] <= size, "aliased has the wrong shape")
    require(
        len(constraints) == 3
        and constraints[0] == count
        and (constraints[1] == 0 or named <= constraints[1])
        and max(named, constraints[1]) <= constraints[2] <= size,
        "constraints has the wrong shape",
    )
    for name, array in estimates.extras.items():
        require(array.dtype.kind == "f" and array.shape[:1] == (count,), f"{name} has the wrong shape or type")
    if isinstance(model, FlexibleCure):
        _check_splines(model, estimates.extras, count)
    elif isinstance(model, CoxCure):
        _check_baseline(estimates.extras, count, size - named)


def _shaped(arrays: Mapping[str, np.ndarray], name: str, *shape: int) -> np.ndarray:
    require(name in arrays, f"it lacks {name}")
    require(arrays[name].shape == shape, f"{name} has the shape {arrays[name].shape}, not {shape}")
    return arrays[name]


def _check_splines(model: FlexibleCure, extras: Mapping[str, np.ndarray], count: int) -> None:
    for name in ("knots", "varying") if model.time_varying else ("knots",):
        functions = model._functions(name)
        knots = _shaped(extras, name, count, functions + 1 + bool(model.plateau))
        require(not (knots <= 0).any() and not np.isinf(knots).any(), "a knot is not a time")
        _shaped(extras, f"{name}_factor", count, functions, functions)


def _check_baseline(extras: Mapping[str, np.ndarray], count: int, size: int) -> None:
    require(size <= limits.MAX_BASELINE_INTERVALS, "the baseline has too many parameters")
    if "edges" in extras:
        times, last = _shaped(extras, "edges", count, size + 1), _shaped(extras, "last", count)
        require(np.isin(last, np.arange(size + 1)).all(), "the last interval is out of range")
    else:
        require("times" in extras and extras["times"].ndim == 2 and extras["times"].size, "it lacks a baseline")
        times = extras["times"]
        require(not (_shaped(extras, "cumulative", *times.shape) < 0).any(), "the baseline is negative")
        anchor = _shaped(extras, "anchor", *times.shape)
        require(not ((anchor < 0) | (anchor > size)).any(), "an anchor is out of range")
    require(not (times < 0).any() and not (np.diff(times) < 0).any(), "the baseline's times are out of order")
