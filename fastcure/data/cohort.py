"""Individual survival data."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastcure.data.base import Rule, SurvivalData
from fastcure.distributed.data import Partitionable

if TYPE_CHECKING:
    from fastcure.data.life_table import LifeTable
    from fastcure.population.rate_table import RateTable


class Cohort(SurvivalData, Partitionable):
    """One row for each person, followed to `time`, where `event` is 1 for a death and 0 for censoring.

    Each argument names a column of `frame`. `entry` is the time at which the person came under
    observation. `upper` marks an event known only to lie in (`time`, `upper`]; leave it missing in the
    other rows. `background`, the general population's hazard at `time` in the same unit of time, makes
    a fit one of relative survival. `weights` count each row that many times. The other columns are
    covariates and strata.

    An impossible row raises `DataError`. With `strict=False` it is kept, and `fit_by` gives its
    stratum the status `invalid`. A Dask DataFrame or a Parquet folder stays in its partitions, for `fit_by` only.
    """

    _optional_values = ("upper",)

    def __init__(
        self,
        frame: Any,
        time: str = "time",
        event: str = "event",
        entry: str | None = None,
        upper: str | None = None,
        background: str | None = None,
        weights: str | None = None,
        *,
        strict: bool = True,
    ) -> None:
        names = {
            "time": time,
            "event": event,
            "entry": entry,
            "upper": upper,
            "background": background,
            "weights": weights,
        }
        self._adopt(frame, names, strict)

    def with_background(
        self, rates: "RateTable", age: str = "age", year: str = "year", *, unit: str = "years"
    ) -> "Cohort":
        """A new cohort whose `background` is the rate at the age and year that each person has at `time`.

        `age` and `year` name the columns of the age in years, and the date or decimal year, at diagnosis.
        `unit` is that of `time`: "years", "months", "weeks" or "days". An event known only to lie in
        (`time`, `upper`] gets the mean rate over that interval.
        """
        from fastcure.population.background import with_background

        return with_background(self._current(), rates, age, year, unit)

    def life_table(
        self,
        breaks: Sequence[float] | np.ndarray,
        by: str | Sequence[str] | None = None,
        rates: "RateTable | None" = None,
        age: str = "age",
        year: str = "year",
        *,
        unit: str = "years",
    ) -> "LifeTable":
        """The actuarial life table of each stratum of `by`, on the intervals (start, end] between `breaks`.

        Someone censored on a break has survived the interval that ends there, and does not start the
        next. Someone who enters late is counted from the first break at or after `entry`. With `rates`,
        `expected` is the Ederer II expected survival; `age`, `year` and `unit` are as in `with_background`.
        """
        from fastcure.population.grouping import life_table

        return life_table(self._current(), breaks, by, rates, age, year, unit)

    def kaplan_meier(self, by: str | Sequence[str] | None = None, level: float = 0.95) -> pd.DataFrame:
        """The Kaplan-Meier curve of each stratum, with a row for each time at which somebody leaves.

        The columns are those of `by`, `time`, `at_risk`, `events`, `censored`, `estimate`, Greenwood's
        `se`, and log(-log) limits `lower` and `upper`. This is observed survival: `background` is not used.
        """
        from fastcure.population.curves import kaplan_meier

        return kaplan_meier(self._current(), by, level)

    def _rules(self) -> Iterator[Rule]:
        arrays = self._arrays
        time, time_name = arrays["time"], repr(self._names["time"])
        died, censored = arrays["event"] == 1, arrays["event"] == 0
        yield self._rule("event", ~(died | censored), "Recode it as 1 for an event and 0 for censoring.")
        exact = died
        if "upper" in arrays:
            upper = arrays["upper"]
            exact = died & ~(upper > time)
            yield self._rule("upper", upper < time, f"It cannot be before {time_name}. Correct either.")
            yield self._rule(
                "upper", died & np.isinf(upper), "An event needs a finite limit. Otherwise code it as censored."
            )
            yield self._rule(
                "upper",
                censored & (upper > time) & np.isfinite(upper),
                "That marks an event, but the row is censored. Set the event to 1, or leave this missing.",
            )
        yield self._rule(
            "time",
            exact & (time == 0),
            "An event cannot be at time zero. Give it a small time, such as half a day, or an `upper` limit.",
        )
        if "entry" in arrays:
            entry = arrays["entry"]
            yield self._rule(
                "entry",
                (entry > time) | (exact & (entry == time)),
                f"Entry must come before {time_name}. Correct either, or remove the row.",
            )
