"""`squall study sticky-information`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from squall.cli.options import Json, Out, Seed, Workers
from squall.cli.output import print_study, unused_folder


def command(
    data: Annotated[
        Path | None,
        Option(metavar="FILE", help="Columns inflation and spf_h1 to spf_h5.  [default: a simulated sample]"),
    ] = None,
    variant: Annotated[str | None, Option(help="M0, M1, M2 or M3.  [default: all four]")] = None,
    particles: Annotated[int, Option(min=2, help="Of particle learning. The smoother has a tenth as many.")] = 100_000,
    runs: Annotated[int | None, Option(min=1, help="Independent runs of each variant.  [default: 4]")] = None,
    filter_only: Annotated[bool, Option("--filter-only", help="One run of particle learning, and no more.")] = False,
    full: Annotated[bool, Option("--full", help="The paper's 250 runs and 1,000 paths, which take hours.")] = False,
    exact: Annotated[bool, Option("--exact", help="Only the exact route, without particle learning.")] = False,
    draws: Annotated[int | None, Option(min=32, help="Of the exact route.  [default: until they converge]")] = None,
    out: Out = None,
    seed: Seed = 1,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Inflation and sticky professional forecasts, exactly and by particle learning (Mertens and Nason)."""
    from squall.studies.sticky_information import run

    folder = out or unused_folder("squall-sticky-information")
    result = run(
        out=folder,
        data=data,
        variant=variant,
        particles=particles,
        runs=runs,
        filter_only=filter_only,
        full=full,
        exact=exact,
        draws=draws,
        seed=seed,
        workers=workers,
        progress=True,
    )
    print_study(result, folder, as_json)
