"""The log-F distribution in Prentice's form: the incomplete beta function, accurate as P goes to 0."""

from fastcure_kernels.simd import Jet, Mask, exp, expm1, iterate, locally, log, log1p, softplus, sqrt, where
from fastcure_kernels.special.gamma import stirling_remainder
from fastcure_kernels.special.normal import LOG_ROOT_TWO_PI
from fastcure_kernels.special.tails import continued_fraction_step, from_tail

_MOST_TERMS = 20_000


def _fraction(a: Jet, b: Jet, x: Jet, y: Jet) -> Jet:
    """I_x(a, b) over x ** a y ** b / B(a, b), with y = 1 - x, by DiDonato and Morris's continued fraction."""
    gap = a * y - b * x + 1

    def step(m: Jet, *state: Jet) -> tuple[list[Jet], Mask]:
        share = x / (a + (2 * m - 1))
        inner = m * (b - m) * share
        numerator = (a + (m - 1)) * (a + b + (m - 1)) * share * inner
        denominator = m + inner + (a + m) * (gap + m * (1 + y)) / (a + (2 * m + 1))
        return continued_fraction_step(numerator, denominator, *state)

    first = (a + 1) / (a * gap)
    return iterate(step, [first, first, first], a > 0, _MOST_TERMS, [a, b, x])[0]


def log_f_distribution(z: Jet, q: Jet, p: Jet) -> tuple[Jet, Jet]:
    """Log survival and log hazard at `z`, for any `q` and positive `p`."""

    def formula(z: Jet, q: Jet, p: Jet) -> tuple[Jet, Jet]:
        # Reflecting z where q is negative makes `small` the smaller of the two beta shapes.
        side = where(q < 0, -1, 1)
        delta = sqrt(q * q + 2 * p)
        small, large = 2 / (delta * (delta + side * q)), (delta + side * q) / (delta * p)
        both, log_odds = small + large, log(small / large)

        w = side * delta * z
        near = log1p(small / both * expm1(w))
        far = softplus(w + log_odds) - softplus(log_odds)
        remainders = stirling_remainder(1 / small) + stirling_remainder(1 / large) - stirling_remainder(1 / both)
        log_density = small * w - both * where(w < 30, near, far) - remainders - LOG_ROOT_TWO_PI

        logit = side * delta * z.fixed + log_odds
        x, y = exp(-softplus(-logit)), exp(-softplus(logit))
        low = x * (large + 1) < y * (small + 1)
        tail = _fraction(where(low, small, large), where(low, large, small), where(low, x, y), where(low, y, x))
        return from_tail(z, log_density, tail / delta, low ^ ~(q < 0))

    return locally(formula, z, q, p)
