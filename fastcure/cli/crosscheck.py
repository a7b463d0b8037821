"""`fastcure crosscheck`."""

import os
import sys

import click

from fastcure.cli.command import Command, tell
from fastcure.cli.modelling import Recipe, model_options
from fastcure.cli.output import check_outputs, deliver, output_option, say
from fastcure.cli.reading import Source, reading_options
from fastcure.errors import DataError


@click.command(cls=Command)
@output_option
@click.option("--report", "saved", metavar="PATH", help="Save the report as .txt, .html or .json.")
@click.option("--sample", type=click.IntRange(1), metavar="N", help="Check only this many strata, drawn at random.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Repeats the draw.  [default: 0]")
@click.option("--export", "folder", metavar="FOLDER", help="Also write a script and data that repeat it in R alone.")
@model_options
@reading_options
def crosscheck(
    source: Source,
    recipe: Recipe,
    output: str | None,
    saved: str | None,
    sample: int | None,
    seed: int,
    folder: str | None,
) -> None:
    """Fit a model here and in R, and compare the results.

    The exit status is 0 if they agree and 1 if not, which includes R stopping short of the maximum. It is 2
    for bad input, for a model that R lacks, and if R, rpy2 or an R package is missing.

    \b
    Examples:
      fastcure crosscheck patients.csv --cure "stage + sex" --report check.html
      fastcure crosscheck export.dic --by site,stage --sample 20
    """
    import fastcure_interop as bridge
    from fastcure_interop.report import check_suffix
    from fastcure_interop.standalone import FILES

    if sample is not None and not recipe.by:
        raise DataError("`sample` draws strata, so it needs `by`.")
    if folder is not None and recipe.by:
        raise DataError("`folder` writes one fit, so it cannot go with `by`.")
    if saved is not None:
        check_suffix(saved)
    exported = (
        () if folder is None or not os.path.isdir(os.path.expanduser(folder)) else (f"{folder}/{n}" for n in FILES)
    )
    check_outputs(*source.files, tables=(output,), files=(saved, *exported))

    fit = recipe.fit(source)
    if folder is not None:
        tell(f"Wrote {bridge.export(fit, folder)}, and its data.")
    try:
        report = bridge.crosscheck(fit, sample=sample, seed=seed)
    except bridge.RUnavailable as error:
        raise DataError(str(error)) from error
    if saved is not None:
        report.save(saved)
        tell(f"Saved the report as {saved}.")
    if output is None:
        say(str(report))
    else:
        deliver(report.table, output)
        tell(f"Verdict: {report.verdict}. {report.reason}")
    if not report.agrees:
        sys.stdout.flush()
        raise click.exceptions.Exit(1)
