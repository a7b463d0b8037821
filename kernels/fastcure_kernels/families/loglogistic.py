"""The loglogistic latency: G = 1 / (1 + exp(z))."""

from functools import partial

from fastcure_kernels.families.family import LOCATION, SCALE, Family, location_scale
from fastcure_kernels.simd import Jet, softplus


def logistic(z: Jet) -> tuple[Jet, Jet]:
    return -softplus(z), -softplus(-z)


LOGLOGISTIC = Family(
    "loglogistic", (LOCATION, SCALE), partial(location_scale, logistic), lambda m, s, log_s: [(m, log_s)]
)
