"""Grouped survival data."""

from collections.abc import Iterator
from typing import Any

from fastcure.data.base import Rule, SurvivalData, as_frame, number

_ROUNDING = 1e-9  # weighted counts may exceed their total by this share


class LifeTable(SurvivalData):
    """One row for each interval (`start`, `end`] of follow-up in each group of patients.

    Each argument names a column of `frame`. Of those `alive` at the start, `deaths` died and `lost`
    were censored in the interval. `expected`, the general population's probability of surviving the
    interval, makes a fit one of relative survival. `lost` and `expected` may be absent or None.
    The other columns are covariates and strata.

    An impossible row raises `DataError`. With `strict=False` it is kept, and `fit_by` gives its
    stratum the status `invalid`.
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

    def _rules(self) -> Iterator[Rule]:
        arrays, names = self._arrays, self._names
        yield self._rule(
            "end",
            arrays["end"] <= arrays["start"],
            f"It must be later than {names['start']!r}. Correct either.",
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
                "It must be the probability of surviving the interval, in (0, 1]. Divide a percentage by 100.",
            )

    def _describe_row(self, row: int) -> list[str]:
        start, end = (self._arrays[role][row] for role in ("start", "end"))
        return [*super()._describe_row(row), f"interval {start:g}-{end:g}"]
