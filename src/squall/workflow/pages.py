"""The page of any answer, as the commands write it."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from squall.analysis.comparison import Comparison
from squall.analysis.forecasts.forecast import Forecast
from squall.analysis.history.contributions import Decomposition
from squall.analysis.layout.reader import LayoutSource, read_layout
from squall.analysis.news.result import News
from squall.errors import OptionError
from squall.progress import computation
from squall.workflow.fit import Fit
from squall.workflow.laid_out import checked_layout
from squall.workflow.runs import Folder, open_runs

if TYPE_CHECKING:
    from squall.report.parts import Report


def write_page(
    result: Any,
    runs: Fit | Folder | Mapping[str, Fit | Folder] | Iterable[Fit | Folder],
    out: Folder,
    *,
    layout: LayoutSource = None,
    figures: str | None = None,
    tables: str | None = None,
) -> list[Path]:
    """Write `report.html` into the folder `out`, with the warnings of the `runs`, and return the files written.

    `result` is what a run's `forecast`, `decompose`, `responses` or `news` returned, or `compare`. With `figures`
    ("pdf", "svg") or `tables` ("csv", "latex"), each also goes into the folder `exports`.
    """
    from squall.report.page import write_results

    fits = open_runs([runs] if isinstance(runs, Fit | str | PathLike) else runs)
    exports = write_results(Path(out), page_of(result, fits, layout), {}, figures=figures, table_format=tables)
    return [Path(out) / "report.html", *exports]


@computation("Report")
def page_of(result: Any, fits: Mapping[str, Fit], source: LayoutSource) -> "Report":
    """The page in the layout's words. Of several runs, a comparison takes the first one's names and news the last's."""
    from squall.report import answer_reports
    from squall.report.comparison_report import comparison_report
    from squall.report.forecast_report import forecast_report
    from squall.report.sections import vouched

    likelihoods, layout = [fit.likelihood for fit in fits.values()], read_layout(source)
    if isinstance(result, Comparison):
        layout.check_labels([likelihood.model for likelihood in likelihoods])
        report = comparison_report(result, layout.labelled(likelihoods[0].model))
    else:
        model, dates = checked_layout(source, likelihoods[-1]).labelled(likelihoods[-1].model), likelihoods[-1].dates
        if isinstance(result, Forecast):
            report = forecast_report(result, model, since=layout.history and layout.span("history", dates)[0])
        elif isinstance(result, Decomposition):
            report = answer_reports.decomposition_report(result, model)
        elif isinstance(result, News):
            report = answer_reports.news_report(result, model)
        elif callable(result):
            report = result(model)
        elif isinstance(result, pd.DataFrame) and list(result.columns.names) == ["shock", "variable", "statistic"]:
            report = answer_reports.responses_report(result, model)
        else:
            remedy = "Give the result of forecast, decompose, responses, news or compare."
            raise OptionError(f"there is no page for this {type(result).__name__}", remedy)
    return vouched(report, {name: fit.trust for name, fit in fits.items()})
