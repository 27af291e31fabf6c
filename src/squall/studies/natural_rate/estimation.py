"""The estimations: three treatments of 2020, each at the paper's mode and at a second, and a third mode's weight."""

import warnings
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import squall
from squall import Fit, History, Likelihood, Model

from .sample import LAST_CALM, LAST_SCALED

TREATMENTS = ("before 2020", "uncorrected", "corrected")
MODES = ("paper", "second")

_CANDIDATES = 30  # draws from the prior, of which the likeliest is the first start
_LEAST_DRAWS = 1000
_THIRD_STARTS = 4


class Estimate(NamedTuple):
    fit: Fit
    history: History


Estimates = dict[tuple[str, str], Estimate]  # by treatment and mode


def model(sample: pd.DataFrame, **defines: object) -> Model:
    """The model, with measurement errors of a tenth of each series' standard deviation before 2020."""
    text = resources.files(__package__).joinpath("natural_rate.mod").read_text(encoding="utf-8")
    errors = sample.assign(output=sample["output"].diff()).loc[:LAST_CALM].std() / 10
    return squall.loads(text, "natural_rate", defines=defines).with_values(errors.add_prefix("stderr_"))


def likelihood(sample: pd.DataFrame, treatment: str, mode: str, event: pd.PeriodIndex, seed: int) -> Likelihood:
    """One estimation's likelihood. It starts from a draw of the prior, so that two seeds share no starting point."""
    given = squall.Likelihood(
        model(sample, corrected=treatment == "corrected", mode=mode, quarters=[str(date) for date in event]),
        sample.loc[:LAST_CALM] if treatment == "before 2020" else sample,
    )
    prior = given.model.prior
    starts = pd.DataFrame(prior.sample(np.random.default_rng(seed), _CANDIDATES), columns=prior.names)
    return given.replace(given.model.with_values(max(starts.to_dict("records"), key=given)))


def estimate(likelihood: Likelihood, draws: int | None, *, seed: int, workers: int | None, progress: bool) -> Estimate:
    """Hamiltonian chains, which without `draws` run until they converge, and the smoothed history over their draws."""
    length: dict[str, Any] = {"draws": draws} if draws else {"least_draws": _LEAST_DRAWS}
    fit = _fitted(likelihood, "hamiltonian", seed=seed, workers=workers, progress=progress, **length)
    return Estimate(fit, fit.history())


def rough_evidence(likelihood: Likelihood, *, seed: int) -> float:
    """Laplace's approximation, which is enough to show that a mode has no weight."""
    fit = _fitted(likelihood, "mode", starts=_THIRD_STARTS, draws=50, seed=seed, workers=1, progress=False)
    assert fit.log_evidence is not None
    return fit.log_evidence


def _fitted(likelihood: Likelihood, sampler: str, **options: Any) -> Fit:
    with warnings.catch_warnings():
        # Leaving outliers untreated is the point of the comparison, and the study's model has no lower bound.
        warnings.filterwarnings("ignore", "the data are outlying|'interest' sits on a floor", squall.SquallWarning)
        return squall.estimate(likelihood, sampler, **options)


def corrected_quarters(estimate: Estimate) -> list[pd.Period]:
    """The quarters in which the 90% interval of either shock's correction excludes zero."""
    table = estimate.history.correction_table
    assert table is not None
    return sorted({date for _, date in table.index[table["excludes zero"]]})


def choose_event(
    estimate_at: Callable[[str, pd.PeriodIndex], Estimate], last_date: pd.Period
) -> tuple[pd.PeriodIndex, dict[str, Estimate]]:
    """The event by the paper's rule, and the corrected estimates at both modes.

    It begins as the four quarters of 2020, and grows by one for as long as its last needs a correction at either mode.
    """
    event = pd.period_range(LAST_CALM + 1, LAST_SCALED)
    while True:
        found = {mode: estimate_at(mode, event) for mode in MODES}
        if event[-1] == last_date or not any(event[-1] in corrected_quarters(each) for each in found.values()):
            return event, found
        event = pd.period_range(event[0], event[-1] + 1)


def fit_table(estimates: Estimates, third: Mapping[str, float]) -> pd.DataFrame:
    """By treatment: log evidence, the second mode's posterior weight, and Table 1's distance from the calm sample.

    `third` has the third mode's log evidence, which is shown but not counted.
    """
    calm = estimates["before 2020", "paper"].fit.draws.mean()
    rows = {}
    for treatment in TREATMENTS:
        paper, second = np.array([estimates[treatment, mode].fit.log_evidence for mode in MODES], dtype=float)
        changes = estimates[treatment, "paper"].fit.draws.mean()[calm.index] - calm
        rows[treatment] = {
            "paper's mode": paper,
            "second mode": second,
            "both modes": np.logaddexp(paper, second),
            "weight of second mode": np.exp(second - np.logaddexp(paper, second)),
            "distance": np.sqrt(np.mean(changes**2)),
            "third mode": third[treatment],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("treatment")


def parameter_table(estimates: Estimates, mode: str) -> pd.DataFrame:
    """Posterior means and 90% highest-density intervals at one mode, laid out as the paper's Tables 2 to 4."""
    columns = {"mean": "mean", "hpd_low": "from", "hpd_high": "to"}
    summaries = {t: estimates[t, mode].fit.summary()[list(columns)].rename(columns=columns) for t in TREATMENTS}
    return pd.concat(summaries, axis=1)
