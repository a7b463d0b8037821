"""The result of fitting a model stratum by stratum."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastcure.data.strata import NO_KEYS
from fastcure.results.base import Fitted
from fastcure.results.estimates import NO_EVENTS, STATUSES
from fastcure.results.fit import Fit


class Fits(Fitted):
    """Every stratum's estimates. `fits[key]` is one stratum's `Fit`; iterating gives the keys."""

    _batch = True

    @property
    def by(self) -> list[str]:
        """The names of the keys."""
        return list(self._keys.columns)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each stratum: its keys, status and fit and, without covariates, its cure and median."""
        from fastcure.prediction.cure import cure_interval
        from fastcure.prediction.frames import with_labels

        estimates, model = self._estimates, self.model
        columns = {
            "status": pd.Series(STATUSES).array.take(estimates.status),
            "message": estimates.message,
            "loglik": estimates.loglik.copy(),
            "aic": self._aic,
        }
        if not self._variables:
            matrices = {part: np.ones((1, 1, 1)) for part in self._designs}
            with np.errstate(all="ignore"):
                curves = model._curves(self._designs, estimates, estimates.theta, matrices)
                if "cure" not in curves.lacks:
                    cure = cure_interval(model, self._designs, estimates, matrices, 0.95)
                    names = ("cure", "cure_se", "cure_lower", "cure_upper")
                    columns |= {name: values.ravel() for name, values in zip(names, cure, strict=True)}
                    median = curves.quantile(np.full((1, 1, 1), np.log(0.5))).ravel()
                    columns["uncured_median"] = np.where(columns["cure"] < 1, median, np.nan)
        return with_labels(self._keys, columns)

    @cached_property
    def params(self) -> pd.DataFrame:
        """A row for each stratum and coefficient: the keys, `part`, `term`, `estimate`, `se` and `status`."""
        from fastcure.prediction.frames import with_labels

        theta, covariance = self.model._report(self._designs, self._estimates)
        theta[self._estimates.status >= NO_EVENTS] = np.nan
        strata, places = np.divmod(np.arange(theta.size), max(theta.shape[1], 1))
        names = pd.DataFrame(self.model._names(self._designs), columns=["part", "term"])
        columns = {
            **{name: names[name].array.take(places) for name in names},
            "estimate": theta.ravel(),
            "se": np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)).ravel(),
            "status": pd.Series(STATUSES).array.take(self._estimates.status[strata]),
        }
        return with_labels(self._keys.take(strata).reset_index(drop=True), columns)

    def __len__(self) -> int:
        return len(self._estimates)

    @cached_property
    def _places(self) -> dict[tuple[Any, ...], int]:
        keys = zip(*(self._keys[name].tolist() for name in self._keys), strict=True) if self.by else [()]
        return {key: place for place, key in enumerate(keys)}

    def __iter__(self) -> Iterator[Any]:
        return (key[0] if len(key) == 1 else key for key in self._places)

    def __contains__(self, key: Any) -> bool:
        return _as_tuple(key) in self._places

    def __getitem__(self, key: Any) -> Fit:
        if key not in self:
            raise KeyError(f"no stratum has the key {key!r}. Keys give {self.by}, as in {next(iter(self))!r}.")
        return self._fit_at(self._places[_as_tuple(key)])

    def items(self) -> Iterator[tuple[Any, Fit]]:
        """Each key with its `Fit`, in the order of `table`."""
        return ((key, self._fit_at(place)) for place, key in enumerate(self))

    def _fit_at(self, place: int) -> Fit:
        chosen, data, sample = np.array([place]), None, None
        if self._data is not None and self._sample is not None:
            sample = self._sample.select(chosen)
            data = self._data._take(sample.positions)
            sample = sample.compact()
        fit = Fit(self.model, self._designs, self._estimates.take(chosen), data, sample, self._job, NO_KEYS)
        fit._usual_profiles, fit._relative = self._usual_profiles, self._relative
        return fit

    def __repr__(self) -> str:
        counts = np.bincount(self._estimates.status, minlength=len(STATUSES))
        tally = ", ".join(f"{count:,} {status}" for status, count in zip(STATUSES, counts, strict=True) if count)
        return f"<Fits of {self.model!r} by {', '.join(map(str, self.by)) or 'nothing'}: {tally}>"


def _as_tuple(key: Any) -> tuple[Any, ...]:
    return tuple(key) if isinstance(key, tuple | list) else (key,)
