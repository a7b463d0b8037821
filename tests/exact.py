"""Each family, structure and likelihood once more, from the textbook definitions, in mpmath."""

import mpmath as mp


def _by_quadrature(log_density, z):
    """The lower and upper tails, for shapes so large that mpmath's series do not converge."""
    side = 1 if z >= 0 else -1
    scale = 1 / max(1, abs(mp.diff(log_density, z)))
    ratio = mp.quad(lambda u: mp.exp(log_density(z + side * u * scale) - log_density(z)), [0, 1, 3, 10, 30, 100, 300])
    tail = mp.exp(log_density(z)) * ratio * scale
    return (1 - tail, tail) if side > 0 else (tail, 1 - tail)


def log_gamma(z, q):
    """Lower tail, upper tail and density."""
    if q == 0:
        return mp.ncdf(z), mp.ncdf(-z), mp.npdf(z)
    a = 1 / q**2

    def log_density(u):
        return mp.log(abs(q)) + a * (mp.log(a) + q * u - mp.exp(q * u)) - mp.loggamma(a)

    if a > 500:
        return *_by_quadrature(log_density, z), mp.exp(log_density(z))
    x = a * mp.exp(q * z)
    if x < a + 1:
        low = mp.gammainc(a, 0, x, regularized=True)
        tails = low, 1 - low
    else:
        high = mp.gammainc(a, x, mp.inf, regularized=True)
        tails = 1 - high, high
    return *(tails if q > 0 else tails[::-1]), mp.exp(log_density(z))


def log_f(z, q, p):
    delta = mp.sqrt(q * q + 2 * p)
    s1, s2 = 2 / (q * q + 2 * p + q * delta), 2 / (q * q + 2 * p - q * delta)

    def log_density(u):
        odds = s1 / s2 * mp.exp(delta * u)
        return mp.log(delta) + s1 * mp.log(odds) - (s1 + s2) * mp.log1p(odds) - mp.log(mp.beta(s1, s2))

    if max(s1, s2) > 500:
        return *_by_quadrature(log_density, z), mp.exp(log_density(z))
    odds = s1 / s2 * mp.exp(delta * z)
    low = mp.betainc(s1, s2, 0, odds / (1 + odds), regularized=True)
    return low, mp.betainc(s2, s1, 0, 1 / (1 + odds), regularized=True), mp.exp(log_density(z))


def _location_scale(standard):
    def family(t, mu, log_sigma, *shapes):
        sigma = mp.exp(log_sigma)
        low, high, density = standard((mp.log(t) - mu) / sigma, *shapes)
        return low, high, density / (sigma * t)

    return family


_weibull = _location_scale(lambda z: (-mp.expm1(-mp.exp(z)), mp.exp(-mp.exp(z)), mp.exp(z - mp.exp(z))))
_gengamma = _location_scale(log_gamma)


def _gompertz(t, mu, shape):
    cumulative = mp.exp(-mu) * (mp.expm1(shape * t) / shape if shape else t)
    return -mp.expm1(-cumulative), mp.exp(-cumulative), mp.exp(shape * t - mu - cumulative)


def _two_weibulls(t, mu, log_sigma, mu2, log_sigma2, mix):
    share = 1 / (1 + mp.exp(-mix))
    return [
        (1 - share) * a + share * b
        for a, b in zip(_weibull(t, mu, log_sigma), _weibull(t, mu2, log_sigma2), strict=True)
    ]


# (t, *parameters) -> 1 - G, G and the density.
LATENCIES = {
    "exponential": lambda t, mu: _weibull(t, mu, 0),
    "weibull": _weibull,
    "lognormal": lambda t, mu, log_sigma: _gengamma(t, mu, log_sigma, 0),
    "loglogistic": _location_scale(lambda z: (1 / (1 + mp.exp(-z)), 1 / (1 + mp.exp(z)), 1 / (2 + 2 * mp.cosh(z)))),
    "gamma": lambda t, mu, log_sigma: _gengamma(t, mu, log_sigma, mp.exp(log_sigma)),
    "gengamma": _gengamma,
    "gengamma_stacy": _gengamma,
    "gompertz": _gompertz,
    "genf": _location_scale(lambda z, q, log_p: log_f(z, q, mp.exp(log_p))),
    "weibull_mixture": _two_weibulls,
}

# Unremarkable parameters for each, on a scale of years.
TYPICAL = {
    "exponential": [0.8],
    "weibull": [0.8, -0.2],
    "lognormal": [0.5, 0.1],
    "loglogistic": [0.5, -0.4],
    "gamma": [0.9, -0.3],
    "gengamma": [0.5, -0.1, -0.4],
    "gengamma_stacy": [0.7, -0.1, 0.6],
    "gompertz": [1.2, 0.15],
    "genf": [0.6, -0.5, 0.3, 0.2],
    "weibull_mixture": [1.4, -0.6, -0.8, -0.2, -0.7],
}

CURES = {
    "logit": lambda eta: 1 / (1 + mp.exp(-eta)),
    "probit": mp.ncdf,
    "loglog": lambda eta: mp.exp(-mp.exp(eta)),
    "identity": lambda eta: eta,
}


def net(latency, structure, cure, parameters, t):
    """Net survival and hazard."""
    if t == 0:
        return mp.mpf(1), None
    dead, alive, density = LATENCIES[latency](mp.mpf(t), *map(mp.mpf, parameters))
    if structure == "nonmixture":
        return cure**dead, -mp.log(cure) * density
    survival = cure + (1 - cure) * alive
    return survival, (1 - cure) * density / survival


def grouped(curve, start, end, survivors, deaths, expected):
    p = expected * curve(end)[0] / curve(start)[0]
    return survivors * mp.log(p) + deaths * mp.log(1 - p)


def individual(curve, time, event, entry=0, upper=None, background=0, weight=1):
    survival, hazard = curve(time)
    total = mp.log(survival / curve(entry)[0])
    if event and upper is not None and upper > time:
        total += mp.log(1 - mp.exp(-background * (upper - time)) * curve(upper)[0] / survival)
    elif event:
        total += mp.log(background + hazard)
    return weight * total
