"""`fastcure report`."""

import hashlib
import shlex
from pathlib import Path

import click

from fastcure.cli.command import Command, tell
from fastcure.cli.modelling import Recipe, model_options
from fastcure.cli.output import check_outputs, level_option
from fastcure.cli.profiles import Wanted, profile_options
from fastcure.cli.reading import Source, reading_options
from fastcure.errors import DataError


@click.command(cls=Command)
@click.option("--output", "-o", metavar="PATH", help="The page.  [default: FILE's name with .html, in this folder]")
@click.option("--title", metavar="TEXT", help="Its heading.")
@profile_options
@level_option
@model_options
@reading_options
def report(source: Source, recipe: Recipe, wanted: Wanted, output: str | None, title: str | None, level: float) -> None:
    """Write one self-contained HTML page to hand on.

    It has what was read, the estimates, a verdict on each, plots, and the versions and options that
    repeat it. FILE is data, or a saved fit, which gives a page without what needs the data.

    \b
    Examples:
      fastcure report export.dic --by site,stage,year
      fastcure report patients.csv --cure stage --location stage --output colon.html
    """
    from fastcure.report.page import write_page

    name = Path(source.path).name
    output = f"{Path(name).stem}.html" if output is None else output
    check_outputs(*source.files, wanted.path, files=(output,))
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"the report is a web page, so the name {output} must end with .html.")
    fitted = recipe.fit_or_load(source)
    command = shlex.join(["fastcure", "report", *click.get_current_context().meta["arguments"]])
    facts = {f"SHA-256 of {path.name}": _digest(path) for path in source.files if path.is_file()}
    tell("Diagnosing the fit, and drawing it.")
    write_page(fitted, output, wanted.of(fitted), title or f"Cure analysis of {name}", level, command, facts)
    tell(f"Wrote {output}.")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
