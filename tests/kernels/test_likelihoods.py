"""Every family, structure and likelihood: values against mpmath, derivatives against finite differences."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest

import exact
from fastcure_kernels.families import FAMILIES
from fastcure_kernels.likelihoods.compiled import Form, likelihood_loop
from fastcure_kernels.likelihoods.layout import Rows
from fastcure_kernels.simd.apply import apply

# start, end, survivors, deaths, expected
INTERVALS = [(0, 1, 80.5, 20, 0.98), (1, 2.5, 60, 9, 1), (4, 5, 30, 0, 0.9), (7, 12, 0, 3, 0.7)]
# time, event, entry, upper, background, weight
PEOPLE = [
    (0.3, 1, 0, 0, 0, 1),
    (2, 1, 0.5, 0, 0.04, 2.5),
    (6, 0, 1, 0, 0.1, 1),
    (1, 1, 0.2, 3, 0.03, 1),
    (0, 1, 0, 0.5, 0, 3),
]


def columns(rows):
    with np.errstate(divide="ignore"):
        if not rows.individual:
            start, end, survivors, deaths, expected = np.array(INTERVALS).T
            return [np.log(end), survivors, deaths, expected, np.log(start)]
        time, event, entry, upper, background, weight = np.array(PEOPLE).T
        return [np.log(time), weight * (1 - event), weight * event, background, np.log(entry), np.log(upper)]


def check_derivatives(form, rows, point, data):
    count = len(point)

    def evaluate(x):
        return apply(likelihood_loop(form, rows, False), list(x), data, 1 + count + count * (count + 1) // 2)

    found = evaluate(point)
    for i, step in enumerate(1e-5 * np.eye(count)):
        slopes = (evaluate(point + step) - evaluate(point - step)) / 2e-5
        np.testing.assert_allclose(found[1 + i], slopes[0], rtol=1e-6, atol=1e-7)
        row = 1 + count + i * (i + 1) // 2
        np.testing.assert_allclose(found[row : row + i + 1], slopes[1 : i + 2], rtol=1e-6, atol=1e-7)
    return found[0]


def check(form, rows):
    parameters = exact.TYPICAL[form.latency]
    values = check_derivatives(form, rows, np.array([0.3] * bool(form.structure) + parameters), columns(rows))
    with mp.workdps(30):
        cure = exact.CURES[form.link](mp.mpf(0.3)) if form.structure else 0
        curve = partial(exact.net, form.latency, form.structure, cure, parameters)
        terms = (
            [exact.individual(curve, *x) for x in PEOPLE]
            if rows.individual
            else [exact.grouped(curve, *x) for x in INTERVALS]
        )
    np.testing.assert_allclose(values, np.array(terms, float), rtol=1e-11)


LIKELIHOODS = pytest.mark.parametrize("rows", [Rows(), Rows(True, True, True)], ids=lambda rows: rows.name)


@LIKELIHOODS
@pytest.mark.parametrize("structure", ["", "mixture", "nonmixture"])
@pytest.mark.parametrize("latency", FAMILIES)
def test_families(latency, structure, rows):
    check(Form(latency, structure, "logit" if structure else ""), rows)


@LIKELIHOODS
@pytest.mark.parametrize("structure", ["mixture", "nonmixture"])
@pytest.mark.parametrize("link", ["probit", "loglog", "identity"])
def test_links(link, structure, rows):
    check(Form("weibull", structure, link), rows)


@pytest.mark.parametrize(
    ("form", "rows", "point"),
    [
        (Form("spline", link="loglog"), Rows(), [-0.5, -1.0]),
        (Form("spline", link="loglog"), Rows(True, True, True), [-0.5, -1.0, 0.1, 0.8]),
        (Form("piecewise", "mixture", "logit"), Rows(), [0.3, 0.2, 0.5, 0.3]),
        (Form("piecewise"), Rows(), [0.2, 0.5, 0.3]),
    ],
)
def test_spline_and_piecewise_derivatives(form, rows, point):
    data = columns(rows) if rows.individual else [*columns(rows), np.array([0, 0, 0, 1.0])]
    assert np.isfinite(check_derivatives(form, rows, np.array(point), data)).all()
