"""Latency families side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastcure.data.base import SurvivalData
from fastcure.data.cohort import Cohort
from fastcure.diagnostics.pairs import cure_columns, like, refit, usable
from fastcure.distributed.data import PartitionedData, is_partitioned
from fastcure.errors import DataError
from fastcure.fitting.parametric import with_latency
from fastcure.models.base import Model
from fastcure.models.cox import CoxCure
from fastcure.models.parametric import MixtureCure
from fastcure.prediction.frames import labelled
from fastcure.prediction.intervals import critical_value
from fastcure.prediction.profiles import Profiles

LATENCIES = ("lognormal", "loglogistic", "weibull", "gengamma")


def compare(
    data: SurvivalData,
    latencies: Sequence[str | Model] | str = LATENCIES,
    by: str | Sequence[str] | None = None,
    *,
    newdata: Any = None,
    level: float = 0.95,
    threads: int | None = None,
    **formulas: str,
) -> pd.DataFrame:
    """A row for each stratum and latency: its fit, its cure fraction, and its Akaike `weight`.

    `spread` is the range of the stratum's cure fractions, and `weighted_cure` their mean by weight. Only
    fits that are `converged` or `boundary` count in these three. A name in `latencies` stands for a
    `MixtureCure` with the `formulas`, such as `cure="stage"`; a model stands for itself. With covariates
    there are rows for each profile of `newdata`.
    """
    critical_value(level)
    if isinstance(data, PartitionedData) or is_partitioned(data):
        raise DataError("`compare` needs the rows in one process. Gather them, or call `fit_by` for each latency.")
    models = _models([latencies] if isinstance(latencies, str | Model) else list(latencies), formulas)
    if isinstance(data, Cohort) and len({isinstance(model, CoxCure) for model in models.values()}) > 1:
        raise DataError(
            "on a cohort, CoxCure's likelihood has jumps where the others have densities, so their AICs cannot be "
            "compared. Compare them on a life table."
        )
    first, *others = models.values()
    fits = [first.fit(data, threads=threads) if by is None else first.fit_by(data, by, threads)]
    fitted = [*fits, *(refit(fits[0], model) for model in others)]
    with np.errstate(all="ignore"):
        profiles = Profiles(max(fitted, key=lambda fit: len(fit._variables)), newdata)
        each = [like(profiles, fit) for fit in fitted]
        found = side_by_side(each, level)
        counted = np.column_stack([usable(one, cure) for one, cure in zip(each, found["cure"].T, strict=True)])
        aic, cure = (np.where(counted, found[name], np.nan) for name in ("aic", "cure"))
        weight = np.exp((np.fmin.reduce(aic, axis=1, keepdims=True) - aic) / 2)
        weight /= np.nansum(weight, axis=1, keepdims=True)
        mean = np.where(counted.any(axis=1), np.nansum(weight * cure, axis=1), np.nan)
    found |= {"weight": weight, "spread": spread(cure).repeat(len(each)), "weighted_cure": mean.repeat(len(each))}
    return stacked(profiles, {"latency": np.array(list(models), dtype=object)}, found)


def _models(latencies: list[str | Model], formulas: Mapping[str, str]) -> dict[str, Model]:
    if not latencies:
        raise DataError("`latencies` is empty. Name at least one, such as 'weibull'.")
    if formulas and not any(isinstance(latency, str) for latency in latencies):
        raise DataError(f"`{next(iter(formulas))}` applies to latencies given by name. A model has its own formulas.")
    template, models = MixtureCure("gengamma", **formulas), {}
    for latency in latencies:
        model = latency if isinstance(latency, Model) else with_latency(template, latency)
        name = latency if isinstance(latency, str) else repr(latency)
        if name in models:
            raise DataError(f"`latencies` has {name} twice, which would double its weight.")
        if not (model._free_cure or hasattr(model, "cure")):
            raise DataError(f"{name} has no cure fraction to compare.")
        models[name] = model
    return models


def side_by_side(each: Sequence[Profiles], level: float = 0.95) -> dict[str, np.ndarray]:
    """The `status` and the columns of `cure_columns`, by pair and fit."""
    strata = each[0].all_pairs()[0]
    found = [{"status": one.fitted._estimates.statuses[strata], **cure_columns(one, level)} for one in each]
    return {name: np.column_stack([columns[name] for columns in found]) for name in found[0]}


def spread(cures: np.ndarray) -> np.ndarray:
    """The range along the second axis, without the NaNs."""
    return np.fmax.reduce(cures, axis=1) - np.fmin.reduce(cures, axis=1)


def stacked(profiles: Profiles, axis: Mapping[str, np.ndarray], found: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A frame of values by pair and fit, in which each row has the status of its own fit."""
    values = {name: x.ravel() for name, x in found.items()}
    frame = labelled(profiles, found["status"].shape[1], axis, values)
    return frame.assign(status=values["status"])
