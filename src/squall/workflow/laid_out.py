"""A layout as the options of an analysis. An option that is given beside the layout prevails."""

from os import PathLike
from pathlib import Path
from typing import Any

from squall.analysis.layout.layout import Layout
from squall.analysis.layout.reader import LayoutSource, read_layout
from squall.analysis.names import expand
from squall.errors import OptionError, suggest
from squall.inference.likelihood.likelihood import Likelihood


def checked_layout(source: LayoutSource, likelihood: Likelihood) -> Layout:
    layout = read_layout(source)
    if source is not None:
        layout.check(likelihood.solved_model, likelihood.dates)
    return layout


def laid_out(options: dict[str, Any], likelihood: Likelihood, *wanted: str) -> dict[str, Any]:
    """The options, with their `layout` replaced by the `wanted` ones: series, groups, dates, horizon or scenario."""
    options = {name: value for name, value in options.items() if value is not None or name not in ("horizon", "layout")}
    if "layout" not in options:
        return options
    layout, model, dates = checked_layout(options.pop("layout"), likelihood), likelihood.model, likelihood.dates
    layout = layout.with_flags(options.pop("series", None), options.get("groups"))
    own: dict[str, Any] = {"series": layout.series, "groups": layout.groups or None, "horizon": layout.horizon}
    if "dates" in wanted and layout.decomposition and options.get("since") is None:
        own["dates"] = tuple(layout.span("decomposition", dates)[[0, -1]])
    own = {name: value for name, value in own.items() if name in wanted}
    if "scenario" in wanted:
        scenario = options.get("scenario")
        name = str(scenario) if isinstance(scenario, str | PathLike) and str(scenario) in layout.scenarios else None
        if name is not None or scenario is None:
            own |= layout.conditions(name, model, dates)
            options["scenario"] = None
        elif isinstance(scenario, str | PathLike) and layout.scenarios and not Path(scenario).exists():
            cause = f"'{scenario}' is neither a file nor a scenario of the layout"
            raise OptionError(cause, suggest(str(scenario), layout.scenarios))
    if layout.groups and options.get("shocks") is not None:
        options["shocks"] = expand(options["shocks"], model.shocks, layout.groups)
    return options | {name: value for name, value in own.items() if not _is_given(options.get(name))}


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and not (isinstance(value, dict) and not value)
