"""The lower bound (Figure 3), and the filters' likelihoods (Figure 4) and state errors (Tables 1 and 4)."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

from squall import FilterError, Likelihood, Model, SquallWarning
from squall.report.figures import Level, Line, densities, plot
from squall.report.parts import Figure, Part, Section, Table, Text

from . import published
from .levels import LABELS, paper_variables
from .samples import random_crisis, simulate
from .setting import SectorFinding, Setting

PERIODS = 142
# The same chance in every period, so that no filter is told the date of a crisis.
UNTOLD = {"psi_pre": 0.02, "psi_post": 0.02}
CALM = {"psi_pre": 0.0, "psi_post": 0.0}

_TABLE_ONE = ["n1", "n2", "Y1", "Y2", "c1", "c2", "k1", "k2", "p2", "infl"]


def lower_bound(setting: Setting) -> SectorFinding:
    """The interest rate and its shadow through a long easing, at both orders."""
    model = setting.model
    shocks = pd.DataFrame(0.0, pd.RangeIndex(1, 31, name="quarter"), list(model.shocks))
    shocks.loc[3:10, "e_e"] = -4 * model.values["stderr_e_e"]
    rates = {order: 400 * model.solve(order=order).simulate(shocks, pruning=False)[["r", "shadow"]] for order in (1, 2)}
    panels = {
        f"Order {order}": [Line(path["shadow"], "Shadow rate", dashed=True), Line(path["r"], "Interest rate"), Level(0)]
        for order, path in rates.items()
    }
    lowest = {f"order_{order}": float(path["r"].min()) for order, path in rates.items()}
    figure = Figure(
        "The smooth lower bound (the paper's Figure 3)",
        plot(panels, xlabel="quarter", ylabel="percent a year"),
        "The policy shock is four standard deviations below zero in each of quarters 3 to 10. The bound is a parabola, "
        "approximated to second order, so the rate can still dip a little below zero.",
    )
    sentence = (
        f"In a long easing the interest rate falls to {lowest['order_1']:.1f}% at order 1, which cannot see the lower "
        f"bound, and to {lowest['order_2']:.1f}% at order 2."
    )
    return SectorFinding(sentence, Section("The lower bound", [figure]), {"lowest_rate": lowest})


def _particle_filters(particles: int) -> dict[str, dict[str, Any]]:
    counts = [("bootstrap", particles), ("auxiliary", particles)]
    counts += [("optimal", max(particles // 100, 2)), ("optimal", max(particles // 10, 3))]
    return {f"{name} {count:,}": {"filter": name, "particles": count} for name, count in counts}


def likelihoods(setting: Setting) -> SectorFinding:
    """Every filter on one linear Gaussian sample, where the Kalman filter is exact."""
    model, runs = setting.model.with_values(CALM), setting.sizes.likelihood_runs
    kalman = Likelihood(model, simulate(model, np.random.default_rng(setting.seed), {}, PERIODS, 1).data, order=1)
    options = _particle_filters(setting.sizes.filter_particles)
    filters = {label: kalman.replace(**chosen) for label, chosen in options.items()}
    errors = pd.DataFrame(setting.repeat("Likelihoods", _estimates, filters, runs)) - kalman()
    table = pd.DataFrame({"mean error": errors.mean(), "standard deviation": errors.std()})
    for name in ("cubature", "iterated"):
        table.loc[name] = kalman.replace(filter=name)() - kalman(), 0.0
    parts: list[Part] = [
        Figure(
            "Error of the log likelihood at order 1 (the paper's Figure 4)",
            densities({str(label): {"": values} for label, values in errors.items()}),
            f"{runs} runs of each filter on one sample of {PERIODS} quarters. Zero is the Kalman value. An unbiased "
            "estimate of the likelihood has a logarithm that is too low on average, the more so the noisier it is.",
        ),
        Table(f"Error against the Kalman log likelihood of {kalman():.2f}", table.rename_axis("filter"), decimals=2),
    ]
    first, last = errors.columns[0], errors.columns[-1]
    sentence = (
        f"At order 1 the log likelihood of the {first} filter is off by {errors[first].mean():.1f} on average, and "
        f"that of the {last} filter by {errors[last].mean():.1f}."
    )
    numbers = {"kalman": kalman(), "errors": table.set_axis(["mean", "sd"], axis=1).to_dict("index")}
    return SectorFinding(sentence, Section("Likelihoods at order 1", parts), numbers)


def _estimates(filters: dict[str, Likelihood], rng: np.random.Generator) -> dict[str, float]:
    return {label: likelihood(seed=int(rng.integers(2**32))) for label, likelihood in filters.items()}


def state_errors(setting: Setting) -> SectorFinding:
    """Every filter's error in the states, on second-order samples with one random crisis."""
    model, count = setting.model.with_values(UNTOLD), setting.sizes.error_samples
    filters = {"kalman": {"order": 1}} | _particle_filters(setting.sizes.filter_particles)
    filters |= {"cubature": {"filter": "cubature"}, "iterated": {"filter": "iterated"}}
    trials = pd.concat(setting.repeat("State errors", _squared_errors, (model, filters), count))
    by_filter = trials.groupby(level=0, sort=False)
    errors = 100 * by_filter[list(model.variables)].mean().T ** 0.5
    # The typical sample says what a user can expect, where one sample that derails a filter would rule the mean.
    typical = 100 * by_filter[list(model.variables)].median().T ** 0.5
    overall = pd.DataFrame(
        {
            "error": np.exp(np.log(errors.div(errors["iterated"], axis=0)).mean()),
            "error in the median sample": np.exp(np.log(typical.div(typical["iterated"], axis=0)).mean()),
            "variables won": errors.idxmin(axis=1).value_counts().reindex(errors.columns, fill_value=0),
            "failed runs": count - by_filter["seconds"].count(),
            "seconds": by_filter["seconds"].median(),
        }
    ).rename_axis("filter")
    in_levels = by_filter[[f"level {name}" for name in published.ALL_STATE_ERRORS.index]].mean().T ** 0.5
    in_levels = in_levels.set_axis(published.ALL_STATE_ERRORS.index)
    note = (
        f"As in the paper, the root of the squared errors in levels, summed over {PERIODS} quarters and averaged over "
        f"{count} samples. Levels, costs and profits are computed from the filtered means of the logarithms."
    )

    def labelled(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.rename(index=lambda name: LABELS.get(name) or model.label(name))

    parts: list[Part] = [
        Text(
            "Each sample has one crisis at a random date. The Kalman filter has the linear model with ordinary shocks, "
            "and the others the true model. A number after a filter's name is its particles."
        ),
        Table(
            "All variables together",
            overall,
            "Errors are geometric means over the variables, relative to the iterated filter. Times are CPU seconds for "
            "one run with every variable's moments. Failed runs are left out of the errors.",
        ),
        Table("State errors (the paper's Table 1)", labelled(in_levels.loc[_TABLE_ONE]), note, decimals=2),
        Table("The published Table 1", published.STATE_ERRORS, "The paper omits its crises' sizes.", decimals=2),
        Table("State errors of all 43 variables (the paper's Table 4)", labelled(in_levels), note, decimals=2),
        Table(
            "The published Table 4",
            labelled(published.ALL_STATE_ERRORS),
            "It disagrees with Table 1, whose last four columns stand one place to the left here.",
            decimals=2,
        ),
    ]
    best, second = overall["error"].nsmallest(2).index
    sentence = (
        f"Through a crisis at order 2, the {best} filter has the lowest state error. That of the next best, {second}, "
        f"is {overall['error'][second] / overall['error'][best] - 1:.0%} higher."
    )
    numbers = {"samples": count, "best": best, "errors": errors.to_dict(), "seconds": overall["seconds"].to_dict()}
    numbers |= {"relative": overall["error"].to_dict(), "table_4": in_levels.to_dict()}
    return SectorFinding(sentence, Section("State errors", parts), numbers)


def _squared_errors(given: tuple[Model, dict[str, dict[str, Any]]], rng: np.random.Generator) -> pd.DataFrame:
    model, filters = given
    sample, rows = simulate(model, rng, random_crisis(rng, PERIODS), PERIODS), {}
    truth = paper_variables(model, sample.variables, sample.shocks)
    for label, options in filters.items():
        likelihood, start = Likelihood(model, sample.data, **options), time.process_time()
        try:
            with warnings.catch_warnings(action="ignore", category=SquallWarning):  # poor runs are the subject here
                run = likelihood.filter(CALM if label == "kalman" else None, int(rng.integers(2**32)))
            rows[label] = {"seconds": time.process_time() - start, **((run.states - sample.variables) ** 2).mean()}
            rows[label] |= ((paper_variables(model, run.states, run.shocks) - truth) ** 2).sum().add_prefix("level ")
        except FilterError:
            rows[label] = {"seconds": np.nan}
    return pd.DataFrame(list(rows.values()), list(rows))
