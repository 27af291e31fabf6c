"""The briefing as a page. Every figure and table has its numbers, by series and date, for the workbook."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import pandas as pd

from squall.analysis.briefing import Briefing, has_years, whole_path, yearly
from squall.analysis.layout.defaults import periods_a_year
from squall.report.briefing import sentences
from squall.report.briefing.wording import wordings
from squall.report.findings import treatment
from squall.report.labels import label, period_name, when
from squall.report.parts import Figure, Part, Report, Section, Table, Text
from squall.report.round_plots import plot_fans, plot_parts, plot_scenarios, source_labels
from squall.report.tables import INDENT

_MOST_SENTENCES, _MOST_PANELS = 4, 4
_MOST_COLUMNS, _NEAR = 7, 6  # of years; and the periods of the forecast in a table by period
_GAP_YEARS = 25
_BAND = ["mean", "5%", "16%", "50%", "84%", "95%"]
_RULES = {"sum": "sum over the year", "last": "at the year's end"}


def briefing_page(briefing: Briefing) -> Report:
    """The outlook in words, in figures and in fan charts; the gap; what drove the last years; scenarios; and news."""
    page, model, layout = _Page(briefing), briefing.model, briefing.layout
    sections = [
        Section("The outlook", page.outlook()),
        Section("The gap", page.gap()),
        Section("What drove the last years", page.drivers()),
        Section("Scenarios", page.scenarios()),
        Section("What has changed since the last round", page.news()),
    ]
    law = "drifting coefficients" if model.conditionally_linear else treatment(model)
    about = (
        f"These are projections of the model {model.name}, with {law}, and contain no judgement. Central figures are "
        "means. Bands cover the uncertainty of parameters, of the present state and of future shocks, but not that of "
        "the model itself. The workbook has the numbers, and the run's report the technical matter."
    )
    return Report(
        layout.title or f"Outlook from {model.name}",
        summary(briefing),
        sections,
        briefing.warnings,
        [about, " ".join([*briefing.method, *(briefing.news.notes if briefing.news else ())])],
        subtitle=f"Data to {when(briefing.sample[-1])}. Forecast to {when(briefing.forecast.dates[-1])}. "
        "A likely range holds the outcome with two chances in three.",
        brief=True,
    )


def summary(briefing: Briefing) -> list[Text]:
    """The outlook in words: a paragraph on each of the first series, and one on the gap."""
    words, gap = wordings(briefing), briefing.layout.gap
    names = [name for name in briefing.layout.outlook or () if name != gap][:_MOST_SENTENCES]
    texts = [sentences.outlook(briefing, name, words[name]) for name in names]
    return [*texts, sentences.gap(briefing, gap, words[gap])] if gap else texts


class _Page:
    def __init__(self, briefing: Briefing) -> None:
        self.briefing, self.layout, self.words = briefing, briefing.layout, wordings(briefing)
        self.model = briefing.layout.labelled(briefing.model)
        # Where a name stands in a sentence or a legend, its unit is in the way.
        bare = {name: self.layout.words(briefing.model, name)[0] for name in self.model.observables}
        self.bare = replace(self.model, long_names={**self.model.long_names, **bare})
        self.shown, self.sample = list(self.layout.outlook or ()), briefing.sample
        self.gaps = [self.layout.gap] if self.layout.gap else []
        self.headlines = list(dict.fromkeys([*(self.layout.drivers or self.shown[:3]), *self.gaps]))[:_MOST_PANELS]
        self.since = self.layout.span("history", self.sample)[0]

    def outlook(self) -> list[Part]:
        briefing, names = self.briefing, list(dict.fromkeys([*self.shown, *self.gaps]))
        figure = plot_fans(self.model, briefing.forecast, self.shown, self.since)
        note = "The darker band is the likely range. The wider one holds the outcome with nine chances in ten."
        data = self._stacked({name: briefing.path(name).loc[self.since :, _BAND] for name in self.shown})
        parts: list[Part] = [Figure("History and forecast", figure, note, data=data)]
        near = self.sample[-2:].append(briefing.forecast.dates[:_NEAR])
        by_period = {name: briefing.path(name).loc[near, _BAND] for name in names}
        note = "* Forecast."
        title = f"The next {period_name(self.sample)}s"
        if (years := briefing.years) is None or years.empty:
            return [self._bands(title, by_period, note, self.sample), *parts]
        rules = [
            f"{self.words[name].label}: {_RULES[rule]}"
            for name in names
            if (rule := self.layout.years.get(name)) in _RULES
        ]
        how = "Averages over the year" + f" ({'; '.join(rules)})" * bool(rules)
        complete = briefing.by_year(briefing.forecast.data).index
        by_year = {name: years[name].iloc[:_MOST_COLUMNS][_BAND] for name in names}
        return [
            self._bands("Calendar years", by_year, f"{how}. * Forecast, in whole or in part.", complete),
            *parts,
            self._bands(title, by_period, f"In the same units. {note}", self.sample, ranges=False),
        ]

    def gap(self) -> list[Part]:
        if not self.gaps:
            return []
        since = min(self.since, self.sample[-_GAP_YEARS * (periods_a_year(self.sample) or 4) :][0])
        figure = plot_fans(self.model, self.briefing.forecast, self.gaps, since, level=True)
        note = "The model's estimate, given all the data. New data revise its past too."
        data = self._stacked({name: self.briefing.path(name).loc[since:, _BAND] for name in self.gaps})
        return [Figure("History and forecast of the gap", figure, note, data=data)]

    def drivers(self) -> list[Part]:
        result, names = self.briefing.decomposition, list(self.layout.drivers or ())
        if result is None:
            return self._absent("decomposition")
        names = list(dict.fromkeys([*names, *self.gaps]))
        parts = result.contributions[names]
        texts = [sentences.drivers(self.model, parts[name], result.baseline, self.words[name]) for name in names]
        figure = plot_parts(self.model, parts.drop(columns=result.baseline, level=1), "Total")
        note = (
            f"Each series' distance from its {result.baseline}, and each kind of shock's part in it."
            " The initial state is what remains of the sample's start."
        )
        tables = {name: self._with_total(parts[name], lambda part: label(self.model, part)) for name in names}
        return [*texts, Figure("Contributions of the shocks", figure, note, data=self._stacked(tables))]

    def scenarios(self) -> list[Part]:
        briefing, words = self.briefing, {name: self.words[name] for name in self.headlines}
        if not briefing.scenarios:
            return []
        parts: list[Part] = []
        for name, result in briefing.scenarios.items():
            parts += [sentences.scenario(briefing, name, words), *(Text(note, warning=True) for note in result.notes)]
        titles = _distinct({name: self.layout.labels.get(name, name) for name in briefing.scenarios})
        named = {titles[name]: result for name, result in briefing.scenarios.items()}
        since = max(self.since, self.sample[-2 * (periods_a_year(self.sample) or 4) :][0])
        figure = plot_scenarios(self.model, briefing.forecast, named, self.headlines, since)
        paths = {}
        for name in words:
            usual = briefing.path(name)[["mean", "16%", "84%"]].add_prefix("Baseline: ")
            others = [whole_path(result, name)["mean"].rename(title) for title, result in named.items()]
            paths[name] = pd.concat([usual, *others], axis=1).loc[since:]
        parts.append(Figure("Scenarios against the baseline", figure, data=self._stacked(paths)))
        effects = {
            name: pd.DataFrame(
                {title: self._published(briefing.difference(key), name) for key, title in titles.items()}
            )
            for name in words
        }
        shown = {
            (title, words[name].title): effect[title].map(words[name].change, na_action="ignore")
            for title in named
            for name, effect in effects.items()
        }
        frame = pd.DataFrame(shown).T.rename_axis([None, None]).rename(columns=str)
        note = "Each scenario less the baseline, in the series' own units."
        return [*parts, Table("Effects of the scenarios", frame, note, data=self._stacked(effects))]

    def news(self) -> list[Part]:
        briefing, news = self.briefing, self.briefing.news
        if news is None:
            return self._absent("news")
        names, sources = self.headlines, source_labels(self.bare, news)
        in_words = {
            source: text.replace("New data: ", "data on ") if source in self.model.observables else source
            for source, text in sources.items()
        }
        texts = [sentences.revision(briefing, name, self.words[name], in_words) for name in names]
        figure = plot_parts(self.model, news.by_series[names], "Revision", sources)
        tables = {name: self._with_total(news.by_series[name], sources.__getitem__) for name in names}
        note = "This round's mean less the last round's. Changed parameters include the simulation error of both runs."
        rounds = {"This round": news.after, "Last round": news.before, "Revision": news.revision}
        figures = {
            name: pd.DataFrame({title: self._published(frame, name) for title, frame in rounds.items()})
            for name in names
        }
        rows = []
        for name, frame in figures.items():
            words = self.words[name]
            rows.append(frame["This round"].map(words.level).rename(words.title))
            rows.append(frame["Last round"].map(words.level).rename(f"{INDENT}last round"))
        table = Table("This round and the last", pd.DataFrame(rows).rename(columns=str), data=self._stacked(figures))
        chart = Figure("Why the forecast changed", figure, note, data=self._stacked(tables))
        return [sentences.new_data(briefing), *texts, table, chart]

    def _published(self, frame: pd.DataFrame, name: str) -> pd.Series:
        """A series of a frame by future date: by calendar year if a year ends there, and else its first periods."""
        years = self.briefing.by_year(frame[yearly(name)]) if has_years(self.sample) else pd.Series()
        return (years if len(years) else frame[name]).iloc[:_MOST_COLUMNS]

    def _bands(
        self, title: str, tables: Mapping[str, pd.DataFrame], note: str, past: pd.Index, ranges: bool = True
    ) -> Table:
        rows = []
        for name, table in tables.items():
            words = self.words[name]
            rows.append(table["mean"].map(words.level).rename(words.title if ranges else words.label))
            spans = table.apply(words.span, axis=1).rename(f"{INDENT}likely range")
            rows += [spans] * bool(ranges and spans.str.len().any())
        return Table(
            title,
            pd.DataFrame(rows).rename(columns=lambda date: f"{date}{'*' * (date not in past)}"),
            note,
            data=self._stacked(tables),
        )

    def _stacked(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """The series' frames one under another, each with its label and unit."""
        titles = _distinct({name: self.words[name].title for name in tables})
        period = next(iter(tables.values())).index.name
        return pd.concat({titles[name]: table for name, table in tables.items()}, names=["series", period or "date"])

    def _with_total(self, parts: pd.DataFrame, name_of: Callable[[str], str]) -> pd.DataFrame:
        total = parts.sum(axis=1, skipna=False).rename("Total")
        return pd.concat([parts.rename(columns=_distinct({part: name_of(part) for part in parts})), total], axis=1)

    def _absent(self, part: str) -> list[Part]:
        return [Text(f"Not available. {self.briefing.absent[part]}")] if part in self.briefing.absent else []


def _distinct(titles: Mapping[str, str]) -> dict[str, str]:
    """Titles that coincide get their names beside them."""
    every = list(titles.values())
    return {name: title if every.count(title) == 1 else f"{title} ({name})" for name, title in titles.items()}
