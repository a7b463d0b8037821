"""Print the tables of docs/crosscheck.md:  python benchmarks/crosscheck_table.py [cohorts] [tables] [strata]

It needs ../shared, rpy2, flexsurvcure, rstpm2 and smcure. The exit status is 0 only if nothing differs and
every single fit with an interior maximum agrees.
"""

import json
import os
import sys
from pathlib import Path

import pandas as pd

import fastcure as fc
from fastcure_interop import crosscheck

SHARED = Path(os.environ.get("FASTCURE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
VERSIONS = {}


def cohorts():
    for case in json.loads((SHARED / "reference" / "r_fits.json").read_text()):
        if case["interior"]:
            cohort = fc.Cohort(pd.read_csv(SHARED / "data" / case["data"]), **case["columns"])
            yield case["id"], getattr(fc, case["model"])(**case["arguments"]).fit(cohort)


def export(name):
    table = fc.read_seerstat(SHARED / "data" / "seerstat" / f"{name}.dic")
    return table, [column for column in table.frame if column not in table.roles]


def tables():
    """The stratum with the most deaths in each export. Its last key, the period of diagnosis, is a covariate."""
    for name in ("breast_cause_specific", "six_sites"):
        table, (*by, period) = export(name)
        key = table.frame.groupby(by, observed=True)["deaths"].sum().idxmax()
        print(f"{name}: {key}, by {period}", file=sys.stderr)
        models = {
            "mixture weibull": fc.MixtureCure("weibull"),
            "mixture weibull, period on cure and location": fc.MixtureCure("weibull", cure=period, location=period),
            "mixture loglogistic, period on cure": fc.MixtureCure("loglogistic", cure=period),
            "non-mixture weibull, period on cure": fc.NonMixtureCure("weibull", cure=period),
            "lognormal without cure": fc.MixtureCure("lognormal", cure=0, location=period),
        }
        if not table.relative:
            models["flexible"] = fc.FlexibleCure(period)
        for label, model in models.items():
            yield f"{name}: {label}", model.fit_by(table, by)[key]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")


def largest(values):
    return "" if values.isna().all() else f"{values.abs().max():.0e}".replace("0e+00", "0").replace("e-0", "e-")


def single_fits(cases):
    heading("case", "R", "verdict", "loglik", "at ours", "coefficient", "se", "cure", "survival", "ms", "R, s")
    good = True
    for name, fit in cases:
        report = crosscheck(fit)
        VERSIONS.update(report.versions)
        table = report.table
        gaps = table["difference"].where(table["quantity"] != "se", table["difference"] / table["fastcure"])
        quantities = ("loglik", "loglik_at_estimate", "coefficient", "se", "cure", "survival")
        figures = [largest(gaps[table["quantity"] == quantity]) for quantity in quantities]
        times = f"{1000 * report.seconds['fastcure']:.1f}", f"{report.seconds['R']:.2f}"
        row(name, report.peer, report.verdict, *figures, *times)
        good &= report.agrees if fit.status == "converged" else report.verdict != "differs"
    return good


def strata():
    verdicts = ("agrees", "R stopped short", "R failed", "differs")
    heading("export", "model", "status", *verdicts)
    good = True
    for name, model in (
        ("breast_cause_specific", fc.MixtureCure("weibull")),
        ("six_sites", fc.MixtureCure("weibull")),
        ("six_sites", fc.NonMixtureCure("lognormal")),
    ):
        table, by = export(name)
        report = crosscheck(model.fit_by(table, by), sample=50, seed=0)
        VERSIONS.update(report.versions)
        for status, found in report.table.groupby("status")["verdict"]:
            row(name, f"`{model!r}`", status, *((found == verdict).sum() for verdict in verdicts))
        good &= report.verdict != "differs"
    return good


if __name__ == "__main__":
    parts = {"cohorts": lambda: single_fits(cohorts()), "tables": lambda: single_fits(tables()), "strata": strata}
    outcomes = [parts[name]() for name in sys.argv[1:] or parts]
    print("\n" + ", ".join(f"{name} {version}" for name, version in VERSIONS.items()))
    sys.exit(not all(outcomes))
