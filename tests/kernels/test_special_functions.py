import math

import mpmath as mp
import numpy as np
import pytest

import exact
from fastcure_kernels import simd
from fastcure_kernels.families import FAMILIES
from fastcure_kernels.likelihoods.compiled import Form, curve_loop, quantile_loop
from fastcure_kernels.simd.apply import apply
from fastcure_kernels.simd.loops import compile_loop, differentiated
from fastcure_kernels.special.gamma import log_gamma_distribution


@pytest.fixture(autouse=True)
def precision():
    with mp.workdps(50):
        yield


def elementary(name, x):
    loop = compile_loop(f"test_{name}", lambda inputs, column: [getattr(simd, name)(inputs[0])], 1)
    return apply(loop, [np.asarray(x, float)], [], 1)[0]


RNG = np.random.default_rng(1)
TINY = np.append(10.0 ** RNG.uniform(-300, 0, 200), -(10.0 ** RNG.uniform(-300, -0.01, 200)))


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.append(RNG.uniform(-707, 709.7, 500), TINY)),
        ("expm1", np.append(RNG.uniform(-3, 3, 500), TINY)),
        ("log", np.concatenate([10.0 ** RNG.uniform(-320, 308, 500), RNG.uniform(0.5, 2, 500)])),
        ("log1p", np.append(RNG.uniform(-1, 5, 500), TINY)),
    ],
)
def test_elementary_functions_are_within_a_few_units_in_the_last_place(name, x):
    expected = [float(getattr(mp, name)(mp.mpf(value))) for value in x]
    np.testing.assert_allclose(elementary(name, x), expected, rtol=7e-16)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_nan_and_infinity_keep_their_meaning(name):
    x = np.array([np.nan, np.inf, -np.inf, 0.0, -1.0, -2.0, 800.0, -800.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(elementary(name, x), getattr(np, name)(x), rtol=1e-15)


def check_curves(latency, parameters, log_times, rtol):
    log_g, log_h = apply(curve_loop(Form(latency)), parameters, [np.asarray(log_times, float)], 4)[:2]
    for x, found_g, found_h in zip(log_times, log_g, log_h, strict=True):
        dead, alive, density = exact.LATENCIES[latency](mp.exp(x), *map(mp.mpf, parameters))
        expected = mp.log1p(-dead) if dead < 0.5 else mp.log(alive)
        assert found_g == pytest.approx(float(expected), rel=rtol, abs=1e-300), (parameters, x)
        assert found_h == pytest.approx(float(mp.log(density) - expected), rel=rtol, abs=rtol), (parameters, x)


@pytest.mark.parametrize("latency", FAMILIES)
def test_every_family_matches_mpmath_in_both_tails(latency):
    check_curves(latency, exact.TYPICAL[latency], [-20, -8, -2, -0.5, 0, 0.4, 1, 2, 4, 6], 1e-12)


@pytest.mark.parametrize("size", [0, 1e-9, 1e-4, 0.02, 0.1, 0.249, 0.251, 0.6, 1, 3, 12])
@pytest.mark.parametrize("sign", [1, -1])
def test_generalised_gamma_through_zero_and_in_both_tails(size, sign):
    z = [-35, -12, -4.1, -3.9, -1, -0.01, 0, 0.3, 1.5, 3.9, 4.1, 12, 35]
    check_curves("gengamma", [0, 0, sign * size], [x for x in z if sign * size * x < 15], 2e-12)


@pytest.mark.parametrize(("q", "log_p"), [(0, 0), (0, -4), (1, -3), (-0.7, 1), (3, 2), (0.5, -12), (-0.1, -20), (0, 5)])
def test_generalised_f(q, log_p):
    check_curves("genf", [0, 0, q, log_p], [-7, -2, -0.3, 0, 0.1, 1, 4], 1e-9)


def test_lognormal_far_beyond_underflow():
    check_curves("lognormal", [0, -6], [0.1, 2, 30], 1e-13)


@pytest.mark.parametrize("q", [0, 1e-3, -0.2, 0.3, 1, -1, 0.5, 2.5])
def test_generalised_gamma_derivatives(q):
    """Q = 1 and 0.5 end the continued fraction early, though not its derivatives."""
    loop = compile_loop("test_log_gamma", differentiated(lambda x, column: log_gamma_distribution(*x)[0]), 2)
    h = mp.mpf("1e-6")
    for z in (-5, -0.7, 0.4, 2, 5):
        f = {(i, j): mp.log(exact.log_gamma(z + i * h, mp.mpf(q) + j * h)[1]) for i in (-1, 0, 1) for j in (-1, 0, 1)}
        expected = [
            f[0, 0],
            (f[1, 0] - f[-1, 0]) / (2 * h),
            (f[0, 1] - f[0, -1]) / (2 * h),
            (f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2,
            (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / (4 * h**2),
            (f[0, 1] - 2 * f[0, 0] + f[0, -1]) / h**2,
        ]
        np.testing.assert_allclose(apply(loop, [z, q], [], 6), np.array(expected, float), rtol=1e-7, atol=1e-30)


@pytest.mark.parametrize("latency", FAMILIES)
def test_quantiles_invert_survival(latency):
    levels = np.array([-1e-9, -0.01, math.log(0.5), -5, -40])
    for level, log_t in zip(
        levels, apply(quantile_loop(Form(latency)), exact.TYPICAL[latency], [levels], 1)[0], strict=True
    ):
        alive = exact.LATENCIES[latency](mp.exp(log_t), *map(mp.mpf, exact.TYPICAL[latency]))[1]
        assert float(mp.log(alive)) == pytest.approx(level, rel=1e-10)


def test_a_level_below_a_gompertz_plateau_is_never_reached():
    assert apply(quantile_loop(Form("gompertz")), [0.0, -2.0], [math.log(0.5)], 1)[0] == math.inf
