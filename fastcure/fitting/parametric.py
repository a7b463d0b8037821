"""Fitting a mixture or non-mixture model with a parametric latency."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcure.fitting.cure import cure_predictor
from fastcure.fitting.engine import Problem, solve
from fastcure.fitting.sample import Job, Sample
from fastcure.formulas.design import Columns
from fastcure.results.estimates import BOUNDARY, CONVERGED, Estimates, concatenate
from fastcure_kernels.families import FAMILIES
from fastcure_kernels.likelihoods.compiled import Form
from fastcure_kernels.solver.batch import FREE_CURE
from fastcure_kernels.solver.plan import Predictor

if TYPE_CHECKING:
    from fastcure.models.parametric import ParametricCure

_MANY_DEATHS = 2000
_VANISHED = 3.0  # log(-log c) beyond this is a cure below 1e-8


def with_latency(model: "ParametricCure", latency: str) -> "ParametricCure":
    """The same structure and formulas with another latency, less any formula that it has no use for."""
    replace(model, latency=latency, scale="1", shape="1")  # checks the name
    used = {part.formula or part.name for part in FAMILIES[latency].parts}
    return replace(model, latency=latency, **dict.fromkeys({"scale", "shape"} - used, "1"))


def parametric_problem(model: "ParametricCure", sample: Sample, job: Job) -> Problem:
    """The model's predictors on this sample."""
    form, fixed = Form(model.latency), FREE_CURE
    predictors: list[Predictor] = []
    columns: Columns = []
    names = model._names(sample.designs)
    if model.cure != 0:
        link, cure, matrix, fixed = cure_predictor(model._structure, model.link, model.cure, sample, job)
        form, predictors, columns = Form(model.latency, model._structure, link), [cure], list(matrix)
        names = names[1:] if not cure.columns and isinstance(model.cure, str) else names
    for part in FAMILIES[model.latency].parts:
        design = sample.designs[part.name]
        predictors.append(Predictor(part, len(design.names), design.constant))
        columns += sample.columns[part.name]
    return Problem(form, tuple(predictors), columns, names, fixed)


def fit_parametric(model: "ParametricCure", sample: Sample, job: Job) -> Estimates:
    """Estimates for each stratum."""
    problem, family = parametric_problem(model, sample, job), FAMILIES[model.latency]
    if job.previous is not None:
        estimates = solve(problem, sample, job, job.previous.theta[:, None, -len(problem.names) :])
    elif family.builds_on_them:
        estimates = solve(problem, sample, job, _from_contained(model, sample, job)[0])
    else:
        estimates = solve(problem, sample, job)
        if family.contains:
            estimates = _no_worse(model, problem, sample, job, estimates)
    if family.limit and problem.form.structure == "nonmixture":
        estimates = _with_limit(model, problem, sample, job, estimates)
    if family.caveat:
        applies, caveat = family.caveat
        estimates = estimates.noting(_anywhere(applies, problem, sample, estimates), caveat)
    return estimates


def _no_worse(model: "ParametricCure", problem: Problem, sample: Sample, job: Job, estimates: Estimates) -> Estimates:
    """Refit the strata in which a contained family found a higher peak."""
    sharp = (estimates.status == CONVERGED) & (estimates.deaths > _MANY_DEATHS)
    doubtful = np.flatnonzero(~sharp & (estimates.deaths > 0))
    if not doubtful.size:
        return estimates
    starts, loglik = _from_contained(model, sample.select(doubtful), job)
    beaten = loglik > estimates.loglik[doubtful] + 1e-7
    if not beaten.any():
        return estimates
    refits = solve(problem, sample.select(doubtful[beaten]), job._replace(progress=None), starts[beaten])
    places = np.arange(len(sample))
    places[doubtful[beaten]] = len(sample) + np.arange(len(refits))
    return concatenate([estimates, refits]).take(places)


def _with_limit(model: "ParametricCure", problem: Problem, sample: Sample, job: Job, estimates: Estimates) -> Estimates:
    """Where a non-mixture's cure has vanished, its supremum may be the fit of the limiting family."""
    cure = problem.predictors[0]
    if not (cure.constant and cure.columns and sample.designs["scale"].constant):
        return estimates
    vanished = (estimates.status == BOUNDARY) & (estimates.theta[:, 0] > _VANISHED)
    if not vanished.any():
        return estimates
    limit = replace(model, latency=FAMILIES[model.latency].limit, cure=0)
    loglik = estimates.loglik.copy()
    found = fit_parametric(limit, sample.select(np.flatnonzero(vanished)), Job(threads=job.threads)).loglik
    loglik[vanished] = np.fmax(loglik[vanished], found)
    note = f"`loglik` is that of the limit, a {limit.latency} model without cure, which the coefficients only approach."
    return replace(estimates, loglik=loglik).noting(loglik > estimates.loglik + 1e-6, note)


def _anywhere(test: Callable[[Any], Any], problem: Problem, sample: Sample, estimates: Estimates) -> np.ndarray:
    """The strata in which the last predictor passes `test` in some row."""
    last = problem.predictors[-1]
    theta = estimates.theta[:, -last.columns :]
    if last.constant:
        return test(theta[:, 0])
    rows, stratum = sample.positions, sample.stratum
    columns = problem.columns[-last.columns :]
    values = sum(theta[stratum, j] * (1.0 if x is None else x[rows]) for j, x in enumerate(columns))
    return np.bincount(stratum, test(values), len(sample)) > 0


def _from_contained(model: "ParametricCure", sample: Sample, job: Job) -> tuple[np.ndarray, np.ndarray]:
    """Starts made from the fits of the families that this one contains, and the best of their log-likelihoods."""
    starts, logliks = [], []
    for name in FAMILIES[model.latency].contains:
        estimates = fit_parametric(with_latency(model, name), sample, Job(threads=job.threads))
        starts.append(_translate(model.latency, name, sample, estimates.theta))
        logliks.append(estimates.loglik)
    return np.concatenate(starts, axis=1), np.fmax.reduce(logliks)


def _translate(latency: str, name: str, sample: Sample, theta: np.ndarray) -> np.ndarray:
    family, simpler = FAMILIES[latency], FAMILIES[name]
    sizes = [len(sample.columns[part.name]) for part in simpler.parts]
    cure, *blocks = np.split(theta, theta.shape[1] - np.cumsum(sizes[::-1])[::-1], axis=1)

    # The translation is affine: its constant goes to the intercept, and its slopes to whole blocks.
    translate = family.contains[name]
    origin = np.array(translate(*np.zeros(len(sizes))))
    slopes = [np.array(translate(*unit)) - origin for unit in np.eye(len(sizes))]
    starts = []
    for attempt, constants in enumerate(origin):
        pieces = [cure]
        for k, part in enumerate(family.parts):
            piece = np.tile(constants[k] * unit_coefficients(sample, part.name), (len(theta), 1))
            for block, slope in zip(blocks, slopes, strict=True):
                if slope[attempt, k]:
                    piece += slope[attempt, k] * block
            pieces.append(piece)
        starts.append(np.hstack(pieces))
    return np.stack(starts, axis=1)


def unit_coefficients(sample: Sample, part: str) -> np.ndarray:
    """The coefficients that make a part's predictor 1 in every row, or as near as they can."""
    columns = sample.columns[part]
    if columns[0] is None:
        return np.eye(len(columns))[0]
    matrix = np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)  # type: ignore[arg-type]
    return np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
