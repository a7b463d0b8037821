"""`fastcure warmup`."""

import click

import fastcure as fc
from fastcure.cli.command import Command, tell
from fastcure.cli.values import names


@click.command(cls=Command)
@click.option("--latencies", multiple=True, callback=names, metavar="NAMES", help="Only these families.")
def warmup(latencies: tuple[str, ...]) -> None:
    """Compile ahead of time, as when building a container.

    Otherwise each model is compiled on its first use. The result is kept for later runs.

    \b
    Examples:
      fastcure warmup
      fastcure warmup --latencies weibull,lognormal
    """
    tell(f"The compiled code is in {fc.warmup(list(latencies) or None)}.")
