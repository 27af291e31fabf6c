"""Fitting a chain's frame and metric to the places that it has visited."""

import math

import numpy as np

from squall.filters.inversion.centring import Guide
from squall.filters.inversion.density import Inversion, Reached
from squall.filters.inversion.layout import Layout, find_layout
from squall.filters.inversion.pivots import draw_labels
from squall.filters.inversion.recursion import MISSING
from squall.filters.problem import Problem
from squall.inference.likelihood.given_history import Frame
from squall.inference.samplers.hamiltonian.gaussians import LocalGaussian
from squall.inference.samplers.inversion.chain import Chain, Visit
from squall.linalg.jit import Floats

_VOLATILITY_INFORMATION = 2.0  # of one observation, about the log of its standard deviation
_DRIFT_MOBILITY = 0.6
_STIFFEST = 1e10  # the information about the start, over its prior's, that rounding allows
_DIFFERENCE = 1e-3  # of a standard deviation


def plain_frame(problem: Problem, layout: Layout, strength: float) -> Frame:
    """The frame in which each volatility is expected at zero, and nothing is known of drifts or of the start."""
    (periods, observables), states, paths = problem.observations.shape, len(problem.start.mean), len(layout.path_shocks)
    blank = Guide(
        np.zeros((periods, paths)),
        np.zeros((periods, paths)),
        np.zeros(paths),
        np.zeros((paths, observables, len(layout.active))),
        np.zeros(states),
        np.zeros((states, states)),
    )
    inversion, guide = Inversion(problem, layout, blank), blank
    impacts, curvature = inversion.rule.linear[:observables, states:], layout.own_curvature(inversion.rule)[1]
    for path, shock in enumerate(layout.path_shocks):
        for date, slot in np.argwhere(layout.volatilities == shock)[-1:]:
            direction, partner = layout.directions[date, slot], layout.partners[date, slot]
            if size := direction @ impacts[:, partner]:
                guide.rulers[path, :, partner] = direction / size / math.sqrt(inversion.covariance[partner, partner])
                guide.barriers[path] = -size * inversion.gains[path] / curvature[date, slot]
                guide.information[:, path] = _VOLATILITY_INFORMATION / guide.barriers[path] ** 2
    return Frame(layout, guide, strength, np.ones((periods, paths)))


def fitted_frame(chain: Chain, visits: list[Visit], caution: float, rng: np.random.Generator) -> Frame:
    """The frame that suits these visits.

    A volatility's closeness to its barrier is the variance of its step times one date's information. It is slowed by
    `caution` times that, because near the barrier the posterior has narrow places, and the lattice moves it better.
    """
    old, problem = chain.frame, chain.inversion.problem
    layout = find_layout(problem)
    lasting = ("active", "path_shocks", "path_states")
    if layout is None or not all(np.array_equal(getattr(layout, name), getattr(old.layout, name)) for name in lasting):
        layout = old.layout
    frame = plain_frame(problem, _ordered(layout, chain.reached.root.impacts), old.strength)
    guide, volatile = frame.guide, frame.guide.is_volatility
    distances, drifts, floors, information, starts = ([] for _ in range(5))
    for visit in visits:
        inversion, reached = chain.revisit(visit, frame)
        reached = inversion.relabelled(reached, draw_labels(frame.layout, reached.root.impacts, rng))
        drifts.append(inversion.paths(reached)[1:])
        distances.append(np.abs(drifts[-1] - guide.barriers) * inversion.growths)
        floors.append(inversion.variances * inversion.growths**2)
        information.append(_information(inversion, reached))
        starts.append(reached.inverted.arguments[0, : len(guide.start_means)])
    of_volatilities = _VOLATILITY_INFORMATION / (np.mean(np.square(distances), axis=0) + np.mean(floors, axis=0))
    seen = (layout.volatilities[:, :, None] == layout.path_shocks).any(axis=1)
    # A single place where the inversion is nearly singular would swamp a mean.
    of_paths, of_starts = zip(*information, strict=True)
    root = chain.inversion.start.root
    stiffness = np.nan_to_num([np.vdot(root, each @ root) for each in of_starts], nan=np.inf)
    middle = np.argsort(stiffness)[(len(visits) - 1) // 2]
    closeness = seen * of_volatilities * np.mean(floors, axis=0)
    return frame._replace(
        mobility=np.where(volatile, (1 + caution * closeness) ** -0.5, _DRIFT_MOBILITY),
        guide=guide._replace(
            means=np.where(
                volatile, guide.barriers - np.sign(guide.barriers) * np.mean(distances, 0), np.mean(drifts, 0)
            ),
            information=np.where(volatile, seen * of_volatilities, np.quantile(of_paths, 0.8, axis=0)),
            start_means=np.mean(starts, axis=0),
            start_information=of_starts[middle] if stiffness[middle] < _STIFFEST else guide.start_information,
        ),
    )


def _ordered(layout: Layout, impacts: Floats) -> Layout:
    """With those rows eliminated first whose partners stand out most."""
    squares = np.square(layout.directions @ impacts * layout.freedom[:, None])
    shares = np.take_along_axis(squares, layout.partners[..., None], axis=2)[..., 0] / (squares.sum(axis=2) + 1e-300)
    return layout._replace(order=np.argsort(np.average(1 - shares, 0, 1e-9 + (layout.partners != MISSING))))


def _information(inversion: Inversion, reached: Reached) -> tuple[Floats, Floats]:
    """That of each date about each path, and that of the sample about the other states at the start.

    Both are Gauss and Newton's: the squared changes in the solved shocks, in standard deviations.
    """
    layout, (_, jacobians, inverses, *_), solved = inversion.layout, reached.inverted, reached.labels.solved
    observables, states = solved.shape[1], len(reached.history.normals)
    answers = -inverses @ ((solved != MISSING)[..., None] * jacobians[:, :observables])
    standard = answers / np.take_along_axis(inversion.sizes, solved, axis=1)[..., None]
    of_paths = np.square(standard[:, :, states + layout.path_shocks] / inversion.gains).sum(axis=1)
    others = np.diag(~np.isin(np.arange(states), layout.path_states)).astype(float)
    change, of_start = others, np.zeros((states, states))
    for period, jacobian in enumerate(jacobians[:, observables:]):
        effects = standard[period, :, :states] @ change
        of_start += effects.T @ effects
        change = (
            others
            @ (jacobian[:, :states] + jacobian[:, states + solved[period]] @ answers[period, :, :states])
            @ change
        )
    return of_paths, of_start


def curvature_root(chain: Chain, frame: Frame, root: Floats, widest: Floats, rng: np.random.Generator) -> Floats:
    """The root from the Hessian in the parameters and the start, by differences along the columns of `root`.

    No standard deviation exceeds its entry of `widest`.
    """
    if (chart := chain.chart(frame, rng)) is None:
        return root
    here, columns = chart(chart.position), []
    for column in root.T:
        moved = chart.position.copy()
        moved[: chart.dense] += _DIFFERENCE * column
        columns.append((here.gradient - chart(moved).gradient)[: chart.dense] @ root / _DIFFERENCE)
    if not np.isfinite(columns).all():
        return root
    sizes, axes = np.linalg.eigh((np.array(columns) + np.transpose(columns)) / 2)
    precision = axes * np.abs(sizes) @ axes.T + root.T / widest**2 @ root / 2
    return np.linalg.cholesky(root @ np.linalg.solve(precision, root.T)).astype(float)


def fitted_root(positions: Floats, gradients: Floats, root: Floats) -> Floats:
    """The metric's root, from points of trajectories: their parameters and starts, and the slopes by those."""
    forces = np.linalg.norm(gradients @ root, axis=1, keepdims=True)
    gradients = gradients * np.minimum(1.0, 1.5 * np.median(forces) / forces)  # narrow places get split steps instead
    return LocalGaussian(positions.mean(axis=0), root, np.empty(0)).refitted(positions, gradients).root
