"""An estimated model, and the questions that can be put to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from squall.analysis.forecasts import forecast
from squall.analysis.history import counterfactual, decomposition
from squall.analysis.history import smoothed as history
from squall.analysis.names import Names
from squall.analysis.responses import impulses as responses
from squall.analysis.responses import moments
from squall.analysis.results import Results, compute_results
from squall.data.dates import describe_sample
from squall.errors import RunError
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.samplers.posterior import Posterior
from squall.inference.trust import Trust, trust

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from squall.report.parts import Report


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `estimate` and `open_run` return.

    Each method takes the options of the function of `squall.analysis` that it names, and works over the posterior
    draws. `tables` are those stored in the run's `folder`, and are empty without one.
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
        """The warnings, with how the posterior and the evidence were found."""
        return trust(self.posterior, self._likelihood)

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
        return history.smoothed_history(self.likelihood, self.posterior, **self._parallel(options))

    def forecast(self, **options: Any) -> forecast.Forecast:
        """Predictive draws and their bands, under a `scenario` if one is given: `forecast`."""
        return forecast.forecast(self.likelihood, self.posterior, **self._parallel(options))

    def responses(self, **options: Any) -> pd.DataFrame:
        """Impulse responses with bands: `impulse_responses`."""
        return responses.impulse_responses(self.likelihood, self.draws, **options)

    def generalised_responses(self, **options: Any) -> pd.DataFrame:
        """Responses from the ergodic mean or a smoothed date, also with states held: `generalised_responses`."""
        return responses.generalised_responses(self.likelihood, self.posterior, **self._parallel(options))

    def moments(self, **options: Any) -> moments.Moments:
        """Means, variances, correlations and autocorrelations: `model_moments`."""
        return moments.model_moments(self.likelihood, self.draws, **options)

    def data_moments(self, **options: Any) -> pd.DataFrame:
        """The data's moments beside those of samples from the model: `data_moments`."""
        return moments.data_moments(self.likelihood, self.posterior, **self._parallel(options))

    def variance_decomposition(self, **options: Any) -> pd.DataFrame:
        """The percent of each variance that is due to each shock or group: `variance_decomposition`."""
        return decomposition.variance_decomposition(self.likelihood, self.draws, **options)

    def historical_decomposition(self, **options: Any) -> pd.DataFrame:
        """The data as a sum of named terms: `historical_decomposition`."""
        return decomposition.historical_decomposition(self.likelihood, self.posterior, **self._parallel(options))

    def counterfactual(self, **options: Any) -> counterfactual.Counterfactual:
        """History replayed with other shocks, parameters or states: `counterfactual`."""
        return counterfactual.counterfactual(self.likelihood, self.posterior, **self._parallel(options))

    @cached_property
    def results(self) -> Results:
        """Everything that the report shows, from the run's own seed."""
        return compute_results(self.likelihood, self.posterior, seed=self.posterior.seed, workers=self._workers)

    def report(
        self,
        path: str | PathLike[str],
        *,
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
        report, page = self._report(), Path(path)
        if page.is_dir():
            folder, page = page, page / "report.html"
            is_own = self.folder is not None and folder.resolve() == self.folder.resolve()
            write_report(report, page) if is_own else write_results(folder, report, {})
        else:
            write_report(report, page)
        if not (figures or tables):
            return [page]
        return [page, *export_report(report, page.parent / "exports", figures=figures, tables=tables)]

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

    def _report(self) -> "Report":
        from squall.report.run_report import run_report

        return run_report(self.likelihood, self.posterior, self.results, self.provenance)

    def _part(self, name: str) -> Any:
        part = getattr(self.results, name)
        if part is None:
            raise RunError(f"this run has no {name.replace('_', ' ')}", self.results.absent.get(name))
        return part

    def _parallel(self, options: dict[str, Any]) -> dict[str, Any]:
        return {"seed": self.posterior.seed, "workers": self._workers} | options

    def __repr__(self) -> str:
        return "\n".join(
            [
                repr(self.posterior).replace("Posterior", "Fit", 1),
                *self._sample(),
                self.summary().to_string(),
                *self.trust.method,
                *self.warnings,
            ]
        )

    def _repr_html_(self) -> str:
        return (
            "".join(f"<p>{line}</p>" for line in (*self._sample(), *self.trust.method)) + self.posterior._repr_html_()
        )

    def _sample(self) -> list[str]:
        return [] if self._likelihood is None else [f"Sample: {describe_sample(self._likelihood.dates)}"]


def _plots(module: str = "plots") -> Any:
    """A module of plots, imported late because matplotlib takes half a second."""
    return import_module(f"squall.report.{module}")
