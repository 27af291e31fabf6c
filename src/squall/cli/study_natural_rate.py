"""`squall study natural-rate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from squall.cli.options import Json, Out, Seed, Workers
from squall.cli.output import print_study, unused_folder


def command(
    data: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table with gdp_log, inflation and interest, or the New York Fed's workbook of "
            "Holston-Laubach-Williams estimates.  [default: the bundled US series]",
        ),
    ] = None,
    region: Annotated[str | None, Option(help="The workbook's sheet: us, ca or ea.  [default: us]")] = None,
    full: Annotated[bool, Option("--full", help="Keep 20,000 draws of each estimation.")] = False,
    draws: Annotated[int | None, Option(min=400, help="Of each estimation.  [default: until they converge]")] = None,
    out: Out = None,
    seed: Seed = 1,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Dated variance scales in a model of the natural rate of interest (Ledesma)."""
    from squall.studies.natural_rate import run

    folder = out or unused_folder("squall-natural-rate")
    result = run(
        out=folder, data=data, region=region, full=full, draws=draws, seed=seed, workers=workers, progress=True
    )
    print_study(result, folder, as_json)
