"""Mixture and non-mixture cure models with a parametric latency."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fastcure.errors import choose
from fastcure.fitting.cure import LINKS, relink, working_link
from fastcure.fitting.parametric import fit_parametric
from fastcure.fitting.sample import Job, Sample
from fastcure.formulas.design import Design
from fastcure.formulas.syntax import check_formula
from fastcure.models.base import Model
from fastcure.results.estimates import Estimates
from fastcure_kernels.families import FAMILIES

if TYPE_CHECKING:
    from fastcure.prediction.curves import Curves


@dataclass(frozen=True, repr=False)
class ParametricCure(Model):
    latency: str = "weibull"
    cure: str | float = "1"
    location: str = "1"
    scale: str = "1"
    shape: str = "1"
    link: str = "logit"

    _structure: ClassVar[str]

    def __post_init__(self) -> None:
        choose("latency", self.latency, FAMILIES)
        choose("link", self.link, LINKS)
        self._check_cure(self.cure)
        used = {part.formula or part.name for part in FAMILIES[self.latency].parts}
        for argument in ("location", "scale", "shape"):
            formula = getattr(self, argument)
            check_formula(formula, argument)
            if argument not in used and formula.strip() != "1":
                raise ValueError(f"the {self.latency} latency has no {argument}, so `{argument}` takes no covariates.")

    @property
    def _interval_link(self) -> str:
        return "logit" if self.link == "identity" else self.link

    def _working_link(self, designs: Mapping[str, Design]) -> str:
        return working_link(self._structure, self.link, designs.get("cure"))

    def _formulas(self) -> dict[str, str]:
        parts = FAMILIES[self.latency].parts
        cure = {"cure": self.cure} if isinstance(self.cure, str) else {}
        return cure | {part.name: getattr(self, part.formula or part.name, "1") for part in parts}

    def _estimate(self, sample: Sample, job: Job) -> Estimates:
        return fit_parametric(self, sample, job)

    def _report(self, designs: Mapping[str, Design], estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
        theta, covariance = estimates.reported()
        if self._free_cure:
            relink(theta, covariance, self._working_link(designs), self.link)
        return theta, covariance

    def _curves(
        self, designs: Mapping[str, Design], estimates: Estimates, theta: np.ndarray, matrices: Mapping[str, np.ndarray]
    ) -> "Curves":
        from fastcure.prediction.parametric import ParametricCurves

        return ParametricCurves(self, designs, theta, matrices)


@dataclass(frozen=True, repr=False)
class MixtureCure(ParametricCure):
    """Net survival `c + (1 - c) G(t)`: a share `c` is cured, and the rest survive as the `latency` G.

    `cure`, `location`, `scale` and `shape` are right-hand sides of formulas, such as "stage + sex".
    `cure` may instead be a number, which fixes the cure fraction: 0 is the ordinary model without cure.
    `link` is "logit", "probit", "loglog" or "identity".
    """

    _structure = "mixture"


@dataclass(frozen=True, repr=False)
class NonMixtureCure(ParametricCure):
    """Net survival `c ** (1 - G(t))`, which levels off at the cure fraction `c`.

    The arguments are those of `MixtureCure`. `cure=0` is the ordinary model, whose survival is G.
    """

    _structure = "nonmixture"
    _methods = ("newton",)
