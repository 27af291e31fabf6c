"""An estimated model, and the questions that can be put to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from warnings import catch_warnings

import pandas as pd

from squall.analysis.bands import statistic
from squall.analysis.briefing import Briefing
from squall.analysis.draws import affordable_solutions
from squall.analysis.forecasts import forecast
from squall.analysis.history import contributions, counterfactual, decomposition
from squall.analysis.history import filtered_counterfactual as filtered
from squall.analysis.history import smoothed as history
from squall.analysis.history.smoothing import Smoothing
from squall.analysis.layout.reader import LayoutSource
from squall.analysis.names import Names
from squall.analysis.responses import impulses as responses
from squall.analysis.responses import moments
from squall.analysis.results import Results, compute_results
from squall.data.dates import describe_sample
from squall.data.writing import output_folder
from squall.errors import RunError, SquallWarning
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.inference.trust import Trust, trust
from squall.inference.workers.executors import keep_workers
from squall.progress import computation
from squall.workflow import briefing
from squall.workflow.laid_out import checked_layout, laid_out

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from squall.analysis.news.result import News
    from squall.report.parts import Report

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `estimate` and `open_run` return.

    Each method takes the options of the function of `squall.analysis` that it names, and works over the posterior
    draws. Unless it is given `parameter_draws`, `paths` or a `seed`, it uses the same ones as the report, and gives the
    same numbers. `tables` are those stored in the run's `folder`, and are empty without one.
    """

    posterior: Posterior
    _likelihood: Likelihood | None
    folder: Path | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    _workers: int | None = None

    @property
    def likelihood(self) -> Likelihood:
        """The model, the data and the filter."""
        if self._likelihood is None:
            raise RunError(
                f"the run in '{self.folder}' has a model written in Python, which a folder cannot store",
                "Pass the model back: squall.open_run(folder, model=model).",
            )
        return self._likelihood

    @property
    def draws(self) -> pd.DataFrame:
        """Equally weighted draws, with a column for each estimated parameter."""
        return self.posterior.draws

    @property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood, or None after maximum likelihood."""
        return self.posterior.log_evidence

    @property
    def warnings(self) -> tuple[str, ...]:
        """The sampler's reasons, if any, not to trust the result."""
        return self.posterior.warnings

    @property
    def trust(self) -> Trust:
        """The sampler's `warnings` and any of an outlier, with how the posterior and the evidence were found.

        An outlier shows in the smoothed shocks. A fit that has not stored them knows of it once it has smoothed.
        """
        account = trust(self.posterior, self._likelihood)
        if self._likelihood is None or not ("shocks" in self.tables or self._smoothing.is_done):
            return account
        return replace(account, warnings=(*account.warnings, *self._outlier))

    @property
    def large(self) -> pd.DataFrame | None:
        """By date and listed shock, the posterior probability that it was large. None without large shocks."""
        if self.tables or self.likelihood.model.large_shocks is None:
            return self.tables.get("large_shocks")
        return self._part("history").large

    def summary(self, probability: float = 0.9) -> pd.DataFrame:
        """Each parameter's mean, standard deviation, median and highest-density interval."""
        return self.posterior.summary(probability)

    def history(self, **options: Any) -> history.History:
        """Smoothed states, shocks and measurement errors with bands: `smoothed_history`."""
        return self._over_histories(history.smoothed_history, laid_out(options, self.likelihood, "series"))

    def forecast(self, **options: Any) -> forecast.Forecast:
        """Predictive draws and their bands, under a `scenario` if one is given: `forecast`."""
        options = laid_out(options, self.likelihood, "series", "horizon", "scenario")
        return replace(self._over_histories(forecast.forecast, options), warnings=self.trust.warnings)

    def news(self, new: Any, **options: Any) -> "News":
        """Why the forecast changes with `new` tables, or in a later run: `news`."""
        from squall.workflow.revisions import news

        return news(self, new, **options)

    def responses(self, **options: Any) -> pd.DataFrame:
        """Impulse responses with bands: `impulse_responses`."""
        options = laid_out(options, self.likelihood, "series")
        table = responses.impulse_responses(self.likelihood, self.posterior, **self._solutions(options))
        table.attrs["warnings"] = self.trust.warnings
        return table

    def generalised_responses(self, **options: Any) -> pd.DataFrame:
        """Responses from the ergodic mean or a smoothed date, also with states held: `generalised_responses`."""
        return responses.generalised_responses(self.likelihood, self.posterior, **self._parallel(options))

    def moments(self, **options: Any) -> moments.Moments:
        """Means, variances, correlations and autocorrelations: `model_moments`."""
        return moments.model_moments(self.likelihood, self.posterior, **self._solutions(options))

    def data_moments(self, **options: Any) -> pd.DataFrame:
        """The data's moments beside those of samples from the model: `data_moments`."""
        return self._over_histories(moments.data_moments, options)

    def variance_decomposition(self, **options: Any) -> pd.DataFrame:
        """The percent of each variance that is due to each shock or group: `variance_decomposition`."""
        return decomposition.variance_decomposition(self.likelihood, self.posterior, **self._solutions(options))

    def historical_decomposition(self, **options: Any) -> pd.DataFrame:
        """The data as a sum of named terms: `historical_decomposition`."""
        return self._over_histories(decomposition.historical_decomposition, options)

    def decompose(self, **options: Any) -> contributions.Decomposition:
        """What drove the observables and any `series`, by `groups` of shocks and over `dates`: `decompose`."""
        options = laid_out(options, self.likelihood, "series", "groups", "dates")
        return replace(self._over_histories(contributions.decompose, options), warnings=self.trust.warnings)

    def counterfactual(self, **options: Any) -> counterfactual.Counterfactual:
        """History replayed with other shocks, parameters or states: `counterfactual`."""
        return self._over_histories(counterfactual.counterfactual, options)

    def filtered_counterfactual(self, **options: Any) -> filtered.FilteredCounterfactual:
        """Each date without some shocks, given only the data up to it: `filtered_counterfactual`."""
        return filtered.filtered_counterfactual(self.likelihood, self.draws, **self._parallel(options))

    @cached_property
    def results(self) -> Results:
        """Everything that the report shows, from the run's own seed."""
        return compute_results(self._smoothing)

    @computation("Report")
    def report(
        self,
        path: str | PathLike[str],
        *,
        layout: LayoutSource = None,
        figures: str | None = None,
        tables: str | None = None,
    ) -> list[Path]:
        """Write the report to `path`, and return the files written. If `path` is a folder, the page is its
        `report.html`, and replaces only one that squall wrote.

        With `figures` ("pdf", "svg") or `tables` ("csv", "latex"), each also goes into a folder `exports` beside it.
        """
        from squall.report.page import export_report, write_report, write_results
        from squall.report.parts import check_formats

        check_formats(figures=figures, tables=tables)
        with keep_workers():
            report, page = self._report(layout), Path(path)
            if page.is_dir():
                folder, page = page, page / "report.html"
                is_own = self.folder is not None and folder.resolve() == self.folder.resolve()
                write_report(report, page) if is_own else write_results(folder, report, {})
            else:
                write_report(report, page)
        if not (figures or tables):
            return [page]
        return [page, *export_report(report, page.parent / "exports", figures=figures, tables=tables)]

    def brief(
        self,
        out: str | PathLike[str] | None = None,
        *,
        layout: LayoutSource = None,
        previous: "Fit | str | PathLike[str] | bool" = True,
        figures: str | None = None,
        tables: str | None = None,
    ) -> Briefing:
        """The briefing's numbers, and with `out` its page and workbook in that folder.

        The news is against the run `previous`: by default the one that this run updates, and with False none.
        """
        from squall.report.parts import check_formats
        from squall.workflow.runs import open_run

        check_formats(figures=figures, tables=tables)
        if out is not None:
            layout = checked_layout(layout, self.likelihood)  # so that a fault in it leaves no empty folder
            output_folder(out, [briefing.PAGE, briefing.WORKBOOK])
        if isinstance(previous, bool | None):
            earlier = briefing.previous_run(self) if previous else None
        else:
            earlier = previous if isinstance(previous, Fit) else open_run(previous, workers=self._workers)
        result = briefing.brief(self, layout, earlier, optional=previous is True)
        return result if out is None else briefing.write_briefing(result, Path(out), figures, tables)

    def write_layout(self, path: str | PathLike[str] = "round.toml") -> Path:
        """Write a layout to start from, which gives the same briefing as none. It replaces no file."""
        return briefing.write_layout(self, Path(path))

    def plot_posterior(self) -> "Figure":
        """Priors against posteriors."""
        return _plots("posterior_plots").plot_posterior(self.likelihood.model, self.posterior)

    def plot_sampler(self) -> "Figure":
        """The sampler's course."""
        return _plots("posterior_plots").plot_sampler(self.likelihood.model, self.posterior)

    def plot_fit(self, names: Names | None = None) -> "Figure":
        """The data against the model's fit."""
        return _plots().plot_fit(self._part("history"), names)

    def plot_large_shocks(self) -> "Figure":
        """The probability of each large shock by date."""
        return _plots().plot_large_shocks(self._part("history"))

    def plot_shocks(self, names: Names | None = None) -> "Figure":
        """Smoothed shocks with bands."""
        return _plots().plot_shocks(self._part("history"), names)

    def plot_states(self, names: Names | None = None) -> "Figure":
        """Smoothed variables with bands."""
        return _plots().plot_states(self._part("history"), names)

    def plot_responses(self, shock: str | None = None, names: Names | None = None) -> "Figure":
        """Impulse responses with bands."""
        return _plots().plot_responses(self.likelihood.model, self._part("responses"), shock, names)

    def plot_historical_decomposition(self, names: Names | None = None) -> "Figure":
        """The data as a sum of the shocks' effects."""
        terms = self._part("historical_decomposition")
        return _plots().plot_historical_decomposition(self.likelihood.model, terms, names)

    def plot_forecast(self, names: Names | None = None, **options: Any) -> "Figure":
        """Fan charts of `forecast(**options)`."""
        result = self.forecast(**options) if options else self._part("forecast")
        return _plots().plot_forecast(self.likelihood.model, result, names)

    def _report(self, source: LayoutSource = None) -> "Report":
        from squall.report.run_report import run_report

        layout = checked_layout(source, self.likelihood)
        results = self.results if source is None else compute_results(self._smoothing, layout=layout)
        return run_report(self.likelihood, self.posterior, results, self.provenance, layout)

    def _part(self, name: str) -> Any:
        part = getattr(self.results, name)
        if part is None:
            raise RunError(f"this run has no {name.replace('_', ' ')}", self.results.absent.get(name))
        return part

    @cached_property
    def _smoothing(self) -> Smoothing:
        return Smoothing(self.likelihood, self.posterior, self.posterior.seed, self._workers)

    @cached_property
    def _outlier(self) -> list[str]:
        """The report's warning of a shock that a Gaussian model cannot have made."""
        model = self.likelihood.model
        if model.law_names or model.conditionally_linear or not model.shocks:
            return []
        from squall.report.findings import gaussian_outlier

        if "shocks" in self.tables:
            return gaussian_outlier(model, self.tables["shocks"]["mean"].unstack())
        with catch_warnings(action="ignore", category=SquallWarning):  # the analysis that smoothed has told them
            return gaussian_outlier(model, statistic(self.history().shocks))

    def _over_histories(self, analysis: Callable[..., _Result], options: dict[str, Any]) -> _Result:
        """The analysis of the run's own histories, unless the options ask for others."""
        options = self._parallel(options)
        if "parameter_draws" in options or options.get("paths") is not None:
            options.setdefault("parameter_draws", len(self._smoothing.params))
            return analysis(self.likelihood, self.posterior, **options)
        return analysis(self._histories(options["seed"], options["workers"]), **options)

    def _histories(self, seed: int | None, workers: int | None, most: int | None = None) -> Smoothing:
        own = self._smoothing
        if seed in (None, own.seed) and most is None and workers in (None, own.workers):
            return own
        return replace(own, seed=own.seed if seed is None else seed, workers=workers or own.workers, most=most)

    def _solutions(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"parameter_draws": affordable_solutions(self.likelihood.model)} | options

    def _parallel(self, options: dict[str, Any]) -> dict[str, Any]:
        seed = self.posterior.seed if options.get("seed") is None else options["seed"]
        return {"workers": self._workers} | options | {"seed": seed}

    def __repr__(self) -> str:
        return "\n".join(
            [
                repr(self.posterior).replace("Posterior", "Fit", 1),
                *self._sample(),
                self.summary().to_string(),
                *self.trust.method,
                *self.trust.warnings,
            ]
        )

    def _repr_html_(self) -> str:
        warned = replace(self.posterior, warnings=self.trust.warnings)
        return "".join(f"<p>{line}</p>" for line in (*self._sample(), *self.trust.method)) + warned._repr_html_()

    def _sample(self) -> list[str]:
        return [] if self._likelihood is None else [f"Sample: {describe_sample(self._likelihood.dates)}"]


def _plots(module: str = "plots") -> Any:
    """A module of plots, imported late because matplotlib takes half a second."""
    return import_module(f"squall.report.{module}")
