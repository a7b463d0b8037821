"""What holds for every command: help, errors, terminals and pipes."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fastcure as fc
from fastcure.cli import main
from fastcure.cli.output import show

ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


def test_help_and_version_import_nothing_heavy():
    script = """
import sys
from fastcure.cli import main
for arguments in (["--version"], ["--help"], *([name, "--help"] for name in main.commands)):
    main(arguments, standalone_mode=False)
print({"numba", "numpy", "pandas", "matplotlib", "jinja2"} & set(sys.modules))
"""
    lines = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT, text=True).splitlines()
    assert (lines[0], lines[-1]) == (f"fastcure {fc.__version__}", "set()")


@pytest.mark.parametrize("name", main.commands)
def test_each_help_has_examples_that_parse(command, name):
    lines = command(f"{name} --help").stdout.split("Examples:\n")[1].split("\n\n")[0].splitlines()
    for line in lines:
        program, own, *arguments = shlex.split(line)
        assert (program, own) == ("fastcure", name)
        main.commands[name].make_context(name, arguments)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit .", "cannot read ."),
        ("fit table.csv --by nothing", "no column 'nothing'"),
        ("fit table.csv --by stage,,sex", "empty"),
        ("fit table.csv --latency normal", "--latency must be one of"),
        ("fit table.csv --cure 1.5", "--cure must be a fraction"),
        ("fit table.csv --cure 'stage +'", "cannot be read"),
        ("fit table.csv --hazard sex", "--hazard is for --model cox"),
        ("fit table.csv --model flexible --knots 1,x", "'x' is neither"),
        ("fit table.csv --model flexible --method em", "--method must be"),
        ("fit table.csv --background-rates united-states", "no column 'age'"),
        ("fit absent.csv --output out.doc", "format of out.doc"),
        ("fit absent.csv --output nowhere/out.csv", "folder does not exist"),
        ("fit absent.csv --save nowhere/out.fit", "folder does not exist"),
        ("fit table.csv --output ./table.csv", "is an input"),
        ("fit table.csv --output - --params -", "twice"),
        ("fit table.csv --save -", "only a table"),
        ("fit one.fit", "saved fit"),
        ("predict one.fit --latency gamma", "--latency does not apply"),
        ("predict one.fit --what happiness", "--what must be one of"),
        ("predict one.fit --what survival", "needs --times"),
        ("predict one.fit --what survival --times 0:1e9", "must increase"),
        ("predict one.fit --at stage", "column and a value"),
        ("predict one.fit --at colour=red", "neither a covariate"),
        ("predict one.fit --at stage=middle", "'early', 'late'"),
        ("predict one.fit --limits bootstrap", "needs the data"),
        ("compare table.csv --latencies weibull,weibull", "twice"),
        ("compare table.csv --df 3", "takes --df"),
        ("simulate --individual", "needs a truth"),
        ("simulate --cure 2 --median 1 --sigma 1", "--cure must be"),
        ("simulate one.fit --cure 0.5", "leave out --cure"),
        ("report table.csv --output page.pdf", ".html"),
        ("warmup --latencies normal", "--latencies must be one of"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(command, line, cause):
    fc.MixtureCure(cure="stage").fit(fc.read("table.csv")).save("one.fit")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = command(line, 2)
    assert cause in result.stderr and result.stdout == ""
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_interrupt_is_quiet_and_leaves_no_file(command, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    assert len(command("fit table.csv --output out.csv", 130).stderr.splitlines()) == 1  # what was read
    assert sorted(os.listdir()) == ["patients.csv", "table.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet(command):
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "fastcure", "fit", "table.csv"]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, env=ENVIRONMENT, text=True)
    os.close(writer)
    assert done.returncode == 141 and "pipe" not in done.stderr.lower()


def test_only_a_terminal_gets_a_shortened_table(capsys, monkeypatch):
    frame = pd.DataFrame({"site": [f"\x1b[2Jsite {i}" for i in range(100)], "loglik": -1234567.891, "cure": 1 / 3})
    frame["message"] = ["At an edge."] * 2 + [""] * 98
    monkeypatch.setenv("COLUMNS", "30")
    show(frame)
    out, err = capsys.readouterr()
    assert "site 99" in out and "-1234567.89" in out and "\x1b" not in out and not err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    show(frame)
    out, err = capsys.readouterr()
    assert "site 29" in out and "site 30" not in out and out.count("[1]") == 3 and "[1] At an edge." in out
    assert "70 more rows, loglik" in err


def test_a_rate_table_is_an_input_too(command):
    Path("rates.csv").write_text("age,rate\n0,0.01\n")
    assert "it is an input" in command("fit patients.csv --background-rates rates.csv --output rates.csv", 2).stderr
    assert Path("rates.csv").read_text() == "age,rate\n0,0.01\n"
