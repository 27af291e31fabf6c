"""`squall study policy-drift`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from squall.cli.options import Json, Out, Seed, Workers
from squall.cli.output import print_study, unused_folder


def command(
    data: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="The five quarterly series, or FRED-QD and CNP16OV. Without it they are simulated."
        ),
    ] = None,
    more: Annotated[list[Path] | None, Argument(metavar="[FILE]", help="A further file of --data.")] = None,
    estimate: Annotated[
        bool, Option("--estimate", help="Estimate both versions first. Repeat with --out to resume.")
    ] = False,
    fixed_discount: Annotated[
        bool, Option("--fixed-discount", help="Keep the paper's discount factor of 0.99 under --estimate.")
    ] = False,
    filter_particles: Annotated[
        int, Option("--filter-particles", "--particles", min=1, help="For the comparison of fit and the smoother.")
    ] = 10_000,
    estimation_particles: Annotated[
        int, Option(min=1, help="The filter's particles for each run's evidence.")
    ] = 10_000,
    draws: Annotated[int | None, Option(min=8, help="Of each version.  [default: until the chains agree]")] = None,
    chains: Annotated[int, Option(min=1, help="Of each version. More of them find more modes.")] = 4,
    out: Out = None,
    seed: Seed = 1,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Stochastic volatility and a drifting policy rule: was the Great Moderation good luck or good policy?"""
    from squall.studies.policy_drift import run

    folder = out or unused_folder("squall-policy-drift")
    sizes: dict[str, Any] = {"filter_particles": filter_particles, "estimation_particles": estimation_particles}
    chosen = {"estimate": estimate, "fixed_discount": fixed_discount, "draws": draws, "chains": chains, **sizes}
    files = [*(data or ()), *(more or ())] or None
    result = run(out=folder, data=files, **chosen, seed=seed, workers=workers, progress=True)
    print_study(result, folder, as_json)
