"""Prentice's generalised gamma latency, its half with Q >= 0, and the gamma, which has Q = sigma."""

from dataclasses import replace
from functools import partial

from fastcure_kernels.families.family import LOCATION, SCALE, Family, Part, location_scale
from fastcure_kernels.simd import exp
from fastcure_kernels.special.gamma import log_gamma_distribution

Q = Part("shape", -1e4, 1e4, stretched=True)


def _starts(m: float, s: float, log_s: float) -> list[tuple[float, float, float]]:
    return [
        (m + 0.3 * s, log_s + 0.5, 0.5),
        (m - 0.55 * s, log_s + 0.45, -1.0),
        (m + 1.2 * s, log_s - 0.1, 3.0),
        (m - 1.2 * s, log_s - 0.1, -3.0),
    ]


GENGAMMA = Family(
    "gengamma",
    (LOCATION, SCALE, Q),
    partial(location_scale, log_gamma_distribution),
    _starts,
    contains={
        "weibull": lambda mu, log_sigma: [(mu, log_sigma, 1.0)],
        "lognormal": lambda mu, log_sigma: [(mu, log_sigma, 0.0)],
    },
    nests=dict.fromkeys(("exponential", "weibull", "gamma", "lognormal"), "inside"),
)
GENGAMMA_STACY = replace(
    GENGAMMA,
    name="gengamma_stacy",
    parts=(LOCATION, SCALE, Q._replace(lower=0.0, hard=True)),
    starts=lambda m, s, log_s: [start for start in _starts(m, s, log_s) if start[2] > 0],
    nests={**GENGAMMA.nests, "lognormal": "edge"},
)
GAMMA = Family(
    "gamma",
    (LOCATION, SCALE._replace(upper=9.0)),
    lambda log_t, mu, log_sigma: GENGAMMA.curves(log_t, mu, log_sigma, exp(log_sigma)),
    lambda m, s, log_s: [(m + 0.6 * s, 0.85 * log_s + 0.38)],
    nests={"exponential": "inside"},
)
