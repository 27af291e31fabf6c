"""What each shock did in 2020Q2 (Figures 10 and 11), by the filtered counterfactual of the paper's equation 61."""

from typing import Any

import pandas as pd

from squall import Likelihood, filtered_counterfactual, statistic
from squall.report.figures import bars
from squall.report.parts import Figure, Part, Section, Table

from .samples import PANDEMIC
from .setting import SectorFinding

_DATE = PANDEMIC[0]


def counterfactuals(likelihood: Likelihood, draws: pd.DataFrame | None) -> SectorFinding:
    """2020Q2 with one shock, or one group of shocks, switched on: at the posterior means, or at the model's values."""
    model, params = likelihood.model, None if draws is None else draws.mean()
    kinds = {"shocks": list(model.shocks), "groups": list(model.shock_groups)}
    names = [*kinds["shocks"], *kinds["groups"]]
    # A particle filter can follow the copy only from the start of the sample.
    since = _DATE if "components" in likelihood.options else None
    levels, noise = _only(likelihood, params, ["none", *names, "all"], since)
    whole = levels[names] if since is None else _only(likelihood, params, names, None)[0]
    effects, noise_effects = (frame[names].sub(frame["none"], axis=0) for frame in (levels, noise))
    data = 100 * likelihood.data.loc[_DATE]

    def terms(chosen: list[str]) -> pd.DataFrame:
        return effects[chosen].assign(
            **{
                "earlier history": levels["none"],
                "interaction": levels["all"] - levels["none"] - effects[chosen].sum(axis=1),
                "measurement error": data - levels["all"],
            }
        )

    def labelled(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.rename(index=model.label, columns=model.label)

    note = (
        f"A bar is the filtered effect of the shock or group when it alone is on from {since or 'the start'}. At order "
        "2 these need not add up, and the remainder is the interaction. Cubature's points move one shock at a time, so "
        "it sees none within a quarter."
    )
    parts: list[Part] = []
    for number, (title, chosen) in enumerate(zip(("Each shock", "Demand and supply"), kinds.values(), strict=True), 10):
        figure = bars(labelled(terms(chosen)), stacked=True, xlabel="percent a quarter")
        parts += [
            Figure(f"{title} in {_DATE} (the paper's Figure {number})", figure, note),
            Table(f"{title} in {_DATE}, percent", labelled(terms(chosen).assign(data=data)), decimals=1),
        ]
    noise_effects["all"] = noise["all"]
    parts += [
        Table(
            "How much of each is the filter's curvature noise, percent",
            labelled(noise_effects.assign(data=data)),
            "The part of each effect that the second-order rule does not give at the filtered states and shocks. A "
            "Gaussian filter adds it when it takes the rule's curvature for noise. It is no effect of the shock.",
            decimals=1,
        ),
        Table(
            f"{_DATE} if the other shocks are off in the whole sample, percent",
            labelled(whole),
            "Equation 61 as printed. These are the counterfactual values themselves, earlier history included.",
            decimals=1,
        ),
    ]
    output = effects.loc["dy2"]
    sentence = (
        f"Of the change of {data['dy2']:.0f} log points in sector 2's output in {_DATE}, supply shocks alone give "
        f"{output['supply']:.0f} and demand shocks alone {output['demand']:.0f}. The filter's curvature noise accounts "
        f"for {noise['all']['dy2']:.1f} of the change."
    )
    frames = {kind: terms(chosen) for kind, chosen in kinds.items()}
    frames |= {"curvature_noise": noise_effects, "whole_sample": whole}
    numbers = {"date": _DATE, **{name: frame.to_dict("index") for name, frame in frames.items()}}
    return SectorFinding(sentence, Section("Counterfactuals", parts), numbers)


def _only(likelihood: Likelihood, params: Any, names: list[str], since: str | None) -> list[pd.DataFrame]:
    """The observables of 2020Q2 in percent, and the curvature noise in them, with a column for each of `names` on."""
    runs = {
        name: filtered_counterfactual(likelihood, params, only=() if name == "none" else name, since=since, workers=1)
        for name in names
    }
    observed = list(likelihood.model.observables)
    return [
        100 * pd.DataFrame({name: statistic(getattr(run, table)).loc[_DATE, observed] for name, run in runs.items()})
        for table in ("observables", "curvature_noise")
    ]
