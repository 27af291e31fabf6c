"""From a run and a layout to a briefing and its files."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from squall.analysis.briefing import Briefing, briefing_series
from squall.analysis.layout.defaults import completed, starter
from squall.analysis.layout.reader import LayoutSource
from squall.analysis.parts import Parts
from squall.analysis.series import define_series
from squall.data.writing import utf8, write_files, write_whole
from squall.errors import DataError, RunError, notice
from squall.inference.storage.checkpoints import digest
from squall.inference.trust import INHERITED
from squall.progress import computation
from squall.workflow.laid_out import checked_layout

if TYPE_CHECKING:
    from squall.workflow.fit import Fit

PAGE, WORKBOOK = "briefing.html", "briefing.xlsx"


@computation("Briefing")
def brief(fit: "Fit", source: LayoutSource, previous: "Fit | None", *, optional: bool) -> Briefing:
    """The briefing's numbers. If the news against `previous` is `optional`, a refusal only leaves it out."""
    model, dates, parts = fit.likelihood.model, fit.likelihood.dates, Parts()
    layout = completed(checked_layout(source, fit.likelihood), model, dates)
    series = define_series(fit.likelihood.solved_model, briefing_series(layout, fit.likelihood.data))
    given = {name: layout.conditions(name, model, dates) for name in layout.scenarios}
    ahead: dict[str, Any] = {"series": series, "horizon": layout.horizon}
    try:
        forecast = parts.told(fit.forecast, **ahead, **layout.conditions(None, model, dates))
    except DataError as error:
        if not model.regressors or error.place is not None:
            raise
        remedy = 'Put their future values in a table, and name it in a layout: regressors = "table.csv".'
        raise DataError(error.cause, remedy) from None
    scenarios = {}
    for name in layout.scenarios:
        with layout.source.blamed(("scenarios", name)):
            scenarios[name] = parts.told(
                fit.forecast,
                **ahead,
                **given[name],
                baseline=forecast,
            )
        if len(scenarios[name].dates) > layout.horizon:
            cause = f"the scenario '{name}' runs to {scenarios[name].dates[-1]}, beyond the forecast"
            raise layout.source.error(("scenarios", name), cause, "Shorten it, or raise `horizon` under [dates].")
    groups, decomposition, news = layout.groups or None, None, None
    if driven := [*(layout.drivers or ()), *([layout.gap] if layout.gap and layout.drivers else [])]:
        span = tuple(layout.span("decomposition", dates)[[0, -1]])
        chosen = {"series": series.only(*driven), "variables": driven, "groups": groups, "dates": span}
        decomposition = parts.attempt("decomposition", fit.decompose, **chosen)
    warnings, method = list(fit.trust.warnings), [" ".join(fit.trust.method)]
    if previous is not None:
        split = partial(previous.news, fit, **ahead, groups=groups)
        news = parts.attempt("news", split) if optional else parts.told(split)
    if previous is not None and news is not None:
        own = [warning for warning in previous.warnings if not {warning, INHERITED + warning} & set(fit.warnings)]
        warnings += [f"From the last round's run: {warning}" for warning in own]
        method += [f"The last round: {' '.join(previous.trust.method)}"] * previous.trust.rough
    return Briefing(
        model=model,
        layout=layout,
        forecast=forecast,
        decomposition=decomposition,
        scenarios=scenarios,
        news=news,
        previous=None if previous is None else previous.likelihood.dates,
        warnings=(*warnings, *forecast.notes, *parts.notes),
        method=tuple(method),
        absent=parts.absent,
    )


@computation("Writing the briefing")
def write_briefing(briefing: Briefing, folder: Path, figures: str | None, tables: str | None) -> Briefing:
    """Write the page and the workbook, and any exports. The result lists them in `files`."""
    from squall.report.briefing.page import briefing_page
    from squall.report.page import export_report, render
    from squall.report.workbook import workbook

    page, layout = briefing_page(briefing), briefing.layout
    about = [(f"Series {name}", formula) for name, formula in layout.series.items()]
    about += [(f"Group {name}", ", ".join(shocks)) for name, shocks in layout.groups.items()]
    write_files(folder, {PAGE: utf8(render(page)), WORKBOOK: workbook(page, about)})
    exports = export_report(page, folder / "exports", figures=figures, tables=tables) if figures or tables else []
    return replace(briefing, files=(folder / PAGE, folder / WORKBOOK, *exports))


def write_layout(fit: "Fit", path: Path) -> Path:
    if os.path.lexists(path):
        raise RunError(f"'{path}' exists already", "Move it away, or give another name.")
    write_whole(path, utf8(starter(fit.likelihood.model, fit.likelihood.dates)))
    return path


def lineage(old: "Fit", out: str | os.PathLike[str] | None) -> dict[str, Any]:
    """What an update stores to find the run that it started from. The path is relative, so that both can move."""
    if old.folder is None or out is None:
        return {}
    try:
        folder = os.path.relpath(old.folder.resolve(), Path(out).resolve())
    except ValueError:  # on another drive
        folder = str(old.folder.resolve())
    return {"previous": {"folder": Path(folder).as_posix(), "draws": digest(old.draws.to_numpy())}}


def previous_run(fit: "Fit") -> "Fit | None":
    """The run that this one updates, if it is still where it was."""
    from squall.workflow.runs import open_run

    if fit.folder is None or not (known := fit.provenance.get("previous")):
        return None
    folder = Path(os.path.normpath(fit.folder.resolve() / known["folder"]))
    try:
        found = open_run(folder, workers=fit._workers)
    except RunError:
        found = None
    if found is None or digest(found.draws.to_numpy()) != known["draws"]:
        notice(f"there is no news, because the run that this one updates is no longer in '{folder}'. Give --previous.")
        return None
    return found
