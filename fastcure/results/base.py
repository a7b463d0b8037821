"""What one fit and a batch of fits have in common."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastcure.data.base import SurvivalData
from fastcure.data.strata import NO_KEYS
from fastcure.errors import DataError, FitWarning
from fastcure.fitting.sample import Job, Sample
from fastcure.formulas.design import Design
from fastcure.results.estimates import UNIDENTIFIED, Estimates

if TYPE_CHECKING:
    from fastcure.models.base import Model

MOST_DEFAULT_PROFILES = 100


def distinct_profiles(frame: pd.DataFrame) -> pd.DataFrame:
    """The distinct rows that have no missing or infinite value."""
    found = frame.dropna().drop_duplicates()
    return found[~found.isin([np.inf, -np.inf]).any(axis=1)]


def usual_profiles(frame: pd.DataFrame) -> pd.DataFrame | None:
    """The distinct profiles in order, unless there are too many to be meant."""
    found = distinct_profiles(frame)
    if len(found) > MOST_DEFAULT_PROFILES:
        return None
    # By rank, as the levels were sorted: a column may mix text with numbers.
    ranks = [pd.factorize(found[name], sort=True)[0] for name in reversed(found.columns)]
    return found.take(np.lexsort(ranks) if ranks else [0]).reset_index(drop=True)


class Fitted:
    """A model's estimates in one or many strata, with the data unless they were loaded from a file."""

    _batch = False

    def __init__(
        self,
        model: "Model",
        designs: Mapping[str, Design],
        estimates: Estimates,
        data: SurvivalData | None,
        sample: Sample | None,
        job: Job,
        keys: pd.DataFrame,
    ) -> None:
        self.model = model
        self._designs, self._estimates, self._keys = designs, estimates, keys
        self._data, self._sample, self._job = data, sample, job

    @property
    def data(self) -> SurvivalData | None:
        """The fitted `LifeTable` or `Cohort`, or None after `load`."""
        return self._data

    def predict(
        self, what: str, newdata: Any = None, times: Any = None, level: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """A quantity for each row of `newdata`, with `estimate`, `se`, `lower` and `upper`.

        `what` is "cure", "survival", "hazard", "uncured_survival", "uncured_median" or another of those in
        the manual. `newdata` defaults to the distinct covariate profiles of the data. The options are
        `q`, `given` and `threshold`; `rates`, `age`, `year`, `unit` and `therapy_mortality` for lifetime
        quantities; and `interval` ("delta", "profile" or "bootstrap", with `samples` and `seed`).
        """
        from fastcure.prediction.frames import predict

        with np.errstate(all="ignore"):
            return self._qualified(predict(self._query(what, times, level, options), newdata))

    def contrast(
        self,
        what: str,
        newdata: Any,
        reference: Any,
        times: Any = None,
        level: float = 0.95,
        *,
        kind: str = "difference",
        **options: Any,
    ) -> pd.DataFrame:
        """Each profile's "difference" from, or "ratio" to, the same profile with the values in `reference`."""
        from fastcure.prediction.frames import contrast

        with np.errstate(all="ignore"):
            return self._qualified(contrast(self._query(what, times, level, options), newdata, reference, kind))

    def standardize(
        self,
        what: str,
        population: Any = None,
        times: Any = None,
        level: float = 0.95,
        *,
        weights: Any = None,
        over: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A quantity for a whole `population` of profiles, by default the fitted cohort.

        `weights` is a column of the population, or a number for each of its rows. For a batch, `over`
        names a key, such as the age group, whose strata are pooled with `weights` given for its values.
        """
        from fastcure.prediction.frames import pool, standardize

        with np.errstate(all="ignore"):
            query = self._query(what, times, level, options)
            frame = standardize(query, population, weights) if over is None else pool(query, population, over, weights)
            return self._qualified(frame)

    def profile(self, cures: Any = None, newdata: Any = None) -> pd.DataFrame:
        """The greatest `loglik` at each fixed `cure`. With covariates, it is the cure of `newdata`."""
        from fastcure.fitting.profile import profile_frame

        with np.errstate(all="ignore"):
            return profile_frame(self, cures, newdata)

    def diagnose(self, newdata: Any = None) -> Any:
        """Whether the cure fraction is "reliable", "sensitive" or "not identified", why, and what to do next.

        One fit gives a report with `verdict`, `reasons`, `advice`, `table` and `families`. A batch gives a
        frame with a row for each stratum. With covariates, the verdict is that of the least certain profile
        of `newdata`: by default the data's own if there are at most 12, or else one typical patient.
        """
        from fastcure.diagnostics.verdict import diagnose

        with np.errstate(all="ignore"):
            return diagnose(self, newdata)

    def residuals(self) -> pd.DataFrame:
        """The data, with each interval's `fitted_deaths` and its `pearson` and `deviance` residuals, or each
        person's `cox_snell`, `martingale` and `deviance` residuals."""
        from fastcure.diagnostics.residuals import residuals

        with np.errstate(all="ignore"):
            return self._qualified(residuals(self))

    def goodness_of_fit(self) -> pd.DataFrame:
        """Each stratum's `deviance`, and its `chi_square` with `df` and `p_value`. A cohort has no deviance."""
        from fastcure.diagnostics.residuals import goodness_of_fit

        with np.errstate(all="ignore"):
            return self._qualified(goodness_of_fit(self))

    def observed_survival(self, by: str | Sequence[str] | None = None, level: float = 0.95) -> pd.DataFrame:
        """At each `time`, the `observed` net survival with its `lower` and `upper` limits, and the `fitted`.

        There is a curve for each stratum and value of `by`: by default the covariates, if they take few values.
        """
        from fastcure.diagnostics.observed import observed_survival

        with np.errstate(all="ignore"):
            return self._qualified(observed_survival(self, by, level))

    def cure_range(
        self,
        follow_up: float | None = None,
        tolerance: float = 0.01,
        latencies: Sequence[str] | str | None = None,
        *,
        newdata: Any = None,
        times: Any = None,
    ) -> pd.DataFrame:
        """`fastcure.cure_range` around the fitted curves, by default over each stratum's own follow-up."""
        from fastcure.diagnostics.difference import range_around

        with np.errstate(all="ignore"):
            return self._qualified(range_around(self, follow_up, tolerance, latencies, newdata, times))

    def shorten(self, times: Any = None, newdata: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Refits with the follow-up cut at each of `times`, by default at a half, three quarters and all of it."""
        from fastcure.diagnostics.follow_up import shorten

        with np.errstate(all="ignore"):
            return self._qualified(shorten(self, times, newdata, level))

    def maller_zhou(self) -> pd.DataFrame:
        """Maller and Zhou's test in each stratum of a cohort. A small `p_value` says that follow-up suffices."""
        from fastcure.diagnostics.follow_up import maller_zhou

        with np.errstate(all="ignore"):
            return maller_zhou(self)

    def knot_sensitivity(self, newdata: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Refits of a `FlexibleCure` with other numbers and places of `knots`, and the `spread` of their cures."""
        from fastcure.diagnostics.knots import knot_sensitivity

        with np.errstate(all="ignore"):
            return self._qualified(knot_sensitivity(self, newdata, level))

    def random_times(self, size: int, newdata: Any = None, seed: Any = None) -> pd.DataFrame:
        """`size` random net times of death for each profile. The cured have an infinite one."""
        from fastcure.prediction.random import random_times

        with np.errstate(all="ignore"):
            return self._qualified(random_times(self, size, newdata, seed))

    def e_step(self) -> pd.DataFrame:
        """The data, with each person's chance of being `uncured` given what happened to them, or each
        interval's expected `uncured_deaths`, `uncured_survivors` and `uncured_censored`."""
        from fastcure.prediction.rows import e_step

        return self._qualified(e_step(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimates, without the data, for `fastcure.load`."""
        from fastcure.storage.writing import save

        save(self, path)

    def _query(self, what: str, times: Any, level: float, options: dict[str, Any]) -> Any:
        from fastcure.prediction.query import Query

        return Query(self, what, times, level, options)

    def _qualified(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A batch's frames have a status column. One fit's have an attribute, and a warning if it is bad."""
        if not self._batch:
            frame.attrs["status"] = status = self._estimates.statuses[0]
            if self._estimates.status[0] >= UNIDENTIFIED:
                warnings.warn(f"this fit's status is {status}. {self._estimates.message[0]}", FitWarning, stacklevel=3)
        return frame

    def _rows(self, purpose: str) -> SurvivalData:
        if self.data is None:
            raise DataError(f"{purpose} needs the data, which this fit does not hold. Fit the model to them again.")
        return self.data

    def _sample_of(self, purpose: str = "this") -> Sample:
        self._rows(purpose)
        assert self._sample is not None
        return self._sample

    @property
    def _variables(self) -> list[str]:
        return list(dict.fromkeys(name for design in self._designs.values() for name in design.levels))

    @cached_property
    def _usual_profiles(self) -> pd.DataFrame | None:
        """The data's distinct covariate values, unless there are too many to be meant."""
        if not self._variables:
            return NO_KEYS
        return None if self.data is None else usual_profiles(self.data.frame[self._variables])

    @cached_property
    def _relative(self) -> bool:
        """Whether the fit is one of relative survival. A fit without its data is told."""
        return self._rows("this").relative

    @property
    def _default_profiles(self) -> pd.DataFrame:
        if self._usual_profiles is None:
            raise DataError(f"give `newdata`, with the values of {', '.join(self._variables)} to predict for.")
        return self._usual_profiles

    @property
    def _aic(self) -> np.ndarray:
        return 2 * (self._estimates.estimated - self._estimates.loglik)

    @property
    def _bic(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._estimates.estimated * np.log(self._estimates.patients) - 2 * self._estimates.loglik
