"""What a user is told when a piece is missing."""

import subprocess
import sys

import pytest

import fastcure as fc
from fastcure_interop import RUnavailable, crosscheck, read_ratetable, session


def test_importing_does_not_touch_r():
    code = "import sys; sys.path[:0] = sys.argv[1:]; import fastcure, fastcure_interop; print('rpy2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, *sys.path], capture_output=True).stdout.split() == [b"False"]


def test_no_r(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(RUnavailable, match=r"R was not found.*apt-get install r-base"):
        session._import_rpy2()


@pytest.mark.parametrize(
    ("r_version", "error", "advice"),
    [
        ((4, 2, 2), ModuleNotFoundError(name="rpy2"), r"needs rpy2.*pip install rpy2==3\.5\.17"),
        ((4, 5, 1), ModuleNotFoundError(name="rpy2"), r"needs rpy2.*pip install 'fastcure\[r\]'"),
        ((4, 2, 2), Exception("symbol 'R_getVar' not found"), r"3\.6\.9 cannot load R 4\.2\.2.*rpy2==3\.5\.17"),
        ((4, 5, 1), OSError("no libR.so"), r"no libR\.so.*force-reinstall"),
    ],
)
def test_no_usable_rpy2(monkeypatch, r_version, error, advice):
    def fail(name):
        raise error

    monkeypatch.setattr(session.shutil, "which", lambda *_, **__: "R")
    monkeypatch.setattr(session, "_r_version", lambda program: r_version)
    monkeypatch.setattr(session.metadata, "version", lambda name: "3.6.9")
    monkeypatch.setattr(session, "import_module", fail)
    with pytest.raises(RUnavailable, match=advice):
        session._import_rpy2()


def test_the_version_of_r_is_read(rscript):
    assert session._r_version(None) >= (4,)


def test_no_peer(bridge, people):
    r, functions = session._start()
    functions["requireNamespace"] = r.baseenv["eval"](r.baseenv["str2lang"]("function(name, ...) name == 'survival'"))
    try:
        with pytest.raises(RUnavailable, match=r'install\.packages\(c\("flexsurvcure", "flexsurv"\)'):
            crosscheck(fc.MixtureCure().fit(fc.Cohort(people)))
    finally:
        r.baseenv["rm"](list="requireNamespace", envir=functions)


def test_no_package_of_rates(bridge):
    with pytest.raises(RUnavailable, match=r"install\.packages"):
        read_ratetable("nosuchpackage::rates")
