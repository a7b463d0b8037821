"""The semi-parametric cure model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastcure.errors import choose
from fastcure.fitting.cure import relink, working_link
from fastcure.fitting.piecewise import fit_piecewise
from fastcure.fitting.sample import Job, Sample
from fastcure.formulas.design import INTERCEPT, Design
from fastcure.formulas.syntax import check_formula
from fastcure.models.base import Model
from fastcure.results.estimates import Estimates

if TYPE_CHECKING:
    from fastcure.prediction.curves import Curves


@dataclass(frozen=True, repr=False)
class CoxCure(Model):
    """A logistic cure fraction, and proportional hazards with a free baseline among the uncured.

    `cure` and `hazard` are right-hand sides of formulas; `cure` may be a number, which fixes it. `tail`
    says what becomes of the uncured after the last death: their survival is "zero", or goes on falling
    as an "exponential". A cohort is always fitted by EM.
    """

    cure: str | float = "1"
    hazard: str = "1"
    tail: str = "zero"

    def __post_init__(self) -> None:
        self._check_cure(self.cure)
        check_formula(self.hazard, "hazard")
        choose("tail", self.tail, ("zero", "exponential"))

    def _working_link(self, designs: Mapping[str, Design]) -> str:
        return working_link("mixture", "logit", designs.get("cure"))

    def _formulas(self) -> dict[str, str]:
        return ({"cure": self.cure} if isinstance(self.cure, str) else {}) | {"hazard": self.hazard}

    def _names(self, designs: Mapping[str, Design]) -> list[tuple[str, str]]:
        return [name for name in super()._names(designs) if name != ("hazard", INTERCEPT)]

    def _estimate(self, sample: Sample, job: Job) -> Estimates:
        if not sample.rows.individual:
            return fit_piecewise(self, sample, job)
        from fastcure.fitting.cox import fit_cox

        return fit_cox(self, sample, job)

    def _report(self, designs: Mapping[str, Design], estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        # Between the two regressions, `theta` has the constant that centres the hazard's covariates.
        cures = len(designs["cure"].names) if self._free_cure else 0
        theta, covariance = estimates.reported(np.delete(np.arange(len(self._names(designs)) + 1), cures))
        if self._free_cure:
            relink(theta, covariance, self._working_link(designs), "logit")
        return theta, covariance

    def _curves(
        self, designs: Mapping[str, Design], estimates: Estimates, theta: np.ndarray, matrices: Mapping[str, np.ndarray]
    ) -> "Curves":
        from fastcure.prediction.cox import BreslowCurves, PiecewiseCurves

        kind = PiecewiseCurves if "edges" in estimates.extras else BreslowCurves
        return kind(self, designs, estimates, theta, matrices)
