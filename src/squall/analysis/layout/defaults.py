"""What a briefing shows where its layout is silent, and that choice written out as a file to start from."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from squall.analysis.layout.layout import Layout
from squall.data.formulas import parse_formula
from squall.model.specification import TIME, Specification

MOST_OUTLOOK, MOST_DRIVERS = 9, 3
_GAPS = ("gap", "ygap", "y_gap", "outputgap", "output_gap", "ogap", "xgap", "x_gap")
_POTENTIALS = ("yf", "y_f", "yn", "y_n", "ynat", "y_nat", "yflex", "y_flex", "ypot", "y_pot")
# Of many observables, a committee asks first about output, inflation and the policy rate.
_HEADLINES = (
    r"d?_?y(gr|_?obs)?|gy(_?obs)?|.*(gdp|output).*",
    r"pi(e|nf)?_?(obs)?|.*infl.*",
    r"[ri]_?(obs)?|int|ffr|.*(policy|interest|funds).rate.*",
)


def completed(layout: Layout, model: Specification, dates: pd.Index) -> Layout:
    """The layout with its `gap`, `outlook`, `drivers` and dates filled in."""
    if layout.gap is None:
        layout = _with_gap(layout, model)
    own = [name for name in layout.series if name != layout.gap]
    used = {name for series in own for name in parse_formula(layout.series[series], series).names}
    rest = _headlines_first(model, (name for name in model.observables if name not in (*used, *own)))
    outlook = layout.outlook or tuple([*own, *rest][: max(MOST_OUTLOOK, len(own))])
    year = periods_a_year(dates) or 4
    return replace(
        layout,
        outlook=outlook,
        drivers=outlook[:MOST_DRIVERS] if layout.drivers is None else layout.drivers,
        history=layout.history or max(4 * year, 12),
        decomposition=layout.decomposition or max(4 * year, 12),
    )


def periods_a_year(dates: pd.Index) -> int | None:
    return {"Q": 4, "M": 12, "Y": 1}.get(getattr(dates, "freqstr", "?")[0])


def _with_gap(layout: Layout, model: Specification) -> Layout:
    """A gap is recognised by its name alone, so one that is made up here is labelled with its formula."""
    names = {name.lower(): name for name in (*model.variables, *layout.series)}
    called = [name for name in names.values() if "output gap" in layout.words(model, name)[0].lower()]
    if found := [*(names[name] for name in _GAPS if name in names), *called]:
        return replace(layout, gap=found[0])
    potentials = [names[name] for name in _POTENTIALS if name in names]
    if "y" not in names or not potentials or "gap" in (*model.values, *model.shocks):
        return replace(layout, gap="")
    formula = f"{names['y']} - {potentials[0]}"
    return replace(
        layout,
        gap="gap",
        series={**layout.series, "gap": formula},
        labels={**layout.labels, "gap": f"The gap {formula}"},
    )


def _headlines_first(model: Specification, names: Iterable[str]) -> list[str]:
    def is_a(pattern: str, name: str) -> bool:
        return any(re.fullmatch(pattern, text, re.IGNORECASE) for text in (name, model.label(name)[:200]))

    names = list(names)
    first = [next((name for name in names if is_a(pattern, name)), None) for pattern in _HEADLINES]
    return [name for name in dict.fromkeys([*first, *names]) if name]


def starter(model: Specification, dates: pd.Index) -> str:
    """A layout that gives the briefing that no layout gives, with every other choice shown in a comment."""
    layout = completed(Layout(), model, dates)
    shown = list(dict.fromkeys([*model.observables, *filter(None, [layout.gap])]))
    words = {name: layout.words(model, name) for name in (*shown, *model.shocks)}
    first, last, groups = model.observables[0], (layout.drivers or shown)[-1], model.shock_groups
    lines = [
        "# A layout: give it to a command with --layout. Every table and key may be left out.",
        f"title = {_value(f'Outlook from {model.name}')}",
        *['# regressors = "regressors.csv"  # their future values, which a forecast needs']
        * bool(set(model.regressors) - {TIME}),
        "\n# Published outputs: formulas of the model's variables, their lags, and earlier series.\n[series]",
        *(_entry(name, formula) for name, formula in layout.series.items()),
        f"# {_entry('annualised', f'4*{first}')}",
        f"# {_entry('year_on_year', f'sum({first}, 4)')}",
        "\n# Of any series, variable, shock, parameter, group or scenario.\n[labels]",
        *(_entry(name, label) for name, (label, _) in words.items()),
        "\n[units]",
        *(_entry(name, words[name][1]) for name in shown),
        f"\n# The places to which the briefing rounds.\n[decimals]\n# {_entry(first, 1)}",
        f"\n# How periods make a calendar year: mean, the default; sum; or last.\n[years]\n# {_entry(first, 'sum')}",
        '\n# Shocks that count as one in decompositions and news. The rest become "other shocks".\n[groups]',
        *(
            [_entry(name, list(shocks)) for name, shocks in groups.items()]
            or [f"# {_entry('demand', list(model.shocks[:2]))}"]
        ),
        "\n# A number counts periods back from the end of the sample, and so stays right next quarter.\n[dates]",
        f'history = {layout.history}  # in fan charts; or a first date, such as "{dates[len(dates) // 2]}"',
        f'decomposition = {layout.decomposition}  # or "{dates[len(dates) // 2]}:{dates[-1]}"',
        f"horizon = {layout.horizon}",
        "\n[briefing]",
        _entry("outlook", list(layout.outlook or ())),
        _entry("drivers", list(layout.drivers or ())),
        f'{_entry("gap", layout.gap)}  # a series or a variable, or "" for none',
        f'\n# A list starts right after the sample. Dates are written {{ "{dates[-1] + 1}:{dates[-1] + 4}" = 1.5 }}.',
        "# [scenarios.example]",
        f"# values.{_entry(last, [1.5, 1.5])}",
        f"# {_entry('shocks', list(model.shocks))}  # those allowed to deliver it",
    ]
    return "\n".join([*lines, ""])


def _entry(key: str, value: object) -> str:
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    """JSON's strings, numbers and lists are also TOML's, but for the character DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
