"""The exact split of a revision in a linear model, given the shocks' scales.

The smoother S is then linear in the data. Let y_j be the new cells and f_j their forecasts from the revised old ones.
Observing the forecasts themselves would change nothing, so

    S(new) - S(revised) = sum over j of S(y_j - f_j in cell j, and zero in every other cell),

as in Bańbura and Modugno, "Maximum likelihood estimation of factor models on datasets with arbitrary pattern of missing
data". All the terms share one pass of the covariances.

Latent scales are those that the chain drew. A particle filter draws the new dates' from the new data, and the last few
old ones again unless the old data pin their shocks down: a new observation can show that the one before was an outlier.
"""

from collections.abc import Sequence

import numpy as np

from squall.analysis.draws import Draw, over_draws
from squall.analysis.forecasts.laws import complete_noise
from squall.analysis.history.smoothing import Smoothed, Smoothing
from squall.analysis.news.shocks import Means, by_shock, effects, means_ahead
from squall.analysis.news.vintages import Bundle, Split, Vintages
from squall.analysis.series import SeriesSet
from squall.filters.kalman.initialisation import proper_sample
from squall.filters.kalman.sample import carried_rows
from squall.filters.kalman.smoother import smooth_together
from squall.filters.problem import Problem
from squall.inference.likelihood.likelihood import Likelihood
from squall.linalg.jit import Floats

MOST_BUNDLES = 60
_REDRAWN = 4  # old periods whose scales are drawn again
_SETTLED = 12  # first periods that never are, so that a diffuse start has passed
_PINNED = 0.05  # a smoothed shock's variance, as a share of the ordinary one
_PARTICLES = 100


def applies(run: Smoothing) -> bool:
    """Whether the run's mean forecast at each draw is that of one Kalman filter."""
    likelihood, model = run.likelihood, run.likelihood.model
    if model.conditionally_linear or model.lower_bound or model.constraints or likelihood.order != 1:
        return False
    if isinstance(run.params[0], Draw):
        return True
    return likelihood.filter_name in ("kalman", "cubature", "iterated") and not model.large_shocks


def linear_split(run: Smoothing, vintages: Vintages, bundles: list[Bundle]) -> Split:
    each = over_draws(_split, (vintages, bundles), run.params, "News", seed=run.seed, workers=run.workers)
    return Split._make(np.mean(part, axis=0) for part in zip(*each, strict=True))


def linear_means(run: Smoothing, outputs: SeriesSet, horizon: int) -> Floats:
    """The outputs at the means of the variables, (periods + horizon, outputs)."""
    payload = run.likelihood.extended(horizon), outputs
    return np.mean(over_draws(_means, payload, run.params, "News", seed=run.seed, workers=run.workers), axis=0)


def means_of(smoothed: list[Smoothed], ahead: Likelihood, outputs: SeriesSet) -> Floats:
    """The same from draws that are smoothed already. `ahead` is their likelihood, extended."""
    pairs = [(outputs.at(draw.params, draw.steady), draw) for draw in smoothed]
    return np.mean(
        [at.of_inputs(means_ahead(draw, ahead).inputs(at, draw.problem.system)) for at, draw in pairs], axis=0
    )


def _means(payload: tuple[Likelihood, SeriesSet], params: dict[str, float], _: object) -> Floats:
    ahead, outputs = payload
    problem = ahead.problem(params).require_system()
    means = _smoothed(problem, params.paths if isinstance(params, Draw) else (), ahead.offsets(params))[0]
    series = outputs.at(params, problem.steady)
    return series.of_inputs(means.inputs(series, problem.system))


def _split(payload: tuple[Vintages, list[Bundle]], params: dict[str, float], rng: np.random.Generator) -> Split:
    vintages, bundles = payload
    old, new = (each.problem(params).require_system() for each in (vintages.old_ahead, vintages.new_ahead))
    old_offsets, offsets = vintages.old_ahead.offsets(params), vintages.new_ahead.offsets(params)
    system, series, added = old.system, vintages.outputs.at(params, old.steady), vintages.added
    stored = params.paths if isinstance(params, Draw) else ()
    kept = np.where(added, np.nan, new.observations)
    same_cells = np.array_equal(np.isnan(kept), np.isnan(old.observations))
    revisions = [kept - old.observations] if same_cells else []
    before, moved, variances = _smoothed(old, stored, old_offsets, revisions)
    rescaled, paths = before, stored
    if stored and added.any():
        known = _known_scales(old, variances, vintages.first)
        paths = _continued(new, [path[:known] for path in stored], len(vintages.new.dates), rng)
        if not all(np.array_equal(path[: vintages.first], own) for path, own in zip(paths, stored, strict=True)):
            rescaled, moved, _ = _smoothed(old, paths, old_offsets, revisions)
    if same_cells:
        revised = Means(rescaled.variables + moved[0].variables, rescaled.shocks + moved[0].shocks, kept, offsets)
    else:
        revised = _smoothed(new._replace(observations=kept), paths, offsets)[0]

    signals = revised.variables[:, system.observed]
    expected = signals.copy()
    if (ragged := added.any(axis=1) & ~np.isnan(kept).all(axis=1)).any():  # the errors of one date may be correlated
        errors = (kept - signals)[None, ragged]
        expected[ragged] += complete_noise(system.noise_covariance, np.zeros_like(errors), errors)[0]
    surprises = [np.where(bundle.cells, new.observations - expected, 0 * new.observations) for bundle in bundles]
    after, impacts, _ = _smoothed(new, paths, offsets, surprises)

    stages = np.array([means.inputs(series, system) for means in (before, rescaled, revised, after)])
    skipped = max(vintages.first - vintages.outputs.reach, 0)
    outputs = series.of_inputs(stages[:, skipped:])[:, vintages.first - skipped :]
    changes = np.array([series.inputs(each.variables, each.published(system)) for each in impacts])
    return Split(
        before=outputs[0],
        after=outputs[3],
        surprises=effects(vintages, series, stages[2], changes.reshape(-1, *stages.shape[1:])),
        revised=outputs[2] - outputs[1],
        scales=outputs[1] - outputs[0],
        shocks=by_shock(vintages, series, system, before, after),
        expected=(expected + offsets)[added],
    )


def _known_scales(old: Problem, variances: Floats, first: int) -> int:
    """For how many periods the chain's scales are kept, given the smoothed shocks' `variances`."""
    known = max(first - _REDRAWN, min(first, _SETTLED))
    ordinary = np.square(old.scales[known:first] * old.system.shock_deviations)
    return first if (variances[known:first] <= _PINNED * ordinary).all() else known


def _continued(new: Problem, paths: list[Floats], end: int, rng: np.random.Generator) -> list[Floats]:
    from squall.filters.rao_blackwell.scales import continued

    sample = new._replace(observations=new.observations[:end], scales=new.scales[:end])
    return paths if len(paths[0]) == end else continued(sample, paths, rng, _PARTICLES)


def _smoothed(
    problem: Problem, paths: Sequence[Floats], offsets: Floats, changes: Sequence[Floats] = ()
) -> tuple[Means, list[Means], Floats]:
    """The means given the data, what each change in the data adds to them, and the shocks' variances.

    `paths` are the laws' log variances. Those of later periods, which have no data, would change no mean.
    """
    periods, rows = len(problem.scales), carried_rows(problem.system, True)
    given = problem.given([np.pad(path, ((0, periods - len(path)), (0, 0))) for path in paths])
    carried, variances = smooth_together(proper_sample(given, True), problem.start, changes)
    variables, shocks = carried.swapaxes(0, 1)[..., np.argsort(rows)], carried.swapaxes(0, 1)[..., len(rows) :]
    means = [Means(*each, offsets) for each in zip(variables, shocks, [problem.observations, *changes], strict=True)]
    return means[0], means[1:], variances[:, len(rows) :]
