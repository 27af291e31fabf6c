"""`squall study two-sector`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from squall.cli.options import Json, Out, Seed, Workers
from squall.cli.output import print_study, unused_folder


def command(
    data: Annotated[
        Path | None, Option(metavar="FILE", help="The eleven quarterly series.  [default: a simulated sample]")
    ] = None,
    part: Annotated[
        str | None,
        Option(help="One of bound, likelihoods, errors, detection, estimation, shocks, counterfactuals."),
    ] = None,
    version: Annotated[
        str | None, Option(help="What to estimate: sound, or paper for its model and filter.  [default: sound]")
    ] = None,
    published: Annotated[
        bool, Option("--published", help="Give the shocks and counterfactuals at the paper's estimates.")
    ] = False,
    full: Annotated[bool, Option("--full", help="Use the paper's sizes. The estimation then takes days.")] = False,
    filter: Annotated[str | None, Option(help="For the estimation and 2020.  [default: the version's own]")] = None,
    particles: Annotated[int | None, Option(min=1, help="The sampler's particles.  [default: 1000]")] = None,
    filter_particles: Annotated[
        int | None, Option(min=1, help="Those of the bootstrap and auxiliary filters.  [default: 10000]")
    ] = None,
    samples: Annotated[int | None, Option(min=2, help="Repetitions of each experiment on the filters.")] = None,
    out: Out = None,
    seed: Seed = 1,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Large shocks in a two-sector model of the pandemic (Corrado, Grassi and Paolillo)."""
    from squall.studies.two_sector import run

    folder = out or unused_folder("squall-two-sector")
    result = run(
        out=folder,
        data=data,
        part=part,
        version=version,
        published=published,
        full=full,
        filter=filter,
        particles=particles,
        filter_particles=filter_particles,
        samples=samples,
        seed=seed,
        workers=workers,
        progress=True,
    )
    print_study(result, folder, as_json)
