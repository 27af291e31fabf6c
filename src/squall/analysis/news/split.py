"""From an old run and new data, or a later run, to the parts of the revision.

The change is made in steps: at the old parameters the old cells are revised, and then the new ones are added. Last the
later run's parameters, if there is one, replace the old.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from squall.analysis.bands import table
from squall.analysis.forecasts.forecast import checked_horizon
from squall.analysis.history.decomposition import INITIAL_STATE, INTERACTION, TERMS, own_groups
from squall.analysis.history.series import unknown_series
from squall.analysis.history.smoothing import Smoothing, smooth_draws
from squall.analysis.names import Groups, partition
from squall.analysis.news import linear, repeated
from squall.analysis.news.result import CHANGED_PARAMETERS, EARLIER_SCALES, REVISED_DATA, News
from squall.analysis.news.shocks import PARTS
from squall.analysis.news.vintages import Bundle, Split, Vintages, under_old_model
from squall.analysis.series import Series, SeriesSet, define_series
from squall.data.formulas import WHOLE_SAMPLE
from squall.errors import OptionError
from squall.inference.likelihood.engines import DIFFUSE_START
from squall.inference.likelihood.likelihood import Likelihood
from squall.inference.likelihood.merging import whole_sample_series
from squall.linalg.jit import Floats

_ROUNDING = 1e-10  # of a series' level: a part that stays below it is left out


def split_revision(
    old: Smoothing,
    new: Likelihood | Smoothing,
    *,
    horizon: int = 12,
    series: Series = None,
    groups: Groups | None = None,
) -> News:
    """Why the mean forecast changes, up to `horizon` periods after the new sample.

    `new` is the old run's likelihood on new data, or a later run.
    """
    model, later = old.likelihood.model, new if isinstance(new, Smoothing) else None
    sample = new.likelihood if isinstance(new, Smoothing) else new
    if model.lower_bound or sample.model.lower_bound:
        raise OptionError(
            "a revision cannot be split under a lower bound, where a new rate is an observation or a duration",
            "Set the two forecasts side by side with `compare`.",
        )
    outputs = define_series(old.likelihood.solved_model, series).with_observables()
    later_outputs = define_series(sample.solved_model, series).with_observables()
    chosen, notes = (groups, ()) if groups else own_groups(model)
    members = partition(model, chosen, (*TERMS, CHANGED_PARAMETERS))
    vintage = sample if later is None else under_old_model(old.likelihood, sample)
    vintages = Vintages(old.likelihood, vintage, checked_horizon(horizon), outputs, list(members.values()))
    vintages.check_regressors()

    exact = linear.applies(old)
    bundles = vintages.bundles(linear.MOST_BUNDLES if exact else repeated.MOST_BUNDLES)
    split = _linear(old, vintages, bundles) if exact else repeated.repeated_split(old, vintages, bundles)
    after = split.after
    if later is not None:
        means = _means(later, later_outputs, horizon)[:, [later_outputs.names.index(name) for name in outputs.names]]
        after = means[-len(after) :]
    notes += _notes(old, vintages, sample, exact=exact)
    if later is not None and (count := min(len(old.params), len(later.params))) > 1:
        notes += (f"The part of changed parameters includes the simulation error of {count} draws from each run.",)
    return _news(vintages, bundles, list(members), split, after + _unknown(old, outputs), notes)


def _linear(run: Smoothing, vintages: Vintages, bundles: list[Bundle]) -> Split:
    """The mean of a nonlinear series needs simulated paths, which the exact split has not."""
    split, outputs, first = linear.linear_split(run, vintages, bundles), vintages.outputs, vintages.first
    if all(outputs.linear):
        return split
    before = repeated.published_means(run, outputs, len(vintages.dates) - first, vintages.regressors)
    after = repeated.published_means(repeated.with_other_data(run, vintages.new), outputs, vintages.horizon)
    return split._replace(
        before=np.where(outputs.linear, split.before, before[first:]),
        after=np.where(outputs.linear, split.after, after[first:]),
    )


def _means(run: Smoothing, outputs: SeriesSet, horizon: int) -> Floats:
    exact = linear.applies(run) and all(outputs.linear)
    if exact and run.is_done:
        return linear.means_of(run.smoothed, run.likelihood.extended(horizon), outputs)
    return (linear.linear_means if exact else repeated.published_means)(run, outputs, horizon)


def _unknown(run: Smoothing, outputs: SeriesSet) -> Floats:
    """NaN for each output whose level the old data do not pin down."""
    if run.likelihood.lik_init != DIFFUSE_START:
        return np.zeros(len(outputs))
    draw = smooth_draws(run.likelihood, run.params, parameter_draws=3, paths=1, seed=run.seed, workers=1)[0]
    return unknown_series(outputs.at(draw.params, draw.steady), draw)


def _news(
    vintages: Vintages, bundles: list[Bundle], groups: list[str], split: Split, after: Floats, notes: tuple[str, ...]
) -> News:
    dates, names, model = vintages.dates[vintages.first :], vintages.outputs.names, vintages.old.model
    revision = after - split.before
    least = _ROUNDING * (np.abs(split.before) + np.abs(after)).max(axis=0)

    def frame(parts: Mapping[str, Floats], kind: str) -> pd.DataFrame:
        values = np.reshape(list(parts.values()), (len(parts), *revision.shape)) + 0 * revision
        return table(values.transpose(1, 2, 0), dates, {"series": names, kind: list(parts)})

    def completed(parts: dict[str, Floats], optional: Mapping[str, Floats]) -> dict[str, Floats]:
        parts |= {name: part for name, part in optional.items() if (np.abs(part) > least).any()}
        parts[CHANGED_PARAMETERS] = after - split.after
        rest = revision - sum(parts.values())
        return parts | ({INTERACTION: rest} if (np.abs(rest) > least).any() else {})

    sources = {
        name: split.surprises[[bundle.observable == name for bundle in bundles]].sum(axis=0)
        for name in model.observables
        if any(bundle.observable == name for bundle in bundles)
    }
    by_shock = None
    if split.shocks is not None:
        parts = dict(zip([*groups, *PARTS], split.shocks, strict=True))
        always = {name: parts.pop(name) for name in (*groups, INITIAL_STATE)}
        by_shock = frame(completed(always, parts), "part")
    actual = vintages.new_ahead.data.to_numpy()[vintages.added]
    surprises = {"expected": split.expected, "actual": actual, "surprise": actual - split.expected}
    return News(
        before=table(split.before + 0 * revision, dates, {"series": names}),
        after=table(after, dates, {"series": names}),
        by_series=frame(completed(sources | {REVISED_DATA: split.revised}, {EARLIER_SCALES: split.scales}), "source"),
        by_observation=frame(dict(zip((each.label for each in bundles), split.surprises, strict=True)), "observation"),
        by_shock=by_shock,
        surprises=pd.DataFrame(surprises, vintages.labels(vintages.added)),
        revisions=vintages.revisions(),
        notes=notes,
    )


def _notes(old: Smoothing, vintages: Vintages, sample: Likelihood, *, exact: bool) -> tuple[str, ...]:
    notes, revised = [], set(vintages.revisions().index.get_level_values("observable"))
    if not revised and not vintages.added.any():
        notes.append("The data have not changed.")
    if moving := [name for name in whole_sample_series(sample) if name in revised]:
        notes.append(
            f"The formulas of {', '.join(moving)} use the whole series ({' or '.join(WHOLE_SAMPLE)}), so new rows move "
            "their earlier values. That counts as revised data."
        )
    if sample.dates[0] < vintages.dates[0] or sample.model.amendments != vintages.old.model.amendments:
        notes.append("The later run has another model or an earlier start. That counts as changed parameters.")
    if not exact:
        notes.append(
            "The forecast is not linear in the data. Each surprise has the impact that it would have alone, and the "
            "interaction is what they do only together."
        )
    if not exact and old.likelihood.streams:
        notes.append("Each part is a difference of two particle filters' forecasts, with their simulation errors.")
    if sample.model.conditionally_linear:
        notes.append("A model whose coefficients drift has no split by shock.")
    return tuple(notes)
