"""The split of a revision where the forecast is not linear in the data: it is made again, with the same random numbers.

A surprise's impact is what it changes alone, with every other new cell at its forecast. What the impacts leave is the
interaction.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from squall.analysis.draws import Draw
from squall.analysis.forecasts.forecast import forecast
from squall.analysis.history.series import series_means
from squall.analysis.history.smoothing import Smoothed, Smoothing
from squall.analysis.news.shocks import by_shock, means_ahead
from squall.analysis.news.vintages import Bundle, Split, Vintages
from squall.analysis.series import SeriesSet
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats

MOST_BUNDLES = 12


def published_means(run: Smoothing, outputs: SeriesSet, horizon: int, regressors: pd.DataFrame | None = None) -> Floats:
    """The outputs' means as the run's history and forecast give them, (periods + horizon, outputs)."""
    past = np.mean([series_means(outputs.at(draw.params, draw.steady), draw) for draw in run.smoothed], axis=0)
    given = None if regressors is None or regressors.empty else regressors
    ahead = forecast(run, horizon=horizon, scenario=given, series=outputs, seed=run.seed, workers=run.workers)
    return np.concatenate([past, ahead.mean[outputs.names].to_numpy()])


def with_other_data(run: Smoothing, likelihood: Likelihood) -> Smoothing:
    return replace(run, likelihood=likelihood, draws=run.params, most=len(run.params))


def repeated_split(run: Smoothing, vintages: Vintages, bundles: list[Bundle]) -> Split:
    if isinstance(run.params[0], Draw) and run.params[0].history:  # which fits the old data alone
        run = replace(run, draws=[dict(draw) for draw in run.params])
    new, first, outputs = vintages.new, vintages.first, vintages.outputs
    total, data, added = len(vintages.dates), new.data, vintages.added[: len(new.dates)]

    def given(table: pd.DataFrame) -> Floats:
        return published_means(with_other_data(run, new.observing(table)), outputs, total - len(table))

    before, later = published_means(run, outputs, total - first, vintages.regressors), with_other_data(run, new)
    after = published_means(later, outputs, vintages.horizon)
    same = vintages.revisions().empty and not (new.model.regressors or new.options["prefilter"])
    revised = before if same else after if len(data) == first and not bundles else given(data.mask(added)[:first])
    calm = data.mask(added, revised[: len(data), : data.shape[1]])
    if len(bundles) > 1:
        unsurprised = given(calm)
        impacts = [given(calm.mask(bundle.cells[: len(data)], data)) - unsurprised for bundle in bundles]
    else:
        impacts = [after - revised] * len(bundles)
    return Split(
        before=before[first:],
        after=after[first:],
        surprises=np.reshape(impacts, (len(bundles), *before.shape))[:, first:],
        revised=(revised - before)[first:],
        scales=np.zeros_like(before[first:]),
        shocks=None if new.model.conditionally_linear else _by_shock(vintages, run.smoothed, later.smoothed),
        expected=calm.to_numpy()[added],
    )


def _by_shock(vintages: Vintages, old: list[Smoothed], new: list[Smoothed]) -> Floats:
    """Over the draws that both smoothers kept."""
    later = {tuple(draw.params.values()): draw for draw in new}
    parts = [
        by_shock(
            vintages,
            vintages.outputs.at(draw.params, draw.steady),
            draw.problem.system,
            means_ahead(draw, vintages.old_ahead),
            means_ahead(later[key], vintages.new_ahead),
        )
        for draw in old
        if (key := tuple(draw.params.values())) in later
    ]
    return np.mean(parts, axis=0)
