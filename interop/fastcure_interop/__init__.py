"""Check a fastcure fit against R. Importing this package does not start R."""

from fastcure_interop.check import crosscheck
from fastcure_interop.errors import NoCounterpart, RUnavailable
from fastcure_interop.rates import read_ratetable
from fastcure_interop.report import Report
from fastcure_interop.standalone import export

__all__ = ["NoCounterpart", "RUnavailable", "Report", "crosscheck", "export", "read_ratetable"]
