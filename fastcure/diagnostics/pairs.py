"""What the diagnostics share: refits, and a fit's values for each pair of stratum and covariate profile."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fastcure.data.strata import stratify
from fastcure.errors import DataError
from fastcure.fitting.sample import Sample, make_sample
from fastcure.formulas.design import CONSTANT, Columns, Design
from fastcure.prediction.cure import cure_interval
from fastcure.prediction.curves import Curves
from fastcure.prediction.profiles import Profiles, design_matrices
from fastcure.results.base import Fitted
from fastcure.results.estimates import NO_EVENTS, UNIDENTIFIED, Estimates

if TYPE_CHECKING:
    from fastcure.models.base import Model


def require_cure(fitted: Fitted, purpose: str) -> None:
    """Raise unless the model estimates a cure fraction."""
    if not fitted.model._free_cure:
        raise DataError(f"{purpose} is about an estimated cure fraction, and {fitted.model!r} estimates none.")


def refit(fitted: Fitted, model: "Model", sample: Sample | None = None, previous: Estimates | None = None) -> Fitted:
    """Another model, or other rows, in the same strata. `previous` is as in `Job`."""
    sample = _sample_for(fitted, model._formulas()) if sample is None else sample
    job = fitted._job._replace(method="newton", traced=False, progress=None)
    estimates = model._estimate(sample, job._replace(previous=previous))
    return type(fitted)(model, sample.designs, estimates, fitted.data, sample, job, fitted._keys)


def _sample_for(fitted: Fitted, formulas: dict[str, str]) -> Sample:
    """The fit's rows, with its own designs if they will do: those of one stratum of a batch keep all levels."""
    own, data = fitted._sample_of("a refit"), fitted._rows("a refit")
    known: dict[str, tuple[Design, Columns]] = {"1": (CONSTANT, [None])}
    known |= {design.formula: (design, own.columns[part]) for part, design in own.designs.items()}
    if not known.keys() >= set(formulas.values()):
        return make_sample(data, formulas, stratify(data, list(fitted._keys.columns)))
    designs = {part: known[formula][0] for part, formula in formulas.items()}
    return replace(own, designs=designs, columns={part: known[formula][1] for part, formula in formulas.items()})


def on_curves(profiles: Profiles, measure: Callable[[Curves, np.ndarray], np.ndarray], length: int = 1) -> np.ndarray:
    """`length` values for each pair, from its curves and its strata's positions. NaN without an estimate."""
    fitted, pieces = profiles.fitted, []
    for block in profiles.blocks(8 * length):
        estimates = block.estimates
        curves = fitted.model._curves(fitted._designs, estimates, estimates.theta, block.matrices)
        known = profiles.estimable(block) & (estimates.status < NO_EVENTS)[:, None, None]
        pieces.append(np.where(known, measure(curves, block.strata), np.nan).reshape(-1, length))
    return np.concatenate(pieces)


def cure_columns(profiles: Profiles, level: float = 0.95) -> dict[str, np.ndarray]:
    """For each pair, the columns of `Fits.table` from `loglik` on."""
    fitted, strata, pieces = profiles.fitted, profiles.all_pairs()[0], []
    for block in profiles.blocks(1):
        interval = cure_interval(fitted.model, fitted._designs, block.estimates, block.matrices, level)
        pieces.append(np.stack([np.where(profiles.estimable(block), x, np.nan).ravel() for x in interval]))
    cure = dict(zip(("cure", "cure_se", "cure_lower", "cure_upper"), np.hstack(pieces), strict=True))
    median = on_curves(profiles, lambda curves, _: curves.quantile(np.full((1, 1, 1), np.log(0.5))))[:, 0]
    return {
        "loglik": fitted._estimates.loglik[strata],
        "aic": fitted._aic[strata],
        **cure,
        "uncured_median": np.where(cure["cure"] < 1, median, np.nan),
    }


def like(profiles: Profiles, fitted: Fitted) -> Profiles:
    """The same pairs, for another fit of the same strata."""
    other = copy.copy(profiles)
    other.fitted, other.matrices = fitted, design_matrices(fitted._designs, profiles.frame)
    return other


def usable(profiles: Profiles, cure: np.ndarray) -> np.ndarray:
    """The pairs whose cure is an estimate: their fit converged, or lies at a boundary."""
    return (profiles.fitted._estimates.status[profiles.all_pairs()[0]] < UNIDENTIFIED) & np.isfinite(cure)
