"""What every model can do."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcure.data.base import SurvivalData
from fastcure.data.strata import NO_KEYS, stratify
from fastcure.distributed.data import PartitionedData, as_partitioned, is_partitioned
from fastcure.errors import DataError, choose
from fastcure.fitting.sample import Job, Sample, make_sample
from fastcure.formulas.design import Design
from fastcure.formulas.syntax import check_formula
from fastcure.results.estimates import INVALID, Estimates
from fastcure.results.fit import Fit
from fastcure.results.fits import Fits
from fastcure_kernels.threads import available_threads

if TYPE_CHECKING:
    from fastcure.prediction.curves import Curves


class Model:
    """An immutable description of a model. Subclasses are frozen dataclasses."""

    def fit(
        self, data: SurvivalData, method: str = "newton", *, variance: str = "observed", threads: int | None = None
    ) -> Fit:
        """Fit a `LifeTable` or a `Cohort`. Read the result's `status` before its numbers.

        `method` is "newton" or, for a mixture, "em". `variance` is "observed" (the inverse information),
        "outer" (the inverse outer product of people's scores) or "sandwich" (for sampling weights).
        `threads` share a very large data set, and never change the result.
        """
        job = self._job(data, method, variance, threads)
        sample = make_sample(data, self._formulas(), stratify(data, None))
        estimates = None if sample.invalid else self._estimate(sample, job._replace(traced=True))
        if estimates is None or estimates.status[0] == INVALID:
            raise DataError(sample.invalid[0] if estimates is None else estimates.message[0])
        return Fit(self, sample.designs, estimates, data, sample, job, NO_KEYS)

    def fit_by(
        self,
        data: SurvivalData | Any,
        by: str | Sequence[str],
        threads: int | None = None,
        executor: Any = None,
        *,
        method: str = "newton",
        variance: str = "observed",
        progress: bool | None = None,
    ) -> Fits:
        """Fit each stratum of the columns `by` on its own. One bad stratum never stops the rest.

        `threads` defaults to every processor. `executor` is any `concurrent.futures` executor or a Dask
        client, whose tasks then use one thread each unless `threads` says otherwise. A progress bar
        appears on long work in a terminal; `progress` forces it on or off.

        Data made from a Dask DataFrame or a Parquet folder are never gathered, so the result has no
        `.data`. Either can be given as it is, if its roles have their default names.
        """
        from fastcure.fitting.runner import run

        if isinstance(data, PartitionedData) or is_partitioned(data):
            job, partitioned = self._options(method, variance, threads), as_partitioned(data)
            from fastcure.distributed.fitting import fit_partitions

            return fit_partitions(self, partitioned, by, job, threads, executor, progress)
        job = self._job(data, method, variance, threads)
        strata = stratify(data, by)
        sample = make_sample(data, self._formulas(), strata)
        work = job._replace(threads=threads or 1) if executor is not None else job
        return Fits(self, sample.designs, run(self, sample, work, executor, progress), data, sample, job, strata.keys)

    def _job(self, data: SurvivalData, method: str, variance: str, threads: int | None) -> Job:
        if isinstance(data, PartitionedData):
            raise TypeError("one fit needs all its rows in one process. Use `fit_by`, or gather them with `compute`.")
        if not isinstance(data, SurvivalData):
            hint = " fastcure.read opens a file, and `fit_by` a Parquet folder." * isinstance(data, str | PathLike)
            raise TypeError(f"fit a fastcure.LifeTable or a fastcure.Cohort, not a {type(data).__name__}.{hint}")
        data._current()
        return self._options(method, variance, threads)

    def _options(self, method: str, variance: str, threads: int | None) -> Job:
        choose("method", method, self._methods)
        choose("variance", variance, ("observed", "outer", "sandwich"))
        if threads is not None and not (isinstance(threads, int | np.integer) and threads > 0):
            raise ValueError(f"`threads` must be a positive whole number, not {threads!r}.")
        return Job(method, variance, threads or available_threads())

    def __repr__(self) -> str:
        given = (
            f"{item.name}={getattr(self, item.name)!r}"
            for item in fields(self)  # type: ignore[arg-type]
            if getattr(self, item.name) != item.default or item.name == "latency"
        )
        return f"{type(self).__name__}({', '.join(given)})"

    def _check_cure(self, cure: Any) -> None:
        """Accept a formula, or a fixed cure fraction, which is stored as a float."""
        if isinstance(cure, bool) or not isinstance(cure, Real):
            check_formula(cure, "cure")
        elif not 0 <= float(cure) < 1:
            raise ValueError(f"a fixed `cure` must be a fraction in [0, 1), not {cure!r}.")
        else:
            object.__setattr__(self, "cure", float(cure))

    # What each model provides.

    _methods: tuple[str, ...] = ("newton", "em")

    @property
    def _free_cure(self) -> bool:
        """Whether the model estimates a cure fraction."""
        return isinstance(getattr(self, "cure", None), str)

    @property
    def _interval_link(self) -> str:
        """The scale on which the cure's limits are made."""
        return "logit"

    def _working_link(self, designs: Mapping[str, Design]) -> str:
        """The link of the cure's parameters in `Estimates.theta`."""
        raise NotImplementedError

    def _formulas(self) -> dict[str, str]:
        """The formula of each part that has a design."""
        raise NotImplementedError

    def _names(self, designs: Mapping[str, Design]) -> list[tuple[str, str]]:
        """The part and term of each of `params`."""
        return [(part, term) for part in self._formulas() for term in designs[part].names]

    def _estimate(self, sample: Sample, job: Job) -> Estimates:
        raise NotImplementedError

    def _report(self, designs: Mapping[str, Design], estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        """New arrays of `params` and `cov` for each stratum, with NaN for what is aliased."""
        raise NotImplementedError

    def _curves(
        self, designs: Mapping[str, Design], estimates: Estimates, theta: np.ndarray, matrices: Mapping[str, np.ndarray]
    ) -> "Curves":
        """The curves at `theta`, for each part's design by stratum (or for all), profile and term."""
        raise NotImplementedError
