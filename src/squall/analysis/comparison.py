"""Several estimations side by side: does the answer depend on the model, or on how a crisis was treated?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from squall.analysis.bands import bands, long_form
from squall.analysis.draws import Draws, affordable_draws, affordable_solutions, over_draws, thinned
from squall.analysis.forecasts.forecast import Forecast, forecast
from squall.analysis.history.smoothing import Smoothing
from squall.analysis.names import positive
from squall.analysis.parts import Parts
from squall.analysis.responses.impulses import impulse_responses
from squall.data.dates import describe_sample
from squall.errors import OptionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.inference.trust import Trust, together, trust
from squall.linalg.jit import Floats
from squall.progress import computation

_SCORED_DRAWS = 64
_IN_SAMPLE = (
    "The predictive scores are not out of sample: each date is predicted from the earlier ones, but with parameters "
    "estimated on the whole sample. That flatters a run that has parameters for single dates, such as dated scales."
)
_KNOWN_SPELLS = (
    "A run with a lower bound knows, when it predicts a date, whether the rate is at the bound then. That flatters its "
    "scores on those dates against a run that does not."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """Runs side by side. `notes` says in plain sentences why a part is None or empty, and how to read the scores."""

    parameters: pd.DataFrame  # band table of parameter by run; NaN where a run does not estimate it
    evidence: pd.DataFrame | None  # by run: log evidence, log Bayes factor against the best, and probability
    scores: pd.DataFrame | None  # by run: dates, log score, its difference from the best, and each observable's RMSE
    log_densities: pd.DataFrame | None  # shared date by run: the terms of the log score
    responses: pd.DataFrame | None  # band table of period by (run, shock, variable), for the observables
    forecasts: dict[str, Forecast]
    notes: tuple[str, ...]
    samples: dict[str, str]  # by run: its dates, frequency and length
    trust: dict[str, Trust]  # by run: its warnings, and how its posterior and evidence were found

    @property
    def warnings(self) -> tuple[str, ...]:
        """The runs' own, and whether the probabilities are rough."""
        rough = [f"'{name}' ({account.basis})" for name, account in self.trust.items() if account.rough]
        doubt = f"Every model probability is rough, because the evidence of {' and of '.join(rough)} is."
        return (*together(self.trust)[0], *[doubt] * bool(rough and self.evidence is not None))

    def evidence_with_basis(self) -> pd.DataFrame | None:
        """`evidence`, and beside each probability what the run's evidence rests on."""
        bases = {name: account.basis for name, account in self.trust.items()}
        return None if self.evidence is None else self.evidence.assign(**{"rests on": pd.Series(bases)})

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every part as a frame with one row of headings."""
        forecasts = {name: result.observables for name, result in self.forecasts.items()}
        parts = {
            "parameters": long_form(self.parameters).dropna(how="all"),
            "evidence": self.evidence_with_basis(),
            "scores": self.scores,
            "log_densities": self.log_densities,
            "responses": self.responses,
            "forecasts": pd.concat({k: long_form(v) for k, v in forecasts.items()}, names=["run"])
            if forecasts
            else None,
        }
        return {name: long_form(part) for name, part in parts.items() if part is not None}

    def __repr__(self) -> str:
        samples = "\n".join(f"{name}: {sample}" for name, sample in self.samples.items())
        shown = (part.to_string() for part in (self.evidence_with_basis(), self.scores) if part is not None)
        return "\n\n".join(["<Comparison>", samples, *shown, *self.notes, *self.warnings])


class _Predictions(NamedTuple):
    log_densities: pd.Series  # of the posterior mixture
    errors: pd.DataFrame
    opening: int  # the first periods, which have no proper prediction or are not counted
    diffuse: int  # unit roots with an improper prior


@computation("Comparison")
def compare(
    runs: Mapping[str, tuple[Likelihood, Posterior]],
    *,
    horizon: int = 12,
    seed: int | None = None,
    workers: int | None = None,
) -> Comparison:
    """Compare parameters, evidence, one-step predictions, responses and forecasts of named runs.

    The responses and, without a `seed`, the forecasts are those that each run gives alone.
    """
    if len(runs) < 2:
        raise OptionError(f"there is {'one run' if runs else 'no run'} to compare", "Give at least two.")
    positive("horizon", horizon)
    parts, predictions, responses, forecasts = Parts(), {}, {}, {}
    for name, (likelihood, posterior) in runs.items():
        run = Smoothing(likelihood, posterior, posterior.seed if seed is None else seed, workers)
        random, model = {"seed": run.seed, "workers": workers}, likelihood.model
        most = min(affordable_draws(likelihood), _SCORED_DRAWS)
        predictions[name] = parts.attempt(
            f"predictions of '{name}'", _predictions, likelihood, posterior.draws, parameter_draws=most, **random
        )
        shown = {"variables": model.observables, "parameter_draws": affordable_solutions(model)}
        responses[name] = parts.attempt(f"responses of '{name}'", impulse_responses, likelihood, posterior, **shown)
        forecasts[name] = parts.attempt(f"forecasts of '{name}'", forecast, run, horizon=horizon, **random)
    predicted = {name: part for name, part in predictions.items() if part is not None}
    responded = {name: part for name, part in responses.items() if part is not None}

    notes = []
    obstacle = _evidence_obstacle(runs, predicted)
    if obstacle:
        notes.append(f"The evidence is not compared: {obstacle}.")
    log_densities = scores = None
    if len(predicted) == len(runs):
        log_densities, scores = _scores({name: run[0].data for name, run in runs.items()}, predicted)
        if log_densities is None:
            notes.append("There is no log score: on no date do all runs have the same observations.")
        if scores is not None:
            notes.append(_IN_SAMPLE)
            notes += [_KNOWN_SPELLS] * (len({_spells(likelihood) for likelihood, _ in runs.values()}) > 1)
    notes += [f"There are no {part}: {reason}" for part, reason in parts.absent.items()]
    return Comparison(
        parameters=_side_by_side(
            {
                name: bands(posterior.draws.to_numpy(), posterior.draws.columns.rename("parameter"), {})
                for name, (_, posterior) in runs.items()
            }
        ),
        evidence=None if obstacle else _evidence({name: run[1].log_evidence for name, run in runs.items()}),
        samples={name: describe_sample(likelihood.dates) for name, (likelihood, _) in runs.items()},
        trust={name: trust(posterior, likelihood) for name, (likelihood, posterior) in runs.items()},
        scores=scores,
        log_densities=log_densities,
        responses=_side_by_side(responded) if responded else None,
        forecasts={name: part for name, part in forecasts.items() if part is not None},
        notes=(*notes, *parts.notes),
    )


def _side_by_side(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, axis=1, names=["run"], sort=False)


def _evidence(log_evidence: Mapping[str, float | None]) -> pd.DataFrame:
    """The probabilities give the runs equal prior weight."""
    values = pd.Series(log_evidence, dtype=float).rename_axis("run")
    columns = {"log Bayes factor": values - values.max(), "probability": np.exp(values - logsumexp(values))}
    return pd.DataFrame({"log evidence": values, **columns})


def _evidence_obstacle(
    runs: Mapping[str, tuple[Likelihood, Posterior]], predicted: Mapping[str, _Predictions]
) -> str | None:
    """Why the runs' evidences are not densities of one and the same thing, if they are not."""
    (first, (reference, _)), *others = runs.items()
    for name, (_, posterior) in runs.items():
        if posterior.log_evidence is None or not np.isfinite(posterior.log_evidence):
            return f"'{name}' has none"
    for name, (likelihood, _) in others:
        pair = f"'{first}' and '{name}'"
        if set(likelihood.data) != set(reference.data):
            return f"{pair} observe different series"
        if _spells(likelihood) != _spells(reference):
            return (
                f"{pair} do not have the same dates at the same lower bound. A run takes those dates as given and "
                "leaves the rate out of its observations there, so their evidences are not densities of the same data"
            )
        ours, theirs = (run.data.dropna(how="all") for run in (reference, likelihood))
        if type(ours.index) is not type(theirs.index) and pd.PeriodIndex in (type(ours.index), type(theirs.index)):
            return f"only one of {pair} has dates"
        if _frequency(ours) != _frequency(theirs):
            return f"{pair} have different frequencies"
        dates = ours.index.union(theirs.index)
        differing = dates[~_same(ours.reindex(dates), theirs.reindex(dates)).all(axis=1)]
        if len(differing):
            more = f" and {len(differing) - 1} later dates" if len(differing) > 1 else ""
            return f"{pair} did not use the same observations in {differing[0]}{more}"
        if _first_counted(reference) != _first_counted(likelihood):
            return f"{pair} count the observations from different dates (`presample`)"
        if reference.options["prefilter"] != likelihood.options["prefilter"]:
            return f"only one of {pair} explains the data's means (`prefilter`)"
        if first in predicted and name in predicted and predicted[first].diffuse != predicted[name].diffuse:
            return f"{pair} have different numbers of unit roots, and a diffuse start leaves a constant undetermined"
    return None


def _spells(likelihood: Likelihood) -> object:
    """The series and the level of the lower bound with the dates at it, or None if there is no such date."""
    laid = likelihood.bound
    if laid is None or not laid.periods:
        return None
    return laid.bound.series, laid.bound.level, tuple(likelihood.dates[list(laid.periods)])


def _frequency(data: pd.DataFrame) -> str | None:
    return getattr(data.index, "freqstr", None)


def _first_counted(likelihood: Likelihood) -> object:
    return likelihood.data.iloc[likelihood.presample :].first_valid_index()


def _same(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The cells that both tables lack, or in which they agree up to the digits that a file keeps."""
    return pd.DataFrame(np.isclose(first, second[first.columns], 1e-9, 1e-12, True), first.index, first.columns)


def _predictions(
    likelihood: Likelihood, draws: Draws, *, parameter_draws: int, seed: int, workers: int | None
) -> _Predictions:
    each = over_draws(_predict, likelihood, thinned(draws, parameter_draws), "Predictions", seed=seed, workers=workers)
    log_densities, means, diffuse = (np.array(part) for part in zip(*each, strict=True))
    errors = likelihood.data - means.mean(axis=0)
    improper = np.flatnonzero((errors.isna() & likelihood.data.notna()).any(axis=1))
    opening = max(likelihood.presample, improper[-1] + 1 if len(improper) else 0)
    mixture = pd.Series(logsumexp(log_densities, axis=0) - np.log(len(each)), likelihood.dates)
    return _Predictions(mixture, errors, opening, int(diffuse.max()))


def _predict(likelihood: Likelihood, params: dict[str, float], rng: np.random.Generator) -> tuple[Floats, Floats, int]:
    estimates, problem = likelihood.filter(params, int(rng.integers(2**62))).estimates, likelihood.problem(params)
    diffuse = problem.unit_roots
    return estimates.log_densities, estimates.predicted + likelihood.offsets(params), diffuse


def _scores(
    tables: Mapping[str, pd.DataFrame], predicted: Mapping[str, _Predictions]
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """The log densities on the dates with the same observations in every run, and the scores made of them.

    A root mean squared error needs only its own series to be the same.
    """
    reference, *others = (table.iloc[predicted[name].opening :] for name, table in tables.items())
    if any(_frequency(other) != _frequency(reference) for other in others):
        return None, None
    agreeing = pd.DataFrame(True, reference.index, reference.columns)
    for other in others:
        agreeing &= _same(reference, other.reindex(index=reference.index, columns=reference.columns))
    shared = agreeing.all(axis=1) & reference.notna().any(axis=1)
    shared &= all(set(other) == set(reference) for other in others)
    columns: dict[str, object] = {}
    log_densities = None
    if shared.any():
        dates = reference.index[shared]
        log_densities = pd.DataFrame({name: part.log_densities[dates] for name, part in predicted.items()})
        total = log_densities.sum()
        columns = {"dates": len(dates), "log score": total, "difference": total - total.max()}
    for series, cells in (agreeing & reference.notna()).items():
        if cells.any():
            squares = {name: part.errors[series][cells.index[cells]] ** 2 for name, part in predicted.items()}
            columns[f"RMSE {series}"] = pd.DataFrame(squares).mean() ** 0.5
    return log_densities, pd.DataFrame(columns).rename_axis("run") if columns else None
