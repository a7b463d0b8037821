"""`fastcure demo`."""

import click

import fastcure as fc
from fastcure.cli.command import Command, tell
from fastcure.cli.modelling import tally
from fastcure.cli.output import check_outputs, deliver, output_option, say, show

_BY = ["sex", "race", "stage", "age_group", "year"]


@click.command(cls=Command)
@output_option
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Of the simulation.  [default: 0]")
def demo(output: str | None, seed: int) -> None:
    """Fit a simulated cancer registry, to see what fastcure does.

    \b
    Examples:
      fastcure demo
      fastcure demo --output cure.csv
    """
    check_outputs(tables=(output,))
    table, model = fc.simulate(seed=seed), fc.MixtureCure("weibull")
    heading = tell if output else say
    heading(click.wrap_text(" ".join(table.notes), 100))
    fits = model.fit_by(table, _BY)
    heading(f"\nFitted {model!r} to {tally(fits.table['status'])}.")
    if output:
        return deliver(fits.table, output)
    say("\nThe same model, fitted to each stage and sex as a whole:\n")
    show(model.fit_by(table, ["stage", "sex"]).table.drop(columns=["loglik", "aic"]))
    say(
        "\nTo go on with these simulated data:\n"
        f"  fastcure simulate --seed {seed} --output registry.csv\n"
        f"  fastcure fit registry.csv --by {','.join(_BY)} --output cure.csv\n"
        "  fastcure report registry.csv --by stage,year"
    )
