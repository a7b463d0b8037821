"""The cure fraction with its delta-method interval, which needs no curves and so is quick."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fastcure.fitting.cure import LINKS
from fastcure.formulas.design import Design
from fastcure.prediction.curves import cure_of, linear
from fastcure.prediction.intervals import Interval, wald
from fastcure.results.estimates import BOUNDARY, NO_EVENTS, Estimates

if TYPE_CHECKING:
    from fastcure.models.base import Model

_EDGE = 1e-6


def cure_interval(
    model: "Model",
    designs: Mapping[str, Design],
    estimates: Estimates,
    matrices: Mapping[str, np.ndarray],
    level: float,
) -> Interval:
    """By stratum and profile. At an edge the delta method means nothing, so only that limit is given."""
    name = model._working_link(designs)
    log_cure = cure_of(model, name, estimates.theta, matrices)
    se = np.zeros_like(log_cure)
    if "cure" in matrices:
        matrix, size = matrices["cure"], matrices["cure"].shape[2]
        variance = np.einsum("snp,spq,snq->sn", matrix, estimates.covariance[:, :size, :size], matrix)[:, :, None]
        eta = linear(matrix, estimates.theta[:, :size])
        se = np.sqrt(variance) * np.exp(log_cure + LINKS[name].log_slope(eta, log_cure))
    status = estimates.status[:, None, None]
    cure = np.where(status < NO_EVENTS, np.exp(log_cure), np.nan)
    edge = (status == BOUNDARY) & model._free_cure
    none, full = edge & (cure < _EDGE), edge & (cure > 1 - _EDGE)
    interval = wald(cure, np.where(none | full | np.isnan(cure), np.nan, se), model._interval_link, level)
    return interval._replace(lower=np.where(none, 0, interval.lower), upper=np.where(full, 1, interval.upper))
