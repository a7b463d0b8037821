"""Links from a linear predictor to the cure fraction."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fastcure_kernels.simd import Jet, exp, expm1, log, log1mexp, log1p, softplus
from fastcure_kernels.special.normal import normal


class Cure(NamedTuple):
    """The cure fraction in each form that a structure may need. Unused ones compile to nothing."""

    cured: Jet
    uncured: Jet
    log_cured: Jet
    log_uncured: Jet


def _from_logs(log_cured: Jet, log_uncured: Jet) -> Cure:
    return Cure(exp(log_cured), exp(log_uncured), log_cured, log_uncured)


def _loglog(eta: Jet) -> Cure:
    log_cured = -exp(eta)
    return Cure(exp(log_cured), -expm1(log_cured), log_cured, log1mexp(log_cured))


class Link(NamedTuple):
    cure: Callable[[Jet], Cure]
    guess: tuple[float, float, float, float]
    """The predictor, near enough for a start, as a combination of 1, c, logit c and log(-log c)."""
    edges: tuple[float, float]
    """Beyond these values of the predictor, c is within about 1e-6 of 0 or 1. (The identity link has
    limits instead.)"""


LINKS = {
    "logit": Link(lambda eta: _from_logs(-softplus(-eta), -softplus(eta)), (0, 0, 1, 0), (-13.8, 13.8)),
    "probit": Link(lambda eta: _from_logs(normal(-eta)[0], normal(eta)[0]), (0, 0, 0.55, 0), (-4.75, 4.75)),
    "loglog": Link(_loglog, (0, 0, 0, 1), (-13.8, 2.63)),
    "identity": Link(lambda eta: Cure(eta, 1 - eta, log(eta), log1p(-eta)), (0, 1, 0, 0), (-math.inf, math.inf)),
}
