"""Individual survival data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastcure.data.base import Rule, SurvivalData


class Cohort(SurvivalData):
    """One row for each person, followed to `time`, where `event` is 1 for a death and 0 for censoring.

    Each argument names a column of `frame`. `entry` is the time at which the person came under
    observation. `upper` marks an event known only to lie in (`time`, `upper`]; leave it missing in the
    other rows. `background`, the general population's hazard at `time` in the same unit of time, makes
    a fit one of relative survival. `weights` count each row that many times. The other columns are
    covariates and strata.

    An impossible row raises `DataError`. With `strict=False` it is kept, and `fit_by` gives its
    stratum the status `invalid`.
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
                "upper",
                died & np.isinf(upper),
                "An event needs a finite limit. Otherwise code it as censored.",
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
