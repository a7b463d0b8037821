"""Cure models: what share of patients is cured, and how long do the others live?"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each public name and its module, imported on first use so that `import fastcure` is instant.
_PUBLIC = {
    "Cohort": "data.cohort",
    "DataError": "errors",
    "LifeTable": "data.life_table",
    "RateTable": "population.rate_table",
    "read": "files.reader",
    "read_seerstat": "files.seerstat",
}

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'fastcure' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"fastcure.{_PUBLIC[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
