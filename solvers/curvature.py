"""Measuring a cost's curvature by differences of its gradient, without leaving the set."""

import contextlib

import numpy as np

from ..common.arrays import Array, Indices
from ..optim.checked import LARGEST_CURVATURE, LocalCost, Oracle, OutsideDomain
from .samples import CurvatureRequest

STEPS_PER_PROBE = 10  # An agent may spend a tenth of its work on the curvature.


def measure_curvature(
    cost: LocalCost, x: Array, gradient: Array, request: CurvatureRequest
) -> Array | None:
    """The Hessian at x as one number, a diagonal or a matrix."""
    curvature = cost.stated_curvature(x, request.wants_matrix, request.coordinates)
    wants_all = request.wants_matrix and request.coordinates is None
    if curvature is None and wants_all and 1 < len(x) <= request.probes:
        with contextlib.suppress(OutsideDomain):
            curvature = _in_full(cost, x, gradient)
    if curvature is None and request.probes:
        return np.array([_in_one_number(cost, x, gradient)])
    return curvature


def add_curvatures(first: Array, second: Array, coordinates: Indices | None) -> Array:
    """Their sum, in the fuller of their two forms. A matrix covers `coordinates`, or all."""
    small, large = sorted((first, second), key=np.ndim)
    if small.ndim == large.ndim:
        return small + large
    diagonal = small if coordinates is None or len(small) == 1 else small[coordinates]
    return np.asarray(large + diagonal * np.eye(len(large)))


def _in_one_number(cost: LocalCost, x: Array, gradient: Array) -> float:
    oracle = cost.oracle
    end = oracle.vertex(gradient)
    if (end == x).all():
        end = oracle.vertex(-gradient)
    if (end == x).all():
        return 0.0
    for share in (1e-4, 1e-8, 1e-12):
        with contextlib.suppress(OutsideDomain):
            probe = oracle.between(x, end, share)
            turn = cost(probe)[1] - gradient
            if (bend := float(turn @ (probe - x))) > 0:
                return min(float(turn @ turn) / bend, LARGEST_CURVATURE)
            break
    # A linear cost bends nowhere: give it a curvature at which one step crosses the set.
    return 1e-3 * float(np.linalg.norm(gradient) / np.linalg.norm(end - x))


def _in_full(cost: LocalCost, x: Array, gradient: Array) -> Array | None:
    """None if the differences are too noisy to be a Hessian's."""
    points = [cost.oracle.between(x, _far_along(cost.oracle, x, j), 1e-7) for j in range(len(x))]
    moves = np.array(points) - x
    turns = np.array([cost(point)[1] for point in points]) - gradient
    left, lengths, axes = np.linalg.svd(moves)
    spanned = lengths > 1e-5 * lengths[0]
    if not spanned.any():
        return None
    axes = axes[spanned]
    within = (left[:, spanned] / lengths[spanned]).T @ turns @ axes.T
    largest = float(np.linalg.norm(within, 2))
    if np.linalg.norm(within - within.T, 2) >= 1e-2 * largest:
        return None
    # Where no probe could go, assume the worst.
    beyond = 0.0 if spanned.all() else largest * (np.eye(len(x)) - axes.T @ axes)
    hessian = axes.T @ within @ axes + beyond
    return np.asarray((hessian + hessian.T) / 2)


def _far_along(oracle: Oracle, x: Array, index: int) -> Array:
    """A point of the set that differs from x as much as it can in one coordinate."""
    axis = np.arange(len(x)) == index
    ends = oracle.vertex(1.0 * axis), oracle.vertex(-1.0 * axis)
    end = max(ends, key=lambda vertex: float(abs(vertex[index] - x[index])))
    return np.where(axis, end, x) if oracle.box else end
