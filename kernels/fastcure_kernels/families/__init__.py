"""The table of latency families."""

from fastcure_kernels.families.family import Family
from fastcure_kernels.families.genf import GENF
from fastcure_kernels.families.gengamma import GAMMA, GENGAMMA, GENGAMMA_STACY
from fastcure_kernels.families.gompertz import GOMPERTZ
from fastcure_kernels.families.loglogistic import LOGLOGISTIC
from fastcure_kernels.families.lognormal import LOGNORMAL
from fastcure_kernels.families.weibull import EXPONENTIAL, WEIBULL
from fastcure_kernels.families.weibull_mixture import WEIBULL_MIXTURE

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        EXPONENTIAL,
        WEIBULL,
        LOGNORMAL,
        LOGLOGISTIC,
        GAMMA,
        GENGAMMA,
        GENGAMMA_STACY,
        GOMPERTZ,
        GENF,
        WEIBULL_MIXTURE,
    )
}
