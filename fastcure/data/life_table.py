"""Grouped survival data."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from fastcure.data.base import Rule, SurvivalData, as_frame, number
from fastcure.distributed.data import Partitionable
from fastcure.errors import DataError

_ROUNDING = 1e-9  # weighted counts may exceed their total by this share


class LifeTable(SurvivalData, Partitionable):
    """One row for each interval (`start`, `end`] of follow-up in each group of patients.

    Each argument names a column of `frame`. Of those `alive` at the start, `deaths` died and `lost`
    were censored in the interval. `expected`, the general population's probability of surviving the
    interval, makes a fit one of relative survival. `lost` and `expected` may be absent or None.
    The other columns are covariates and strata.

    An impossible row raises `DataError`. With `strict=False` it is kept, and `fit_by` gives its
    stratum the status `invalid`. A Dask DataFrame or a Parquet folder stays in its partitions, for `fit_by` only.
    """

    def __init__(
        self,
        frame: Any,
        start: str = "start",
        end: str = "end",
        alive: str = "alive",
        deaths: str = "deaths",
        lost: str | None = "lost",
        expected: str | None = "expected",
        *,
        strict: bool = True,
    ) -> None:
        frame = as_frame(frame)
        names: dict[str, str | None] = {"start": start, "end": end, "alive": alive, "deaths": deaths}
        for role, name in (("lost", lost), ("expected", expected)):
            if name != role or name in frame.columns:
                names[role] = name
        self._adopt(frame, names, strict)

    def survival(self, by: str | Sequence[str] | None = None, level: float = 0.95) -> pd.DataFrame:
        """Cumulative actuarial survival to the `end` of each interval, in each stratum of `by`.

        The columns are those of `by`, `start`, `end`, `alive`, `deaths`, `lost`, then `observed` with
        `observed_se`, `observed_lower` and `observed_upper`. A relative table adds the cumulative
        `expected`, and `relative` with its `_se`, `_lower` and `_upper`. Rows of a stratum that share an
        interval are pooled. Estimates are conditional on being alive at the stratum's first `start`, and
        missing from a gap or an empty interval on.
        """
        from fastcure.population.curves import actuarial

        return actuarial(self._current(), by, level)

    def with_expected_raised(self) -> Self:
        """A new table in which `expected` is raised to a row's observed survival wherever that is higher.

        The National Cancer Institute's web version of CanSurv does this before it fits. It keeps each
        interval's relative survival at or below 1, and so biases relative survival downwards.
        """
        if not self.relative:
            raise DataError("the table has no column for `expected`, so there is nothing to raise.")
        arrays = self._arrays
        with np.errstate(divide="ignore", invalid="ignore"):
            observed = 1 - arrays["deaths"] / (arrays["alive"] - arrays.get("lost", 0) / 2)
        raised = observed > arrays["expected"]
        if self._invalid is not None:
            raised &= ~self._invalid
        table = self._with_frame(self.frame.assign(expected=np.where(raised, observed, arrays["expected"])))
        table.notes += (f"Rows whose expected survival was raised to the observed: {raised.sum():,}.",)
        return table

    def _rules(self) -> Iterator[Rule]:
        arrays, names = self._arrays, self._names
        yield self._rule(
            "end", arrays["end"] <= arrays["start"], f"It must be later than {names['start']!r}. Correct either."
        )
        alive = arrays["alive"]
        leaving = arrays["deaths"] + arrays["lost"] if "lost" in arrays else arrays["deaths"]
        sum_name = " + ".join(names[role] for role in ("deaths", "lost") if role in names)
        excess = leaving > alive
        yield Rule(
            excess & (leaving > alive * (1 + _ROUNDING)) if excess.any() else excess,
            lambda row: (
                f"{sum_name} is {number(leaving[row])}, but only {number(alive[row])} were alive at the "
                f"start (column {names['alive']!r}). Correct the counts."
            ),
        )
        if "expected" in arrays:
            yield self._rule(
                "expected",
                (arrays["expected"] <= 0) | (arrays["expected"] > 1),
                "It must be the probability of surviving the interval, in (0, 1]. Divide percentages by 100.",
            )

    def _describe_row(self, row: int) -> list[str]:
        start, end = (self._arrays[role][row] for role in ("start", "end"))
        return [*super()._describe_row(row), f"interval {start:g}-{end:g}"]
