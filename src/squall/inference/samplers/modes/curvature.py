"""The Hessian at a mode, repaired where it is not positive definite, with the reason."""

from typing import NamedTuple

import numpy as np

from squall.inference.samplers.modes.ascent import Climb, Heights
from squall.linalg.jit import Booleans, Floats

_WIDTH, _NARROW = 0.2, 1e-3
_FLAT = 0.02
_QUARTIC_GROWTH = 6.0
_LOADING = 0.2


class ModeCurvature(NamedTuple):
    """The inverse of the repaired negative Hessian, as a square root, and the parameters that needed repair."""

    root: Floats  # (parameters, axes)
    flat: Booleans  # (parameters,): part of a direction in which the surface does not fall
    cliff: Booleans  # (parameters,): a small change makes the likelihood zero


def measure_curvature(
    climb: Climb, heights: Heights, spread: Floats, gradients: Heights | None = None, tries: int = 3
) -> ModeCurvature:
    """Second differences along the climb's axes and their sums, in size (size + 1) evaluations, or else
    first differences of the `gradients` along the axes, in 2 size.

    The axes nearly whiten the surface, so every difference has the same, comfortable size and the Hessian in their
    units is near the identity. If it is not, it is measured again along better axes. The identity stands in where a
    difference meets a cliff. Along a flat direction the standard deviation is set to at most twice `spread`.
    """
    axes, size = climb.axes, climb.axes.shape[1]
    flat, cliff = np.zeros(len(spread), dtype=bool), np.zeros(len(spread), dtype=bool)
    if size == 0:
        return ModeCurvature(axes, flat, cliff)
    width = max(_WIDTH, climb.width)
    if climb.roughness:
        climb = climb._replace(height=_unlucky_height(climb, heights, width))
    if gradients is None:
        hessian = _from_heights(climb, heights, width)
    else:
        ahead, behind = gradients(climb.point + _NARROW * np.vstack([axes.T, -axes.T])).reshape(2, size, -1) @ axes
        hessian = (behind - ahead + (behind - ahead).T) / (4 * _NARROW)
    if not np.isfinite(_falls(climb, heights, axes.T, width) if gradients else hessian.diagonal()).all():
        cliff = ~np.isfinite(_falls(climb, heights, np.diag(np.linalg.norm(axes, axis=1)), width))
    values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, np.eye(size)))
    floor = 0.25 if climb.roughness else _FLAT
    root = axes @ vectors / np.sqrt(np.maximum(np.abs(values), floor))
    if climb.roughness:
        if tries == 1 or 0.5 < values.min() <= values.max() < 2:
            return ModeCurvature(root, flat, cliff)
        return measure_curvature(climb._replace(axes=root), heights, spread, gradients, tries - 1)
    directions, lengths, _ = np.linalg.svd(root / spread[:, None], full_matrices=False)
    root = spread[:, None] * directions * lengths
    if tries > 1 and (values.max() > 1 / _FLAT or (values.min() < floor and lengths.max() < 2)):
        return measure_curvature(climb._replace(axes=root), heights, spread, gradients, tries - 1)
    # Along the tangent of a curved ridge the surface falls with the fourth power, which wide differences reveal.
    near, far = (_falls(climb, heights, root.T, each) for each in (width, 4 * width))
    suspects = [*(axes @ vectors[:, values < floor]).T, *root.T[np.isfinite(far) & (far > _QUARTIC_GROWTH * near)]]
    for direction in suspects:
        loadings = np.abs(direction / spread)
        flat |= loadings >= _LOADING * loadings.max()
    if suspects:
        root = spread[:, None] * directions * np.where(flat @ directions**2 > 0.5, np.minimum(lengths, 2.0), lengths)
    return ModeCurvature(root, flat, cliff)


def curvature_evaluations(climb: Climb, has_gradients: bool) -> int:
    """How many evaluations one try of `measure_curvature` takes."""
    size = climb.axes.shape[1]
    return size * (8 if has_gradients else size + 5)


def _from_heights(climb: Climb, heights: Heights, width: float) -> Floats:
    axes, size = climb.axes, climb.axes.shape[1]
    rows, columns = np.triu_indices(size, 1)
    falls = _falls(climb, heights, np.vstack([axes.T, axes.T[rows] + axes.T[columns]]), width)
    hessian = np.diag(falls[:size])
    with np.errstate(invalid="ignore"):
        hessian[rows, columns] = hessian[columns, rows] = (falls[size:] - falls[rows] - falls[columns]) / 2
    return hessian


def _unlucky_height(climb: Climb, heights: Heights, width: float) -> float:
    """The height that a parabola through two rings of points has at the centre.

    The top of a rough surface is a lucky point, and its luck would count as curvature in every direction.
    """
    near, far = (_falls(climb, heights, climb.axes.T, each) for each in (width / 2, width))
    both = np.isfinite(near) & np.isfinite(far)
    # With luck b, a difference of width w falls by 2 b / w^2 more than the surface does.
    return climb.height - float((near[both] - far[both]).sum()) / max(both.sum(), 1) * width**2 / 6


def _falls(climb: Climb, heights: Heights, directions: Floats, width: float) -> Floats:
    """Minus the second derivative along each row of `directions`."""
    around = heights(climb.point + width * np.vstack([directions, -directions])).reshape(2, -1)
    return (2 * climb.height - around.sum(axis=0)) / width**2
