"""Measuring a cost's curvature by differences of its gradient, without leaving the set."""

import numpy as np

from ...common.limits import MAX_FULL_CURVATURE
from ..base import Array
from ..checked import LocalCost, Oracle


def measure_curvature(cost: LocalCost, x: Array, gradient: Array, probes: int) -> Array:
    """The Hessian at x in one of `metric`'s flat forms, for at most about `probes` evaluations."""
    curvature = cost.stated_curvature(x)
    if curvature is None and 1 < len(x) <= min(probes, MAX_FULL_CURVATURE):
        curvature = _in_full(cost, x, gradient)
    return np.array([_in_one_number(cost, x, gradient)]) if curvature is None else curvature


def _in_one_number(cost: LocalCost, x: Array, gradient: Array) -> float:
    oracle = cost.oracle
    end = oracle.vertex(gradient)
    if (end == x).all():
        end = oracle.vertex(-gradient)
    if (end == x).all():
        return 0.0
    probe = oracle.between(x, end, 1e-4)
    turn = cost(probe)[1] - gradient
    if (bend := float(turn @ (probe - x))) > 0:
        return float(turn @ turn) / bend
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
    hessian: Array = axes.T @ within @ axes + beyond
    return hessian.ravel()


def _far_along(oracle: Oracle, x: Array, index: int) -> Array:
    """A point of the set that differs from x as much as it can in one coordinate."""
    axis = np.arange(len(x)) == index
    ends = oracle.vertex(1.0 * axis), oracle.vertex(-1.0 * axis)
    end = max(ends, key=lambda vertex: float(abs(vertex[index] - x[index])))
    return np.where(axis, end, x) if oracle.box else end
