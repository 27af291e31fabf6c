"""What the model says happened, and what would have happened: Figures 4.1 to 4.3 and sections 6.7 and 6.9."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from squall import Counterfactual, History, Model, counterfactual, generalised_responses, statistic
from squall.report.figures import INK, Band, Layer, Level, Line, Shade, plot
from squall.report.parts import Figure, Part, Section, Table

from . import published
from .setting import ANNUAL_PERCENT, SERIES, SHOCKS, TENURES, DriftFinding

# The order-2 rule replaces exp(drift) by 1 + drift.
RESPONSE = {"response": "exp(log_gamma_pi)*(1 + drift_pi)"}

_VOLCKER = Shade(TENURES["Volcker"], "Volcker")
_MODERATION = pd.Period("1984Q1")
_HORIZON = 20
_MOMENTS = pd.MultiIndex.from_product([("mean", "sd"), ("inflation", "growth", "funds rate")])
# Figures 6.3 to 6.6, as (whose response, in whose years).
_PICTURED = {
    "6.3": ("Burns-Miller", "Greenspan"),
    "6.4": ("Burns-Miller", "Volcker"),
    "6.5": ("Volcker", "Greenspan"),
    "6.6": ("Volcker", "Burns-Miller"),
}


def mean_drifts(history: History) -> dict[str, float]:
    """The smoothed proportional deviation of the response to inflation, averaged over each tenure."""
    return {name: float(history.states["drift_pi"]["mean"][years].mean()) for name, years in TENURES.items()}


def headlines(history: History) -> dict[str, float]:
    """The numbers by which the paper's main findings are judged."""
    assert history.series is not None
    response, inflation = history.series["response"]["mean"], chairmen(history).numbers["mean_inflation"]
    change = inflation["Volcker in the Burns-Miller years"] - inflation["Burns-Miller in the Burns-Miller years"]
    calmed = calm(history).numbers["inflation_sd_ratio"]["no volatility shocks"]
    return {f"response under {name}": float(response[years].mean()) for name, years in TENURES.items()} | {
        "lowest response in the 1970s": float(response["1970":"1979"].min()),
        "lowest response from 1990": float(response["1990":].min()),
        "change in 1970s inflation under Volcker's response": change,
        "sd of inflation from 1984 over before, without volatility shocks": calmed,
    }


def smoothed(model: Model, history: History) -> DriftFinding:
    """Figures 4.1 to 4.3."""
    steady = model.solve(order=1).steady_state

    def panels(prefix: str) -> dict[str, list[Layer]]:
        return {
            title: [*_fan(history.states[prefix + name] - steady[prefix + name]), Level(0), _VOLCKER]
            for name, title in SHOCKS.items()
        }

    assert history.series is not None
    response = history.series["response"]
    averages = {name: float(response["mean"][years].mean()) for name, years in TENURES.items()}
    means = [
        Line(pd.Series(averages[name], years), "Average of a tenure", 1, dashed=True) for name, years in TENURES.items()
    ]
    parts = [
        Figure("The structural shocks (Figure 4.1 of the paper)", plot(panels(""), ylabel="log deviation")),
        Figure(
            "The shocks' log volatilities (Figure 4.2 of the paper)",
            plot(panels("vol_"), ylabel="log deviation"),
            "At order 2 a log volatility v multiplies its shock by 1 + v. Below -1 it reverses the shock's sign, and "
            "is no longer a volatility.",
        ),
        Figure(
            "The response of policy to inflation (Figure 4.3 of the paper)",
            plot({"Response to inflation": [*_fan(response), *means, Level(1), _VOLCKER]}),
            "It is gamma (1 + drift), as the order-2 rule uses it. The paper has it below 1 in the 1970s, "
            "above 2 under Volcker, and below 1 again by 1990.",
        ),
    ]
    listed = ", ".join(f"{value:.2f} under {name}" for name, value in averages.items())
    sentence = f"The response of policy to inflation averages {listed}."
    return DriftFinding(sentence, Section("Smoothed history", parts), {"response_to_inflation": averages})


def responses(model: Model, history: History, seed: int) -> DriftFinding:
    """Generalised responses from the ergodic mean. (Section 6.7 of the paper)"""
    solution = model.solve(order=2)

    def percent(shocks: list[str], **options: Any) -> pd.DataFrame:
        bands = generalised_responses(
            solution, shocks=shocks, variables=list(SERIES), periods=_HORIZON, seed=seed, **options
        )
        return 100 * statistic(bands, "mean")

    def by_shock(table: pd.DataFrame, prefix: str, names: list[str]) -> Any:
        panels = {SHOCKS[name]: table[prefix + name].rename(columns=SERIES) for name in names}
        return plot(panels, xlabel="quarters", ylabel="percent a quarter")

    free = percent([f"e_{name}" for name in SHOCKS])
    held = {name: percent(["e_policy"], hold={"drift_pi": drift}) for name, drift in mean_drifts(history).items()}
    policy = {
        title: [
            Line(free["e_policy", series], "Free to drift", INK, dashed=True),
            *(Line(table["e_policy", series], f"Held as under {name}") for name, table in held.items()),
            Level(0),
        ]
        for series, title in SERIES.items()
    }
    spread = percent([f"u_{name}" for name in SHOCKS], measure="sd")
    parts = [
        Figure(
            "A monetary policy shock (Figure 6.1 of the paper)",
            plot(policy, xlabel="quarters", ylabel="percent a quarter"),
            "One standard deviation, with the response to inflation free to drift or held at a tenure's average.",
        ),
        Figure("The other structural shocks (Figure 6.2 of the paper)", by_shock(free, "e_", list(SHOCKS)[:-1])),
        Figure(
            "Volatility shocks: the change in the forecast's standard deviation",
            by_shock(spread, "u_", list(SHOCKS)),
            "At order 2 a volatility shock leaves the forecast's mean as it is. These responses are simulated.",
        ),
    ]
    return DriftFinding("", Section("Generalised impulse responses", parts), {})


def chairmen(history: History) -> DriftFinding:
    """Table 6.1 and Figures 6.3 to 6.6: each tenure under another's average response, with the same shocks."""
    drifts, rows, figures = mean_drifts(history), {}, {}
    for host, guest in published.CHAIRMEN:
        years = TENURES[host]
        if guest == host:
            rows[host, guest] = _moments(history.data, years)
            continue
        replayed = counterfactual(history, hold={"drift_pi": pd.Series(drifts[guest], years)}, since=years[0])
        rows[host, guest] = _moments(replayed.draws, years)
        if (guest, host) in _PICTURED.values():
            figures[guest, host] = _against_data(history, replayed, Shade(years, f"{host} years"))
    capital = _capital(history)
    change = rows["Burns-Miller", "Volcker"][0] - rows["Burns-Miller", "Burns-Miller"][0]

    def table(given: Mapping[tuple[str, str], Any]) -> pd.DataFrame:
        labelled = {(host, "data" if guest == host else guest): row for (host, guest), row in given.items()}
        return _table(labelled).rename_axis(["years of", "response of"])

    parts: list[Part] = [
        Table(
            "Switching chairmen (Table 6.1 of the paper)",
            table(rows),
            "Percent a year, averaged over the paths. Every path is held at the same drift, the mean of them all.",
            decimals=2,
        ),
        Table("The same as published", table(published.CHAIRMEN), decimals=2),
        Figure(
            "Smoothed capital",
            plot({"Capital": [*_fan(capital), Level(0), _VOLCKER]}, ylabel="log points from the steady state"),
            "The drift acts only through its products with the states, of which capital moves furthest and is not "
            "observed. Far from the steady state it can reverse the sign of a counterfactual.",
        ),
        *(
            Figure(f"{guest} in the {host} years (Figure {number} of the paper)", figures[guest, host])
            for number, (guest, host) in _PICTURED.items()
        ),
    ]
    sentence = (
        f"Volcker's response in the Burns-Miller years would have changed mean inflation by {change:+.1f} points (the "
        "paper has -1.9)."
    )
    inflation = {f"{guest} in the {host} years": row[0] for (host, guest), row in rows.items()}
    means = {name: float(capital["50%"][years].mean()) for name, years in TENURES.items()}
    return DriftFinding(sentence, Section("Switching chairmen", parts), {"mean_inflation": inflation, "capital": means})


def _capital(history: History) -> pd.DataFrame:
    """The bands of capital, in log points from each draw's own steady state."""
    row = history.likelihood.model.variables.index("k")
    paths = 100 * np.concatenate([draw.paths.variables[:, :, row] for draw in history.smoothed])
    return pd.DataFrame(np.quantile(paths, [0.05, 0.5, 0.95], axis=0).T, history.data.index, ["5%", "50%", "95%"])


def calm(history: History) -> DriftFinding:
    """Table 6.2 and Figure 6.7: history without the volatility shocks."""
    replayed, dates = counterfactual(history, off="volatility"), history.data.index
    spans = {"whole sample": dates, "before 1984": dates[dates < _MODERATION], "from 1984": dates[dates >= _MODERATION]}
    sources = {"data": history.data, "no volatility shocks": replayed.draws}
    rows = {(source, span): _moments(sources[source], spans[span]) for source, span in published.CALM}

    def table(given: Mapping[tuple[str, str], Any]) -> pd.DataFrame:
        ratios = {(name, "ratio"): np.divide(given[name, "from 1984"], given[name, "before 1984"]) for name in sources}
        return _table({**given, **ratios}).loc[list(sources)]

    ours, theirs = table(rows), table(published.CALM)
    here, there = (each["sd", "inflation"].xs("ratio", level=1) for each in (ours, theirs))
    sentence = (
        f"From 1984 the standard deviation of inflation is {here.iloc[0]:.2f} times what it was before. Without "
        f"volatility shocks it would be {here.iloc[1]:.2f} times (the paper has {there.iloc[0]:.2f} and "
        f"{there.iloc[1]:.2f})."
    )
    parts: list[Part] = [
        Table(
            "No volatility shocks (Table 6.2 of the paper)",
            ours,
            "Percent a year. A ratio is later over earlier.",
            decimals=2,
        ),
        Table("The same as published", theirs, decimals=2),
        Figure("No volatility shocks (Figure 6.7 of the paper)", _against_data(history, replayed, _VOLCKER)),
    ]
    return DriftFinding(sentence, Section("No volatility shocks", parts), {"inflation_sd_ratio": here.to_dict()})


def _fan(bands: pd.DataFrame) -> list[Layer]:
    return [Band(bands["5%"], bands["95%"], "90% band"), Line(bands["50%"], "Median", 0)]


def _moments(table: pd.DataFrame, dates: pd.Index) -> list[float]:
    """The `_MOMENTS` of data by date, or their averages over the paths of a table by (draw, date)."""
    chosen = ANNUAL_PERCENT * table.loc[table.index.get_level_values(-1).isin(dates), list(SERIES)]
    paths = chosen.groupby(level=0) if table.index.nlevels > 1 else chosen.groupby(np.zeros(len(chosen)))
    return [*paths.mean().mean(), *paths.std().mean()]


def _table(rows: Mapping[tuple[str, str], Any]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows), _MOMENTS)


def _against_data(history: History, replayed: Counterfactual, shade: Shade) -> Any:
    panels = {}
    for series, title in SERIES.items():
        bands = ANNUAL_PERCENT * replayed.observables[series]
        panels[title] = [
            Band(bands["5%"], bands["95%"], "90% band", 1),
            Line(bands["50%"], "Counterfactual", 1, width=1.0),
            Line(ANNUAL_PERCENT * history.data[series], "Data", INK, width=0.7),
            shade,
        ]
    return plot(panels, ylabel="percent a year")
