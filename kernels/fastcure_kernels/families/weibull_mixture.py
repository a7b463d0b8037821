"""Two Weibull components. `mix` is the logit of the share of the second, with `location2` and `scale2`."""

from fastcure_kernels.families.family import LOCATION, SCALE, Family, Part
from fastcure_kernels.families.weibull import WEIBULL
from fastcure_kernels.simd import Jet, exp, expm1, log1p, logaddexp, softplus, where

_LOCATION2 = LOCATION._replace(name="location2", formula="location")
# Without a floor on its scale, the second component can close in on one death, for an infinite likelihood.
_SCALE2 = SCALE._replace(name="scale2", formula="scale", lower=-3.0)
_MIX = Part("mix", -30.0, 30.0, formula="shape")


def weibull_mixture(log_t: Jet, mu: Jet, log_sigma: Jet, mu2: Jet, log_sigma2: Jet, mix: Jet) -> tuple[Jet, Jet]:
    first, first_hazard = WEIBULL.curves(log_t, mu, log_sigma)
    second, second_hazard = WEIBULL.curves(log_t, mu2, log_sigma2)
    log_share, log_share2 = -softplus(mix), -softplus(-mix)
    dead = -exp(log_share) * expm1(first) - exp(log_share2) * expm1(second)
    log_survival = where(dead < 0.5, log1p(-dead), logaddexp(log_share + first, log_share2 + second))
    odds = mix + second - first  # of the second component, among those alive
    return log_survival, logaddexp(first_hazard - softplus(odds), second_hazard - softplus(-odds))


WEIBULL_MIXTURE = Family(
    "weibull_mixture",
    (LOCATION, SCALE, _LOCATION2, _SCALE2, _MIX),
    weibull_mixture,
    lambda m, s, log_s: [
        (m + 1.2 * s, log_s + 0.2, m - 1.2 * s, log_s, -0.8),
        (m + 4.0 * s, log_s - 0.5, m + 0.2 * s, log_s + 0.3, 1.5),
        (m + 0.3 * s, log_s + 0.3, m + 3.0 * s, -2.0, -2.0),
        (m + 0.7 * s, log_s + 0.6, m + 0.3 * s, log_s - 0.8, -1.2),
        (m + 0.5 * s, log_s + 0.5, m + 1.6 * s, -2.0, -2.2),
    ],
    searches=8,
    builds_on_them=True,
    contains={
        "weibull": lambda mu, log_sigma: [
            (mu, log_sigma, mu, log_sigma, _MIX.lower),
            (mu + 0.3, log_sigma - 0.2, mu - 2.0, -0.3, -1.5),
            (mu + 1.0, log_sigma - 0.2, mu - 0.5, log_sigma - 0.2, 0.5),
        ]
    },
)
