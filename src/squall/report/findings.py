"""The plain sentences that open a run's report, computed from its results."""

import numpy as np
import pandas as pd

from squall.analysis.bands import statistic
from squall.analysis.history.smoothed import History
from squall.analysis.results import Results
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.model.specification import Specification
from squall.priors import JointPrior
from squall.report.labels import counted, described, label, listed, period_name, when
from squall.report.parts import Text
from squall.report.tables import number
from squall.shocks.large import LIKELY
from squall.shocks.student_t import StudentT

_OUTLYING = 5.0  # standard deviations: a Gaussian shock gets there once in 1.7 million draws
_MOST_DATES = 10
_SAME_WIDTH, _SAME_PLACE = 0.85, 0.25
_TAIL = 0.001

UNMOVED_RULE = (
    f"A parameter counts as not moved if its central 68% interval is at least {_SAME_WIDTH:.0%} as wide as the "
    f"prior's, and its median lies within {_SAME_PLACE:g} of that interval's half-width from the prior's."
)


def findings(likelihood: Likelihood, posterior: Posterior, results: Results) -> list[Text]:
    """What was estimated, which shocks were large, whether the sampler can be trusted, and what was not learnt."""
    shocks = [] if results.history is None else _shocks(results.history)
    shocks += [Text(note, warning=True) for note in results.notes if "approximation is poor" in note]
    return [Text(_setting(likelihood)), *shocks, *_trust(posterior), *_learning(likelihood, posterior)]


def treatment(model: Specification) -> str:
    """The law of the shocks and any lower bound, in a few words."""
    bound = [f"a lower bound on {model.lower_bound.series}"] if model.lower_bound else []
    return listed([*(model.law_names or ["Gaussian shocks"]), *bound])


def _setting(likelihood: Likelihood) -> str:
    model, dates = likelihood.model, likelihood.dates
    form = "piecewise-linear" if model.constraints else ("first-order", "second-order")[likelihood.order - 1]
    form = "conditionally linear" if model.conditionally_linear else form
    law = "" if model.conditionally_linear else f" with {treatment(model)}"
    dropped = f" These dates are treated as missing: {listed(drop)}." if (drop := likelihood.options["drop"]) else ""
    span = f", from {dates[0]} to {dates[-1]}" if isinstance(dates, pd.PeriodIndex) else ""
    return (
        f"A {form} model{law}, with {counted(len(model.estimated), 'parameter')} estimated on "
        f"{len(model.observables)} series over {counted(len(dates), period_name(dates))}{span}.{dropped}"
    )


def _shocks(history: History) -> list[Text]:
    model, means = history.likelihood.model, statistic(history.shocks)
    found = []
    if history.large is not None:
        found.append(Text(_large_shocks(model, history.large, means)))
    if history.correction_table is not None:
        table = history.correction_table
        shock, date = table["mean"].abs().idxmax()
        found.append(
            Text(
                f"Of {counted(len(table), 'dated scale')}, {table['excludes zero'].sum()} gave a correction whose 90% "
                f"band excludes zero. The largest is that of {label(model, shock)} in {when(date)}: "
                f"{number(table['mean'][shock, date], decimals=1)} ordinary standard deviations."
            )
        )
    if history.volatilities is not None:
        date, shock, size = _extreme(statistic(history.volatilities, "50%"))
        peak = f"{number(size, decimals=1)} times its usual standard deviation"
        found.append(Text(f"Volatility peaked in {when(date)}, when {label(model, shock)} had {peak}."))
    fat_tails = model.law(StudentT)
    if (fat_tails or not found) and means.notna().any(axis=None):
        if not (found or fat_tails or model.conditionally_linear) and (outlier := gaussian_outlier(model, means)):
            return [Text(outlier[0], warning=True)]
        has_tails = fat_tails and _extreme(means)[1] in fat_tails.shocks
        unit = " It has Student-t tails, so the unit is its scale parameter." * bool(has_tails)
        found.append(Text(_largest(model, means) + unit))
    return found


def gaussian_outlier(model: Specification, means: pd.DataFrame) -> list[str]:
    """A warning if one of these smoothed shocks, by date, is too large to be Gaussian."""
    advice = "Gaussian shocks all but rule that out, so it may distort the estimates. Try --large-shocks all."
    return [f"{_largest(model, means)} {advice}"] if (means.abs() > _OUTLYING).any(axis=None) else []


def _largest(model: Specification, means: pd.DataFrame) -> str:
    date, shock, size = _extreme(means)
    which = f"{label(model, shock)} in {when(date)}"
    return f"The largest shock is {which}, at {number(size, decimals=1)} standard deviations."


def _extreme(frame: pd.DataFrame) -> tuple[object, str, float]:
    row, column = np.unravel_index(np.nanargmax(np.abs(frame.to_numpy())), frame.shape)
    return frame.index[row], frame.columns[column], frame.iat[row, column]


def _large_shocks(model: Specification, large: pd.DataFrame, means: pd.DataFrame) -> str:
    likely = large > LIKELY
    if not likely.any(axis=None):
        date, shock, chance = _extreme(large)
        nearest = f"{label(model, shock)} in {when(date)}, with a probability of {chance:.0%}"
        return f"No shock is likely to have been large. The nearest is {nearest}."
    sizes = means[large.columns].where(likely).dropna(how="all")
    dates = listed([when(date) for date in sizes.index], _MOST_DATES)
    sentences = [f"Shocks were probably large on {counted(len(sizes), 'date')}: {dates}."]
    for date in sizes.abs().max(axis=1).nlargest(2).index:
        ranked = sizes.loc[date].dropna().sort_values(key=abs, ascending=False)
        named = [
            f"{label(model, shock)} ({'+' * (size > 0)}{number(size, decimals=1)})" for shock, size in ranked.items()
        ]
        if len(sentences) == 1:
            sentences.append(f"The largest, in ordinary standard deviations, came in {when(date)}: {listed(named, 5)}.")
        else:
            sentences.append(f"Next is {when(date)}: {listed(named, 5)}.")
    return " ".join(sentences)


def _trust(posterior: Posterior) -> list[Text]:
    said, found = posterior.diagnostics, []
    if posterior.sampler != "mode" and not posterior.warnings:
        detail = counted(len(posterior.draws), "draw")
        if said.get("distinct_share") is not None:
            detail += f", {said['distinct_share']:.0%} of them distinct"
        if said.get("largest_r_hat") is not None and said.get("smallest_effective_size") is not None:
            detail += f", R-hat at most {said['largest_r_hat']:.3f}, an effective size of at least "
            detail += f"{said['smallest_effective_size']:,.0f}"
        found.append(Text(f"The sampler's own checks give no reason to distrust the result ({detail})."))
    return [*found, *(Text(warning, warning=True) for warning in posterior.warnings)]


def _learning(likelihood: Likelihood, posterior: Posterior) -> list[Text]:
    model, unmoved, remote, judged = likelihood.model, [], [], 0
    for entry in model.estimated:
        if entry.prior is None or entry.name not in posterior.draws:
            continue
        levels = np.array([[0.16], [0.5], [0.84], [_TAIL], [1 - _TAIL]])
        low, centre, high, lowest, highest = JointPrior([entry]).quantile(levels)[:, 0]
        first, median, last = posterior.draws[entry.name].quantile([0.16, 0.5, 0.84])
        judged += 1
        if last - first >= _SAME_WIDTH * (high - low) and abs(median - centre) <= _SAME_PLACE * (high - low) / 2:
            unmoved.append(described(model, entry.name))
        if not lowest <= median <= highest:
            remote.append(described(model, entry.name))
    if not judged:
        return []
    text = "The data moved every parameter from its prior."
    if unmoved:
        text = f"The data did not move {listed(unmoved)}: the posterior is close to the prior."
    if remote:
        text += f" The estimate of {listed(remote)} lies where the prior has less than {_TAIL:.1%} of its weight."
    return [Text(text)]
