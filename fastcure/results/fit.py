"""The result of fitting a model to one data set."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastcure.results.base import Fitted
from fastcure.results.estimates import STATUSES

if TYPE_CHECKING:
    from fastcure.results.summary import Summary

_LEVELS = ["part", "term"]


class Fit(Fitted):
    """One model's estimates. `status` and `message` say whether the numbers can be used."""

    @property
    def status(self) -> str:
        """One of converged, boundary, unidentified, no_events, invalid and failed."""
        return STATUSES[self._estimates.status[0]]

    @property
    def message(self) -> str:
        """The edge, the fault or the caveat, in words. Empty if there is nothing to say."""
        return self._estimates.message[0]

    @property
    def loglik(self) -> float:
        return float(self._estimates.loglik[0])

    @property
    def aic(self) -> float:
        return float(self._aic[0])

    @property
    def bic(self) -> float:
        """With the number of patients as the sample size."""
        return float(self._bic[0])

    @cached_property
    def _reported(self) -> tuple[pd.MultiIndex, np.ndarray, np.ndarray]:
        theta, covariance = self.model._report(self._designs, self._estimates)
        index = _index(tuple(self.model._names(self._designs)))
        if index.names != _LEVELS:  # fits share it, because a copy is slow, and someone has renamed it
            index = index.set_names(_LEVELS)
        return index, theta[0], covariance[0]

    @cached_property
    def params(self) -> pd.Series:
        """The coefficients, indexed by part and term. One that is aliased is NaN."""
        return pd.Series(self._reported[1], self._reported[0], name="estimate", copy=False)

    @cached_property
    def cov(self) -> pd.DataFrame:
        """Their covariance. It is NaN for a coefficient that is aliased or at a limit."""
        index, _, covariance = self._reported
        return pd.DataFrame(covariance, index, index, copy=False)

    @property
    def variance(self) -> str:
        """How `cov` was made: "observed", "outer" or "sandwich"."""
        return self._job.variance

    def design(self) -> dict[str, pd.DataFrame]:
        """Each formula's design matrix, by part, with a row for each row of the data."""
        from fastcure.prediction.profiles import design_matrices

        frame = self._rows("the design").frame
        matrices = design_matrices(self._designs, frame)
        return {part: pd.DataFrame(matrices[part], frame.index, list(x.names)) for part, x in self._designs.items()}

    @property
    def knots(self) -> tuple[float, ...] | None:
        """The knots of a `FlexibleCure` fit, as times."""
        return self._finite("knots")

    @property
    def time_varying_knots(self) -> tuple[float, ...] | None:
        """The knots of its time-varying effects."""
        return self._finite("varying")

    @property
    def trace(self) -> tuple[float, ...] | None:
        """After `method="em"`, the log-likelihood at the start and after each accelerated cycle."""
        return self._finite("trace")

    def _finite(self, name: str) -> tuple[float, ...] | None:
        values = self._estimates.extras.get(name)
        return None if values is None else tuple(values[np.isfinite(values)].tolist())

    def summary(self, level: float = 0.95) -> "Summary":
        """A readable account of the fit: a string that also shows itself in a notebook."""
        from fastcure.results.summary import summarise

        return summarise(self, level)

    def __repr__(self) -> str:
        return f"<Fit of {self.model!r}: {self.status}, loglik {self.loglik:.3f}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@lru_cache(maxsize=256)
def _index(names: tuple[tuple[str, str], ...]) -> pd.MultiIndex:
    # With the levels in order of appearance the index counts as sorted, so look-ups by part never warn.
    levels = [list(dict.fromkeys(name[j] for name in names)) for j in (0, 1)]
    codes = [[level.index(name[j]) for name in names] for j, level in enumerate(levels)]
    return pd.MultiIndex(levels, codes, names=_LEVELS)
