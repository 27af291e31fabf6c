"""From a finished run and next quarter's tables, or a later run, to the reasons why the forecast changed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from squall.analysis.draws import Draws
from squall.analysis.history.smoothing import Smoothing
from squall.analysis.layout.reader import LayoutSource
from squall.analysis.names import Groups, positive
from squall.analysis.news.result import News
from squall.analysis.news.split import split_revision
from squall.analysis.series import Series
from squall.data.aggregation import Aggregate
from squall.errors import OptionError
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.likelihood.merging import with_new_data
from squall.progress import computation
from squall.workflow.fit import Fit
from squall.workflow.laid_out import laid_out
from squall.workflow.runs import Folder, open_run


@computation("News")
def news(
    run: Fit | Folder | Likelihood,
    new: Any,
    draws: Draws = None,
    *,
    horizon: int | None = None,
    series: Series = None,
    groups: Groups | None = None,
    layout: LayoutSource = None,
    nobs: int | None = None,
    columns: Mapping[str, str] | None = None,
    aggregate: Aggregate = None,
    drop: str | Iterable[str] = (),
    reading: Mapping[str, Any] | None = None,
    parameter_draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> News:
    """Split the change in the mean forecast into new observations' surprises, revised data and changed parameters.

    run: a fit, its folder, or a likelihood with its parameter `draws`.
    new: a later fit or its folder. Or tables, which are read as `update` reads them and leave the parameters as they
        are. Their last observation ends the new sample, unless `nobs` does.
    horizon: the periods after the new sample, by default 12.
        The revision starts with the first period after the old one.
    series, groups: further outputs as {name: formula}, and shocks that are shown as one.
    layout: its series, groups and horizon.
    """
    if draws is not None and not isinstance(run, Likelihood):
        raise OptionError("a run has its own parameter draws", "Give the run, or a likelihood and draws.")
    most = None if parameter_draws is None else positive("parameter_draws", parameter_draws)

    fits: list[Fit] = []

    def smoothing(source: Fit | Folder | Likelihood) -> Smoothing:
        if isinstance(source, Likelihood):
            return Smoothing(source, draws, 1 if seed is None else seed, workers, most)
        fits.append(source if isinstance(source, Fit) else open_run(source, workers=workers))
        return fits[-1]._histories(seed, workers, most)

    old = smoothing(run)
    table: dict[str, Any] = {"nobs": nobs, "columns": columns, "aggregate": aggregate, "drop": drop, **(reading or {})}
    if is_run(new) and (given := [name for name, value in table.items() if value]):
        raise OptionError(f"`{given[0]}` is given, and the new data are a run", "A run has its own sample.")
    later = smoothing(new) if is_run(new) else with_new_data(old.likelihood, new, to_end=True, **table)[0]
    shown = {"horizon": horizon, "series": series, "groups": groups, "layout": layout}
    sample = later.likelihood if isinstance(later, Smoothing) else later
    result = split_revision(old, later, **laid_out(shown, sample, "series", "groups", "horizon"))
    return replace(result, warnings=tuple(dict.fromkeys(warning for fit in fits for warning in fit.trust.warnings)))


def is_run(source: object) -> bool:
    """Whether new data are a run, and not tables."""
    return isinstance(source, Fit) or (isinstance(source, str | PathLike) and Path(source).is_dir())
