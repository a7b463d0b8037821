"""The time at which a survival curve falls to a given level."""

import math
from collections.abc import Callable

from fastcure_kernels.simd import Jet, Mask, exp, iterate, log, where

_FAR = 700.0  # log times beyond this count as zero or infinite


def log_quantile(curves: Callable[[Jet], tuple[Jet, Jet]], log_level: Jet, guess: Jet) -> Jet:
    """Solve log G(log t) = `log_level` by bracketed Newton steps on log(-log G), linear for a Weibull."""
    target = log(-log_level)

    def step(n: Jet, x: Jet, low: Jet, high: Jet, last: Jet) -> tuple[list[Jet], Mask]:
        log_g, log_hazard = curves(x)
        log_cumulative = log(-log_g)
        early = log_g > log_level
        low, high = where(early, x, low), where(early, high, x)
        change = (target - log_cumulative) * exp(log_cumulative - log_hazard - x)
        close = (abs(change) < 1e-9) & (abs(target - log_cumulative) < 0.1)
        trusted = close | ((x + change > low) & (x + change < high) & (abs(change) < 0.7 * last))
        later = where(trusted, x + change, 0.5 * (low + high))
        later = where(log_g < 1, later, math.nan)
        return [later, low, high, abs(later - x)], ~close & (high - low > 1e-12) & (log_g < 1)

    start = [where(abs(guess) < _FAR, guess, 0), Jet(-_FAR - 1), Jet(_FAR + 1), Jet(_FAR)]
    root = iterate(step, start, log_level < 0, 200)[0]
    return where(root > _FAR, math.inf, where(root < -_FAR, -math.inf, root))
