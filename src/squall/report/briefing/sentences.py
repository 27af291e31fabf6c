"""The briefing's words. Each sentence follows from the numbers by a rule, and quotes them."""

import pandas as pd

from squall.analysis.briefing import Briefing, has_years, yearly
from squall.analysis.layout.defaults import periods_a_year
from squall.model.specification import Specification
from squall.report.briefing.wording import Wording, after_number
from squall.report.labels import counted, label, listed, period_name, when
from squall.report.parts import Text

_STEADY = 0.1  # of the width of the 68% band: a smaller move is called none
_MINOR = 0.1  # of the largest part: a smaller one is not named
_MOST_PARTS = 3


def outlook(briefing: Briefing, name: str, words: Wording) -> Text:
    """Where a series stands, where it is expected a year on and at the horizon, and how uncertain that is."""
    path, dates = briefing.path(name), briefing.forecast.dates
    soon = dates[min(periods_a_year(dates) or 4, len(dates)) - 1]
    now, then, end = (path.loc[date] for date in (briefing.sample[-1], soon, dates[-1]))
    if pd.isna(then["16%"]) or pd.isna(now["mean"]):
        return Text("the data do not pin down its level.", lead=f"{words.label}:")

    def way(first: pd.Series, second: pd.Series) -> str | None:
        change, width = second["mean"] - first["mean"], second["84%"] - second["16%"]
        is_small = abs(change) < _STEADY * width or words.level(second["mean"]) == words.level(first["mean"])
        return None if is_small else "rise" if change > 0 else "fall"

    first, second = way(now, then), way(then, end)
    text = f"{'an estimated ' * bool(words.span(now))}{words.level(now['mean'], unit=True)} in {when(now.name)}. "
    text += (
        f"Expected to {f'{first} to' if first else 'be little changed at'} {words.level(then['mean'])} in {when(soon)}"
    )
    text += f" (likely range {band})" if (band := words.span(then)) else ""
    if soon != dates[-1]:
        value = words.level(end["mean"])
        later = f"be {value} in" if not second else f"{second} {'further ' * (second == first)}to {value} by"
        text += f", and to {later} {when(dates[-1])}"
    return Text(f"{text}.", lead=f"{words.label}:")


def gap(briefing: Briefing, name: str, words: Wording) -> Text:
    """The gap's size, how sure its sign is, and whether it closes."""
    path = briefing.path(name)
    now, end = path.loc[briefing.sample[-1]], path.iloc[-1]
    if pd.isna(now["16%"]):
        return Text("the data do not pin down its level.", lead=f"{words.label}:")
    text = f"{words.level(now['mean'], unit=True)} in {when(now.name)}"
    if band := words.span(now):
        sign = "positive" if now["50%"] > 0 else "negative"
        verdict = f"very probably {sign}" if now["5%"] * now["95%"] > 0 else f"probably {sign}"
        verdict = verdict if now["16%"] * now["84%"] > 0 else "of uncertain sign"
        text = f"an estimated {text} (likely range {band}), so {verdict}"
    text += f". Expected to be {words.level(end['mean'])} in {when(end.name)}."
    return Text(text, lead=f"{words.label}:")


def drivers(model: Specification, parts: pd.DataFrame, baseline: str, words: Wording) -> Text:
    """The distance from the steady state over the last year of a frame of date by part, and its main causes."""
    recent = parts.dropna().iloc[-(periods_a_year(parts.index) or 4) :]
    if recent.empty:
        return Text("the sample is too short to split it.", lead=f"{words.label}:")
    usual, effects = recent[baseline].mean(), recent.drop(columns=baseline).mean()
    dates = f"in {when(recent.index[0])}" if len(recent) == 1 else f"from {when(recent.index[0])} to {recent.index[-1]}"
    text = f"{words.level(usual + effects.sum(), unit=True)} {'on average ' * (len(recent) > 1)}{dates}, "
    text += f"against a {baseline} of {words.level(usual)}."
    for verb, side in (("Raising it", effects[effects > 0]), ("Lowering it", effects[effects < 0])):
        if named := _largest(side.rename(lambda part: label(model, part)), effects.abs().max(), words, fine=False):
            text += f" {verb}: {named}."
    return Text(text, lead=f"{words.label}:")


def scenario(briefing: Briefing, name: str, words: dict[str, Wording]) -> Text:
    """What a scenario assumes, what delivers it, and the largest effect on each of the series in `words`."""
    result, layout, model = briefing.scenarios[name], briefing.layout, briefing.layout.labelled(briefing.model)
    assumed = []
    for series, column in () if result.conditions is None else result.conditions.items():
        if len(given := column.dropna()):
            own, unit = layout.words(briefing.model, series)
            low, high = (f"{value:.4g}".replace("-", "\N{MINUS SIGN}") for value in (given.min(), given.max()))
            values = f"at {low}" if low == high else f"between {low} and {high}"
            dates = (
                f"in {when(given.index[0])}" if len(given) == 1 else f"from {when(given.index[0])} to {given.index[-1]}"
            )
            assumed.append(f"{own} {values}{after_number(unit)} {dates}")
    text = f"{listed(assumed)}, " if assumed else "other values of the regressors."
    if assumed:
        shocks = layout.scenarios[name].shocks or ("all",)
        means = "all shocks" if "all" in shocks else listed([label(model, shock) for shock in shocks])
        if not layout.scenarios[name].announced:
            text += f"brought about by surprises in {means}."
        else:
            text += (
                "announced at the start" + f" and brought about by {means}" * bool(layout.scenarios[name].shocks) + "."
            )
    effects = []
    for series, wording in words.items():
        effect = briefing.difference(name)[series].dropna()
        is_given = result.conditions is not None and series in result.conditions and result.conditions[series].count()
        if len(effect) and not is_given and not wording.is_nil(peak := effect[date := effect.abs().idxmax()]):
            effects.append(f"{wording.label} {wording.change(peak)} in {when(date)}")
    text += f" Largest differences from the baseline: {'; '.join(effects)}." * bool(effects)
    return Text(text, lead=f"{layout.labels.get(name, name)}:")


def revision(briefing: Briefing, name: str, words: Wording, sources: dict[str, str]) -> Text:
    """The revision for the year that the forecast opens in, or else for its first period, and its main sources."""
    news, first = briefing.news, briefing.forecast.dates[0]
    assert news is not None
    ends = briefing.by_year(briefing.forecast.dates.to_series()) if has_years(briefing.sample) else pd.Series()
    series, date, period = (yearly(name), ends.iloc[0], str(ends.index[0])) if len(ends) else (name, first, when(first))
    before, after, parts = news.before[series][date], news.after[series][date], news.by_series[series].loc[date]
    if pd.isna(after - before):
        return Text("the data do not pin down its level.", lead=f"{words.label}:")
    last, text = briefing.sample[-1], ""
    if last in news.dates and not words.span(now := briefing.path(name).loc[last]):
        text = (
            f"{words.level(now['mean'])} in {when(last)}, where {words.level(news.before[name][last])} was expected. "
        )
    if words.level(before) == words.level(after):
        text += f"The forecast for {period} stays at {words.level(after)}."
    else:
        way = "up" if after > before else "down"
        text += f"The forecast for {period} goes {way} from {words.level(before)} to {words.level(after)}."
    if named := _largest(parts.rename(sources), parts.abs().max(), words, fine=True):
        text += f" Main sources: {named}."
    return Text(text[0].lower() + text[1:], lead=f"{words.label}:")


def new_data(briefing: Briefing) -> Text:
    news, earlier = briefing.news, briefing.previous
    assert news is not None and earlier is not None
    unit, added = period_name(earlier), int((briefing.sample > earlier[-1]).sum())
    revised = f", and revises {counted(len(news.revisions), 'earlier value')}" * bool(len(news.revisions))
    return Text(
        f"The previous round had data to {when(earlier[-1])}. This one adds {counted(added, unit)} and "
        f"{counted(len(news.surprises), 'observation')}{revised}."
    )


def _largest(parts: pd.Series, scale: float, words: Wording, *, fine: bool) -> str:
    ranked = parts.sort_values(key=abs, ascending=False).iloc[:_MOST_PARTS]
    kept = [
        (name, size)
        for name, size in ranked.items()
        if abs(size) >= _MINOR * scale and not words.is_nil(size, fine=fine)
    ]
    return listed([f"{name} ({words.change(size, fine=fine)})" for name, size in kept])
