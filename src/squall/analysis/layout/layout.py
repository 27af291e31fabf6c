"""What a layout holds, and what that means for one model and its sample."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from squall.analysis.forecasts.scenario import future_dates
from squall.analysis.history.contributions import STEADY_STATE
from squall.analysis.history.decomposition import TERMS
from squall.analysis.layout.document import Document, Keys
from squall.analysis.names import date_range, expand, listed, partition
from squall.analysis.series import define_series
from squall.data import parse_period, read_data
from squall.errors import OptionError, SquallError, suggest
from squall.model.specification import Specification

_Model = TypeVar("_Model", bound=Specification)

Span = int | str  # the last so many periods, a first date, or "first:last"

_FURTHEST = 1000  # periods after the sample
# The end of a long name such as "Inflation, percent a year" or "Inflation (%)".
_UNIT = re.compile(
    r"(.+?)(?:, | \()((?:in )?(?:%|per ?cent|pp\b|basis points|index|logs?\b|annual)[^(),]*)\)?", re.IGNORECASE
)


@dataclass(frozen=True)
class NamedScenario:
    """Future `values` by series, each a list from the first forecast period or a mapping by date; or else a `file`."""

    values: Mapping[str, Sequence[float] | Mapping[str, float]] = field(default_factory=dict)
    file: Path | None = None
    shocks: tuple[str, ...] | None = None
    announced: bool = False


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What `read_layout` returns. The fields are the file's tables and keys, and `Layout()` is the layout of none."""

    title: str | None = None
    series: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    decimals: Mapping[str, int] = field(default_factory=dict)
    years: Mapping[str, str] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    scenarios: Mapping[str, NamedScenario] = field(default_factory=dict)
    regressors: Path | None = None
    horizon: int = 12
    history: Span | None = None
    decomposition: Span | None = None
    outlook: tuple[str, ...] | None = None
    drivers: tuple[str, ...] | None = None
    gap: str | None = None  # empty for none
    source: Document = field(default_factory=lambda: Document("the layout", {}), compare=False, repr=False)

    def with_flags(self, series: Mapping[str, str] | None = None, groups: Any = None) -> "Layout":
        """Series that are given beside the layout join its own, and groups replace its own."""
        return replace(
            self,
            series={**self.series, **(series or {})},
            groups={name: tuple(listed(shocks)) for name, shocks in (groups or self.groups).items()},
        )

    def check(self, model: Specification, dates: pd.Index | None = None) -> None:
        """Refuse, with its place, any formula, name or date that means nothing for this model and sample."""
        try:
            define_series(model, self.series)
        except SquallError:  # finding the places takes a while, so it waits for a fault
            places = {name: self.source.place(("series", name), text) for name, text in self.series.items()}
            define_series(model, self.series, places=places)
            raise
        self.check_labels([model])
        shown = [*self.series, *model.variables]
        for table in ("decimals", "years"):
            self._require((table,), getattr(self, table), shown, "series or variable", keyed=True)
        for key, names in (("outlook", self.outlook), ("drivers", self.drivers), ("gap", [self.gap] * bool(self.gap))):
            self._require(("briefing", key), names or (), shown, "series or variable")
        for count, (group, shocks) in enumerate(self.groups.items(), start=1):
            self._require(("groups", group), shocks, model.shocks, "shock")
            with self.source.blamed(("groups", group)):
                partition(model, dict(list(self.groups.items())[:count]), (*TERMS, STEADY_STATE))
        for name, scenario in self.scenarios.items():
            fixable = [*self.series, *model.observables, *model.regressors]
            self._require(("scenarios", name, "values"), scenario.values, fixable, "series or observable", keyed=True)
            known = [*model.shocks, *(self.groups or model.shock_groups), "all"]
            self._require(("scenarios", name, "shocks"), scenario.shocks or (), known, "shock or group")
            for shock in scenario.shocks or ():
                if shock in model.shocks and set(self.groups.get(shock, [shock])) != {shock}:
                    cause = f"'{shock}' is both a shock and a group of other shocks"
                    raise self.source.error(("scenarios", name, "shocks"), cause, "Rename the group.", shock)
        for key in ("history", "decomposition") if dates is not None else ():
            self.span(key, dates)

    def check_labels(self, models: Sequence[Specification]) -> None:
        """Each label and unit must be of something in one of the models."""
        shown = [*self.series, *(name for model in models for name in model.variables)]
        others = [name for model in models for name in (*model.shocks, *model.values, *model.shock_groups)]
        known = [*shown, *others, *self.groups, *self.scenarios]
        self._require(
            ("labels",), self.labels, known, "series, variable, shock, parameter, group or scenario", keyed=True
        )
        self._require(("units",), self.units, shown, "series or variable", keyed=True)

    def _require(self, keys: Keys, names: Iterable[Any], known: Sequence[str], kind: str, keyed: bool = False) -> None:
        for name in names:
            if name not in known:
                where, word = ((*keys, name), None) if keyed else (keys, name)
                raise self.source.error(where, f"there is no {kind} '{name}'", suggest(name, known), word)

    def words(self, model: Specification, name: str) -> tuple[str, str]:
        """A name's label and unit. Where the layout is silent they come from the model's long name."""
        own = model.label(name)
        label, unit = split.groups() if name not in self.labels and (split := _UNIT.fullmatch(own)) else (own, "")
        return self.labels.get(name, label), self.units.get(name, unit)

    def labelled(self, model: _Model) -> _Model:
        """The model with the layout's labels and units as its long names, and with its groups."""
        names = {name: ", ".join(filter(None, self.words(model, name))) for name in (*self.labels, *self.units)}
        if not (names or self.groups):
            return model
        return replace(model, long_names={**model.long_names, **names}, shock_groups=self.groups or model.shock_groups)

    def span(self, key: str, dates: pd.Index, default: int | None = None) -> pd.Index:
        """The dates of "history" or of "decomposition", or else the last `default` periods, or else all."""
        given = getattr(self, key) or default or len(dates)
        if isinstance(given, int):
            return dates[-given:]
        with self.source.blamed(("dates", key), given):
            if key == "history" and ":" in given:
                raise OptionError("a chart's history runs to the end of the sample", "Give only its first date.")
            return dates[date_range(given if ":" in given else f"{given}:{dates[-1]}", dates)]

    def conditions(self, name: str | None, model: Specification, dates: pd.Index) -> dict[str, Any]:
        """The options of `forecast` for one of the scenarios, or with None for the baseline."""
        frames, shocks = [], None
        if name is not None:
            scenario = self.scenarios[name]
            frames.append(
                self._table(("scenarios", name, "file"), scenario.file, dates)
                if scenario.file
                else self._values(name, dates)
            )
            shocks = scenario.shocks and expand(scenario.shocks, model.shocks, self.groups or model.shock_groups)
        if self.regressors is not None:
            frames.append(self._table(("regressors",), self.regressors, dates))
            self._require(("regressors",), frames[-1], model.regressors, "regressor")
        return {
            "scenario": frames[0].combine_first(frames[1]) if frames[1:] else frames[0] if frames else None,
            "shocks": shocks,
            "announced": name is not None and self.scenarios[name].announced,
        }

    def _table(self, keys: Keys, path: Path, dates: pd.Index) -> pd.DataFrame:
        with self.source.blamed(keys):
            frame = read_data(path, freq=getattr(dates, "freq", None))
        return frame if isinstance(frame.index, pd.PeriodIndex) else frame.set_axis(future_dates(dates, len(frame)))

    def _values(self, name: str, dates: pd.Index) -> pd.DataFrame:
        columns: dict[str, dict[int, float]] = {}  # by the number of periods after the sample
        for series, given in self.scenarios[name].values.items():
            columns[series] = {} if isinstance(given, Mapping) else dict(enumerate(given, start=1))
            for text, value in given.items() if isinstance(given, Mapping) else ():
                with self.source.blamed(("scenarios", name, "values", series, text)):
                    for step in _steps_ahead(text, dates):
                        if columns[series].setdefault(step, value) != value:
                            raise OptionError(f"'{series}' has two values for {dates[-1] + step}", "Keep one.")
        count = max(step for column in columns.values() for step in column)
        cells = {
            series: [column.get(step, math.nan) for step in range(1, count + 1)] for series, column in columns.items()
        }
        return pd.DataFrame(cells, future_dates(dates, count), dtype=float)


def _steps_ahead(text: str, dates: pd.Index) -> range:
    """How many periods after the sample a date, or each of "first:last", comes."""
    ends, example = [], f'Write dates after the sample, as in {dates[-1] + 1} or "{dates[-1] + 1}:{dates[-1] + 4}".'
    for part in map(str.strip, text.split(":", 1)):
        try:
            step = (
                (parse_period(part, dates.freq) - dates[-1]).n
                if isinstance(dates, pd.PeriodIndex)
                else int(part) - dates[-1]
            )
        except (SquallError, TypeError, ValueError):
            raise OptionError(f"'{part}' is not a date like those of the sample", example) from None
        if not 0 < step <= _FURTHEST:
            raise OptionError(f"{part} is not in the future of a sample that ends in {dates[-1]}", example)
        ends.append(step)
    if ends[0] > ends[-1]:
        raise OptionError(f"'{text}' runs backwards", example)
    return range(ends[0], ends[-1] + 1)
