"""The pages of a decomposition, of responses and of news."""

import pandas as pd

from squall.analysis.bands import statistic
from squall.analysis.history.contributions import Decomposition
from squall.analysis.news.result import News
from squall.model.specification import Specification
from squall.report import plots
from squall.report.labels import described, label, labels, when, with_names
from squall.report.parts import Figure, Part, Report, Section, Table, Text
from squall.report.round_plots import plot_parts, source_labels
from squall.report.symbols import typeset
from squall.report.tables import decimals_for, number

_MANY_DATES, _TABLE_DATES = 60, 40
_MOST_SENTENCES = 5


def decomposition_report(result: Decomposition, model: Specification) -> Report:
    """Each series as stacked bars around its steady state, and as a table."""
    parts, dates = result.contributions, result.contributions.index
    names = _series_first(model, parts)
    moving = parts.drop(columns=result.baseline, level=1)
    opening = [Text(f"What moved each series from {when(dates[0])} to {when(dates[-1])}, in its own units.")]
    for name in names[:_MOST_SENTENCES]:
        if (sizes := moving[name].abs().mean()).sum() > 0:
            share = f"{sizes.max() / sizes.sum():.0%} of the parts' absolute sum"
            opening.append(
                Text(
                    f"the largest part is {label(model, sizes.idxmax())}, with {share}.", lead=f"{label(model, name)}:"
                )
            )
    figure = plot_parts(
        model, moving[names[: plots.MOST_PANELS]], "Total", columns=1 if len(dates) > _MANY_DATES else None
    )
    note = f"The bars sum to each series' distance from its {result.baseline}."
    recent = f"The last {_TABLE_DATES} dates. The file contributions.csv has all." * (len(dates) > _TABLE_DATES)
    tables = [
        _sum_table(model, f"Parts of {described(model, name)}", parts[name].iloc[-_TABLE_DATES:], recent, row > 0)
        for row, name in enumerate(names)
    ]
    sections = [
        Section("Contributions", [Figure("Contributions of the shocks", figure, note)]),
        Section("Numbers", tables),
    ]
    return _report(f"Decomposition from {model.name}", [*opening, *map(Text, result.notes)], sections, model)


def responses_report(responses: pd.DataFrame, model: Specification) -> Report:
    """A figure and a table for each shock, from a band table of period by (shock, variable)."""
    impulse, sections = responses.attrs.get("impulse", "one standard deviation"), []
    for shock in responses.columns.unique(0):
        names, means = _series_first(model, responses[shock]), statistic(responses[shock])
        title = f"esponses to {described(model, shock)}"
        parts: list[Part] = [
            Figure(f"R{title}", plots.plot_responses(model, responses, shock, names[: plots.MOST_PANELS])),
            Table(f"Mean r{title}", means[names].round(12).rename(columns=labels(model, means)), folded=True),
        ]
        sections.append(Section(described(model, shock), parts))
    opening = f"Responses to a shock in period 1 of {impulse}, in each series' own units. Bands are over the posterior."
    return _report(f"Responses in {model.name}", [Text(opening)], sections, model)


def news_report(news: News, model: Specification) -> Report:
    """The surprises, and the revision of each forecast by source and by shock."""
    names, sources = _series_first(model, news.revision), source_labels(model, news)
    opening = [Text(f"How the forecast from {when(news.revision.index[0])} on changed, in each series' own units.")]
    for name in names[:_MOST_SENTENCES]:
        if (revision := news.revision[name].dropna()).abs().max() > 1e-9:
            date = revision.abs().idxmax()
            before, after = (
                number(frame[name][date], decimals=decimals_for(abs(revision[date])))
                for frame in (news.before, news.after)
            )
            source = sources[news.by_series[name].loc[date].abs().idxmax()]
            text = f"revised most in {when(date)}, from {before} to {after}. The largest source there is “{source}”."
            opening.append(Text(text, lead=f"{label(model, name)}:"))
    data: list[Part] = []
    if len(news.surprises):
        note = "What the earlier forecast expected of each new observation, and what came."
        data.append(Table("Surprises", with_names(model, news.surprises), note))
    if len(news.revisions):
        data.append(
            Table(
                "Revised data",
                with_names(model, _largest_revisions(news.revisions)),
                f"The largest of {len(news.revisions):,}.",
                5,
                folded=True,
            )
        )
    shown = names[: plots.MOST_PANELS]
    by_source: list[Part] = [
        Figure("Revision by source", plot_parts(model, news.by_series[shown], "Revision", sources))
    ]
    by_source += [
        _sum_table(
            model, f"Revision of {described(model, name)}", news.by_series[name].rename(columns=sources), "", True
        )
        for name in names
    ]
    by_shock = (
        []
        if news.by_shock is None
        else [Figure("Revision by shock", plot_parts(model, news.by_shock[shown], "Revision"))]
    )
    sections = [Section("The new data", data), Section("By source", by_source), Section("By shock", by_shock)]
    return _report(f"News for {model.name}", [*opening, *map(Text, news.notes)], sections, model)


def _series_first(model: Specification, table: pd.DataFrame) -> list[str]:
    return sorted(table.columns.unique(0), key=lambda name: name in model.variables)


def _largest_revisions(revisions: pd.DataFrame) -> pd.DataFrame:
    return revisions[
        (revisions["new"] - revisions["old"]).abs().fillna(float("inf")).rank(ascending=False, method="first")
        <= _TABLE_DATES
    ]


def _sum_table(model: Specification, title: str, parts: pd.DataFrame, note: str, folded: bool) -> Table:
    table = pd.concat(
        [parts.rename(columns=labels(model, parts)), parts.sum(axis=1, skipna=False).rename("total")], axis=1
    )
    return Table(title, table, note, decimals=decimals_for(parts.abs().max().max() / 10), folded=folded)


def _report(title: str, opening: list[Text], sections: list[Section], model: Specification) -> Report:
    return Report(title, opening, sections, typeset=typeset(model))
