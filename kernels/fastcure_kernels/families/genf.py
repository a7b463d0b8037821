"""Prentice's generalised F latency. `shape` is Q and `shape2` is log P."""

import math

from fastcure_kernels.families.family import LOCATION, SCALE, Family, Part, location_scale
from fastcure_kernels.families.gengamma import GENGAMMA, Q
from fastcure_kernels.simd import Jet, exp
from fastcure_kernels.special.beta import log_f_distribution

_LOG_P = Part("shape2", -25.0, 16.0)  # at the lower limit this is the generalised gamma


def genf(log_t: Jet, mu: Jet, log_sigma: Jet, q: Jet, log_p: Jet) -> tuple[Jet, Jet]:
    return location_scale(log_f_distribution, log_t, mu, log_sigma, q, exp(log_p))


GENF = Family(
    "genf",
    (LOCATION, SCALE, Q, _LOG_P),
    genf,
    lambda m, s, log_s: [(m, log_s + 0.35, 0.0, 0.0)],
    nests={**dict.fromkeys(("gengamma", *GENGAMMA.nests), "edge"), "loglogistic": "inside"},
    builds_on_them=True,
    contains={
        "gengamma": lambda mu, log_sigma, q: [(mu, log_sigma, q, _LOG_P.lower), (mu, log_sigma, q, -1.0)],
        "loglogistic": lambda mu, log_sigma: [(mu, log_sigma + 0.5 * math.log(2), 0.0, 0.0)],
    },
)
