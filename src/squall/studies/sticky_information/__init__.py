"""The sticky-information study of Mertens and Nason: inflation and its forecasts, exactly and by particle learning."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from squall import DataError, Likelihood, OptionError, output_folder
from squall.report.page import write_results
from squall.report.parts import Text

from . import experiments, pages
from .exact import Exact, estimate
from .model import VARIANTS, sticky_information
from .samples import PAPER_DATES, simulated_sample

# Runs of each variant, parameter draws for the smoother, and its paths at each.
_QUICK, _FULL = (4, 40, 5), (250, 1000, 1)
_PARTICLES, _FEWEST_PERIODS = 100_000, 12


def run(
    *,
    out: Path,
    data: Path | None = None,
    variant: str | None = None,
    particles: int = _PARTICLES,
    runs: int | None = None,
    filter_only: bool = False,
    full: bool = False,
    exact: bool = False,
    draws: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Estimate one of M0 to M3, or all, and write `out`/report.html. Without `data` the sample is simulated.

    By default both routes run. `exact` leaves out particle learning, and `draws` fixes the length of the exact route's
    chains. `filter_only` makes one run of particle learning and nothing else. Its smoother has a tenth of the
    `particles`, and `full` takes the paper's numbers of runs and paths.
    """
    if variant is not None and variant.upper() not in VARIANTS:
        raise OptionError(f"the study has no variant '{variant}'", f"Choose from: {', '.join(VARIANTS)}.")
    if exact and (filter_only or full or runs is not None or particles != _PARTICLES):
        cause = "--exact leaves out particle learning, to which --particles, --runs, --full and --filter-only belong"
        raise OptionError(cause, "Leave out those, or --exact.")
    if filter_only and draws is not None:
        raise OptionError("--filter-only leaves out the exact route, which --draws is for", "Leave out one of them.")
    usual_runs, smoothed_draws, paths = _FULL if full else _QUICK
    runs = (1 if filter_only else usual_runs) if runs is None else runs
    if particles < 2 or runs < 1:
        raise OptionError(f"the study cannot make {runs} runs of {particles} particles", "Give at least 1 run of 2.")
    source, smoothing = simulated_sample(seed) if data is None else data, max(particles // 10, 100)
    likelihoods = {
        name: Likelihood(sticky_information(name), source, filter="rao-blackwell-auxiliary", particles=smoothing)
        for name in ([variant.upper()] if variant else VARIANTS)
    }
    dates, out = next(iter(likelihoods.values())).dates, Path(out)
    if len(dates) < _FEWEST_PERIODS:
        raise DataError(f"'{data}' has only {len(dates)} periods", f"Give at least {_FEWEST_PERIODS}.")
    output_folder(out, ["report.html"])

    sampled, smoothed = {}, {}
    for name in () if filter_only else likelihoods:
        if progress:
            print(f"The exact route for {name}", file=sys.stderr)
        sampled[name] = estimate(likelihoods[name], draws, seed, workers, progress)
    learned = {} if exact else experiments.learn(likelihoods, particles, runs, seed, workers, progress)
    for name in () if filter_only else learned:
        if progress:
            print(f"Smoothing {name}", file=sys.stderr)
        smoothed[name] = experiments.smooth(learned[name], smoothed_draws, paths, seed, workers)
    identified = {} if filter_only else experiments.identification(seed)

    opening = Text(
        "The sample is simulated from M2 at the paper's estimates, so this report says nothing about real inflation or "
        "real forecasters. Give --data to use a file.",
        warning=True,
    )
    if data is not None:
        opening = Text(f"The data are {Path(data).name}, {len(dates)} periods from {dates[0]} to {dates[-1]}.")
    comparable = data is not None and dates.equals(PAPER_DATES)
    write_results(out, pages.report(opening, sampled, learned, smoothed, identified, comparable), {})

    exactly = {name: _exact_numbers(found) for name, found in sampled.items()}
    variants = {name: _numbers(found) for name, found in learned.items()} or exactly
    best = max(variants, key=lambda name: variants[name]["log_evidence"])
    headline = {"log_evidence": variants[best]["log_evidence"]} if variant else {"best": best}
    if exactly:
        headline |= {
            "exact_ranking": ", ".join(sorted(exactly, key=lambda name: -exactly[name]["log_evidence"])),
            "largest_r_hat": max(each["largest_r_hat"] for each in exactly.values()),
            "smallest_effective_size": min(each["smallest_effective_size"] for each in exactly.values()),
        }
    verdicts = {case: found.ok for case, found in identified.items()}
    return {
        "simulated": data is None,
        "report": str(out / "report.html"),
        **headline,
        "variants": variants,
        "exact": exactly,
        "identified": verdicts,
        "riccati": {case: found.riccati._asdict() for case, found in identified.items()},
    }


def _numbers(learned: experiments.Learned) -> dict[str, Any]:
    last = learned.evidence.iloc[-1]
    return {
        "log_evidence": float(last.mean()),
        "log_evidence_error": float(last.sem()) if len(last) > 1 else None,
        "runs": last.tolist(),
        "medians": learned.draws.median().to_dict(),
    }


def _exact_numbers(exact: Exact) -> dict[str, Any]:
    draws, summary, diagnostics = exact.fit.draws, exact.fit.summary(), exact.fit.posterior.diagnostics

    def by_date(paths: np.ndarray) -> dict[str, float]:
        return exact.bands(paths)["50%"].rename(str).to_dict()

    return {
        "log_evidence": exact.log_evidence,
        **{key: diagnostics[key] for key in ("log_evidence_error", "largest_r_hat", "smallest_effective_size")},
        "draws": len(draws),
        "medians": draws.median().to_dict(),
        "intervals": draws.quantile([0.05, 0.95]).to_dict("list"),
        "means": summary["mean"].to_dict(),
        "mean_errors": (summary["sd"] / summary["effective_size"] ** 0.5).to_dict(),
        "stickiness": by_date(exact.drawn("stickiness")),
        "moving_average": by_date(exact.moving_average),
        "warnings": list(exact.fit.warnings),
    }
