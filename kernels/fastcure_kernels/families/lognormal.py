"""The lognormal latency: G = 1 - Phi(z)."""

from functools import partial

from fastcure_kernels.families.family import LOCATION, SCALE, Family, location_scale
from fastcure_kernels.special.normal import normal

LOGNORMAL = Family(
    "lognormal",
    (LOCATION, SCALE),
    partial(location_scale, normal),
    lambda m, s, log_s: [(m, log_s + 0.53)],
    limit="weibull",
)
