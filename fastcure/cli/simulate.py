"""`fastcure simulate`."""

import sys
from typing import Any

import click

import fastcure as fc
from fastcure.cli.command import Command, tell
from fastcure.cli.output import check_outputs, deliver, output_option
from fastcure.cli.reading import read_rates
from fastcure.cli.values import Numbers, number_or_text
from fastcure.errors import DataError

_TRUTH = ("model", "latency", "cure", "median", "sigma", "shape")
_BY_PROFILE = ("cure", "median", "sigma", "shape", "patients", "follow_up", "censoring", "accrual", "background")


@click.command(cls=Command)
@click.argument("fit", required=False)
@output_option
@click.option("--seed", type=click.IntRange(0), metavar="N", help="The same seed gives the same data.")
@click.option("--model", type=click.Choice(["mixture", "nonmixture"]), help="[default: mixture]")
@click.option("--latency", metavar="FAMILY", help="[default: weibull]")
@click.option("--cure", metavar="X", help="The true cure fraction.")
@click.option("--median", metavar="X", help="The true median survival of the uncured.")
@click.option("--sigma", metavar="X", help="The true spread of their log survival time.")
@click.option("--shape", metavar="X", help="The true shape, where the family has one.")
@click.option("--profiles", metavar="PATH", help="A file with a row for each group of patients.")
@click.option("--patients", metavar="X", help="In each group.  [default: 1000]")
@click.option("--replicates", type=int, metavar="N", help="Repeat it all, under a column `replicate`.")
@click.option("--follow-up", metavar="X", help="Its length.  [default: 10, or the fit's]")
@click.option("--breaks", type=Numbers(), metavar="TIMES", help="The ends of the intervals.  [default: 0,1,2,...]")
@click.option("--individual", is_flag=True, help="One row a person, instead of a life table.")
@click.option("--censoring", metavar="X", help="The hazard of being lost.")
@click.option("--accrual", metavar="X", help="The length of the period of diagnosis.")
@click.option("--background", metavar="X", help="A constant hazard of other deaths.")
@click.option("--background-rates", metavar="RATES", help="Or rates by age and year: a file, or 'united-states'.")
@click.option("--unit", metavar="UNIT", help="Of time: years, months, weeks or days.  [default: years]")
def simulate(fit: str | None, output: str | None, **options: Any) -> None:
    """Simulate a life table or a cohort.

    The truth is a saved FIT of any model, or --cure, --median and --sigma. With neither, the data are a
    simulated cancer registry. Each X is a number, or a column of --profiles. A pipe gets CSV.

    \b
    Examples:
      fastcure simulate --seed 1 --output registry.csv
      fastcure simulate --cure 0.4 --median 2 --sigma 1 --individual --output patients.csv
      fastcure simulate colon.fit --patients 5000 --replicates 100 --output study.csv
    """
    from fastcure.files.frames import read_frame

    check_outputs(fit, options["profiles"], tables=(output,))
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    given |= {name: number_or_text(given[name]) for name in _BY_PROFILE if name in given}
    model = _model(fit, given)
    if "profiles" in given:
        given["profiles"] = read_frame(given["profiles"])
    if "background_rates" in given:
        if "background" in given:
            raise DataError("give either `background` or `background_rates`, not both.")
        given["background"] = read_rates(given.pop("background_rates"))
    data = fc.simulate(model, **given)
    for note in data.notes:
        tell(note)
    deliver(data.frame, output or (None if sys.stdout.isatty() else "-"))


def _model(path: str | None, given: dict[str, Any]) -> Any:
    """The source of the truth. The options that name it are taken out of `given`."""
    truth = [name for name in _TRUTH if name in given]
    if path is not None:
        if truth:
            raise DataError(f"a saved fit brings its own model and parameters, so leave out `{truth[0]}`.")
        if isinstance(fit := fc.load(path), fc.Fits):
            raise DataError(f"{path} holds {len(fit):,} strata. Simulate from one fit, saved without --by.")
        return fit
    if not truth:
        if others := [name for name in given if name != "seed"]:
            raise DataError(f"`{others[0]}` needs a truth: a saved fit, or `cure`, `median` and `sigma`.")
        return None
    kind = fc.NonMixtureCure if given.pop("model", None) == "nonmixture" else fc.MixtureCure
    latency = given.pop("latency", "weibull")
    return kind(latency, cure=given.pop("cure")) if given.get("cure") == 0 else kind(latency)
