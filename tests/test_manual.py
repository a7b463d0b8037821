"""The manual's examples: every `python` block, every `fastcure` line of an `sh` block, and the README's session."""

import doctest
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import fastcure as fc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PREAMBLE = """
import subprocess, sys
def _command(arguments):
    subprocess.run([sys.executable, "-m", "fastcure", *arguments], check=True)
"""
NEEDS_R = ("crosscheck.md", "migrating.md")


def steps(page):
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "python":
            yield code
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("fastcure "):
                yield f"_command({shlex.split(line, comments=True)[1:]!r})"


@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, request):
    if page.name in NEEDS_R:
        request.getfixturevalue("peers")
    script = tmp_path / "example.py"
    script.write_text("\n".join([PREAMBLE, *steps(page)]))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "RuntimeWarning" not in done.stderr


@pytest.fixture
def peers(rscript):
    pytest.importorskip("rpy2")
    for package in ("flexsurvcure", "rstpm2", "smcure"):
        if subprocess.run([rscript, "-e", f"library({package})"], capture_output=True, check=False).returncode:
            pytest.skip(f"needs the R package {package}")


def test_the_readme_session_is_real():
    result = doctest.testfile(str(ROOT / "README.md"), module_relative=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in fc.__all__ if f"`{name}`" not in reference or not hasattr(fc, name)] == []
