"""The embedded R, and the passing of plain values to and from it.

Only `rpy2.rinterface` is used: it is the same in rpy2 3.5 and 3.6, and ignores the caller's converters.
"""

import os
import re
import shutil
import subprocess
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import import_module, metadata, resources
from typing import Any

import numpy as np

from fastcure_interop.errors import RUnavailable

CHECK_FILES = ("design.R", "rows.R", "parametric.R", "flexible.R", "cox.R", "compare.R")
_OLDER_RPY2 = "pip install rpy2==3.5.17"
_ONE_AT_A_TIME = threading.Lock()


def r_code(*names: str) -> str:
    """The text of some of the package's .R files."""
    return "\n".join((resources.files(__package__) / "R" / name).read_text("utf-8") for name in names)


def call(function: str, argument: Any) -> dict[str, Any]:
    """Call a function of the .R files. Each element of the list that it returns becomes an array or strings."""
    with _ONE_AT_A_TIME:
        r, functions = _start()
        result = functions[function](_to_r(r, argument))
        return {
            name: list(value) if isinstance(value, r.StrSexpVector) else np.array(list(value), np.float64)
            for name, value in zip(result.do_slot("names"), result, strict=True)
        }


def missing_packages(names: Iterable[str]) -> RUnavailable:
    """The error that says how to install these R packages."""
    names = list(names)
    quoted = ", ".join(f'"{name}"' for name in names)
    return RUnavailable(f"R lacks {' and '.join(names)}. In R, run: install.packages(c({quoted}))")


def _to_r(r: Any, value: Any) -> Any:
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, Mapping):
        return r.baseenv["list"](**{name: _to_r(r, item) for name, item in value.items()})
    if isinstance(value, str | list):
        return r.StrSexpVector([value] if isinstance(value, str) else value)
    return r.FloatSexpVector(np.asarray(value, np.float64).ravel().tolist())


@contextmanager
def _own_library_path() -> Iterator[None]:
    """Undo rpy2's change to LD_LIBRARY_PATH, which can make child processes load another Python's library."""
    before = os.environ.get("LD_LIBRARY_PATH")
    try:
        yield
    finally:
        os.environ.pop("LD_LIBRARY_PATH", None)
        if before is not None:
            os.environ["LD_LIBRARY_PATH"] = before


@cache
def _start() -> tuple[Any, Any]:
    with _own_library_path(), warnings.catch_warnings():
        r = _import_rpy2()
        warnings.filterwarnings("ignore", "Environment variable")  # rpy2 reports each one that R sets
        r.initr()
    base = r.baseenv
    # The functions see the attached packages, but nothing of the user's workspace is overwritten.
    functions = base["new.env"](parent=r.globalenv)
    base["eval"](base["parse"](text=r.StrSexpVector([r_code(*CHECK_FILES, "ratetable.R")])), functions)
    return r, functions


def _import_rpy2() -> Any:
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    if program is None and (home or os.name != "nt"):  # on Windows, rpy2 also looks in the registry
        raise RUnavailable(
            f"R was not found {'in R_HOME, ' + home if home else 'on the PATH'}. Install it with "
            "`sudo apt-get install r-base` or `brew install r`, "
            "or set R_HOME to its folder."
        )
    try:
        return import_module("rpy2.rinterface")
    except Exception as error:  # cffi's own error class is among them
        version = _r_version(program)
        old = version is not None and version < (4, 5)
        if isinstance(error, ModuleNotFoundError) and (error.name or "").startswith("rpy2"):
            command = _OLDER_RPY2 if old else "pip install 'fastcure[r]'"
            raise RUnavailable(f"the bridge to R needs rpy2. Install it with: {command}") from None
        pair = f"rpy2 {metadata.version('rpy2')} cannot load R {'.'.join(map(str, version or '?'))}"
        if "R_getVar" in str(error) or (old and not metadata.version("rpy2").startswith("3.5.")):
            raise RUnavailable(
                f"{pair}: it calls functions, such as R_getVar, that came with R 4.5. Update R, or install the "
                f"rpy2 that suits this one with: {_OLDER_RPY2}"
            ) from error
        raise RUnavailable(
            f"{pair}: {error}. `python -m rpy2.situation` shows what it found. Rebuild it with: "
            "pip install --force-reinstall --no-cache-dir rpy2" + ("==3.5.17" if old else "")
        ) from error


def _r_version(program: str | None) -> tuple[int, ...] | None:
    try:
        text = subprocess.run([program or "R", "--version"], capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"R version (\d+)\.(\d+)\.(\d+)", text)
    return tuple(map(int, found.groups())) if found else None
