"""Cure models: what share of patients is cured, and how long do the others live?"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each public name and its module, imported on first use so that `import fastcure` is instant.
_PUBLIC = {
    "Cohort": "data.cohort",
    "CoxCure": "models.cox",
    "DataError": "errors",
    "Fit": "results.fit",
    "FitWarning": "errors",
    "Fits": "results.fits",
    "FlexibleCure": "models.flexible",
    "LifeTable": "data.life_table",
    "MixtureCure": "models.parametric",
    "NonMixtureCure": "models.parametric",
    "RateTable": "population.rate_table",
    "compare": "diagnostics.families",
    "load": "storage.reading",
    "cure_difference": "diagnostics.difference",
    "cure_range": "diagnostics.difference",
    "lr_test": "results.likelihood_ratio",
    "read": "files.reader",
    "read_seerstat": "files.seerstat",
    "simulate": "simulation.simulate",
    "warmup": "precompile",
    "write_report": "report.page",
}

_MODULES = ("arrays", "plots")

__all__ = sorted([*_PUBLIC, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"fastcure.{name}")
    if name not in _PUBLIC:
        raise AttributeError(f"module 'fastcure' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"fastcure.{_PUBLIC[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
