"""`squall study policy-drift`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from squall.cli.options import Json, Out, Seed, Workers
from squall.cli.output import print_study, unused_folder


def command(
    data: Annotated[
        Path | None, Option(metavar="FILE", help="The five quarterly series. Without it they are simulated.")
    ] = None,
    estimate: Annotated[
        bool, Option("--estimate", help="Estimate both versions first, for hours. Repeat with --out to resume.")
    ] = False,
    filter_particles: Annotated[
        int, Option("--filter-particles", "--particles", min=1, help="For the comparison of fit and the smoother.")
    ] = 10_000,
    estimation_particles: Annotated[int, Option(min=1, help="The filter's particles under --estimate.")] = 2800,
    draws: Annotated[int, Option(min=8, help="Metropolis draws of each version under --estimate.")] = 12_000,
    out: Out = None,
    seed: Seed = 1,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Stochastic volatility and a drifting policy rule: was the Great Moderation good luck or good policy?"""
    from squall.studies.policy_drift import run

    folder = out or unused_folder("squall-policy-drift")
    sizes = {"filter_particles": filter_particles, "estimation_particles": estimation_particles, "draws": draws}
    result = run(out=folder, data=data, estimate=estimate, **sizes, seed=seed, workers=workers, progress=True)
    print_study(result, folder, as_json)
