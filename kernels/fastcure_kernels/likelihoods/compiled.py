"""Each combination of family, structure and likelihood, compiled when first asked for."""

import functools
from typing import NamedTuple

from fastcure_kernels.families import FAMILIES
from fastcure_kernels.likelihoods.complete import complete_term, expectations
from fastcure_kernels.likelihoods.curves import Breslow, Curve, Parametric, Piecewise, Spline, spline_moments
from fastcure_kernels.likelihoods.layout import Rows
from fastcure_kernels.likelihoods.links import LINKS
from fastcure_kernels.likelihoods.quantiles import log_quantile
from fastcure_kernels.likelihoods.structures import Mixture, NoCure, NonMixture
from fastcure_kernels.likelihoods.terms import term
from fastcure_kernels.simd import Jet
from fastcure_kernels.simd.loops import Column, compile_loop, differentiated

STRUCTURES = {"mixture": Mixture, "nonmixture": NonMixture}


class Form(NamedTuple):
    """A curve's form. Its predictors are the cure's, if it has a structure, and then the latency's."""

    latency: str  # a family's name, "spline", "piecewise" or "breslow"
    structure: str = ""
    link: str = ""

    @property
    def name(self) -> str:
        return "_".join(filter(None, self))

    def served_by(self, rows: Rows) -> Rows:
        """A family has one loop for late entry and interval censoring, which skips what the data lack."""
        return Rows(True, True, True) if self.latency in FAMILIES and (rows.entry or rows.upper) else rows

    def predictors(self, rows: Rows) -> int:
        """How many predictors the likelihood takes."""
        if self.latency == "spline":
            return len(spline_moments(*rows)) + rows.individual
        own = {"piecewise": 3, "breslow": 2}.get(self.latency) or len(FAMILIES[self.latency].parts)
        return bool(self.structure) + own

    def curve(self, predictors: list[Jet], column: Column, rows: Rows) -> Curve:
        if self.latency == "spline":
            return Spline(column, dict(zip(spline_moments(*rows), predictors, strict=False)), predictors[-1])
        structure = NoCure()
        if self.structure:
            structure = STRUCTURES[self.structure](LINKS[self.link].cure(predictors[0]))
            predictors = predictors[1:]
        if self.latency == "piecewise":
            return Piecewise(structure, column, *predictors)
        if self.latency == "breslow":
            return Breslow(structure, column, *predictors)
        return Parametric(structure, column, FAMILIES[self.latency], predictors)


@functools.cache
def likelihood_loop(form: Form, rows: Rows, summed: bool) -> int:
    """Log-likelihood, score and Hessian in the predictors."""
    formula = differentiated(lambda predictors, column: term(form.curve(predictors, column, rows), rows))
    return compile_loop(f"loglik_{form.name}_{rows.name}", formula, form.predictors(rows), summed)


@functools.cache
def expectation_loop(form: Form, rows: Rows) -> int:
    """The E-step of a mixture."""

    def formula(predictors: list[Jet], column: Column) -> list[Jet]:
        return expectations(form.curve(predictors, column, rows), LINKS[form.link].cure(predictors[0]), rows)

    return compile_loop(f"expect_{form.name}_{rows.name}", formula, form.predictors(rows))


@functools.cache
def complete_loop(form: Form, rows: Rows, summed: bool) -> int:
    """The M-step's objective, with its score and Hessian."""

    def formula(predictors: list[Jet], column: Column) -> Jet:
        return complete_term(form.curve(predictors, column, rows), LINKS[form.link].cure(predictors[0]), rows)

    return compile_loop(f"complete_{form.name}_{rows.name}", differentiated(formula), form.predictors(rows), summed)


@functools.cache
def curve_loop(form: Form) -> int:
    """From log time: log survival and log hazard, overall and then among the uncured."""

    def formula(predictors: list[Jet], column: Column) -> list[Jet]:
        curve = form.curve(predictors, column, Rows())
        latency, structure = curve.at(0, False), curve.structure
        overall = structure.precise if isinstance(structure, Mixture) else structure.point
        return [*overall(*latency), *structure.uncured(*latency)]

    return compile_loop(f"curves_{form.name}", formula, form.predictors(Rows()))


@functools.cache
def quantile_loop(form: Form) -> int:
    """From a log survival among the uncured: the log time at which it is reached."""

    def formula(predictors: list[Jet], column: Column) -> list[Jet]:
        curve = form.curve(predictors, column, Rows())
        location = predictors[bool(form.structure)]
        return [log_quantile(lambda x: curve.structure.uncured(*curve.latency(0, x)), column(0), location)]

    return compile_loop(f"quantile_{form.name}", formula, form.predictors(Rows()))
