"""A model's minimizer when some coordinates also lie in l2 balls.

A ball's multiplier adds to the curvature on its coordinates. Newton's method finds the multipliers
at which the minimizer within the other limits is on each ball, or inside it with a multiplier of 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Indices
from .faces import Budget, Faces, Limits
from .model import Model

MAX_ROUNDS = 40


@dataclass(frozen=True)
class Ball:
    coordinates: Indices
    radius: float


def minimize_within(
    limits: Limits, balls: Sequence[Ball], model: Model, start: Array, budget: Budget
) -> Array:
    """`start` must be feasible."""
    if not balls:
        return Faces(limits, model, budget).minimize(start).z
    members = np.zeros((len(balls), len(start)))
    for row, ball in zip(members, balls, strict=True):
        row[ball.coordinates] = 1.0
    radii, z = np.array([ball.radius for ball in balls]), start
    # At the optimum the gradient is a multiple of x, so near it this is a close guess.
    is_on = members @ z**2 > (0.999 * radii) ** 2
    multipliers = is_on * (members @ (-model.slope(z) * z)).clip(min=0) / radii**2
    for turn in range(MAX_ROUNDS):
        shift = multipliers @ members
        shifted = Model(model.x, model.gradient + shift * model.x, model.hessian.shifted(shift))
        faces = Faces(limits, shifted, budget)
        face = faces.minimize(start)
        z, norms = face.z, np.sqrt(members @ face.z**2)
        binds = ((multipliers > 0) | (norms > radii)) & (norms > 0)
        excess = (norms / radii - 1)[binds]
        if np.abs(excess).max(initial=0.0) < (1e-14 if turn < 8 else 1e-9):  # Rounding has its say.
            break
        if budget.left <= 0:
            break
        normals = members[binds] * z
        responses = [faces.newton(face, normal, 0 * limits.totals) for normal in normals]
        change = np.linalg.solve(normals @ np.transpose(responses), excess * norms[binds] ** 2)
        # At 0 a singular model throws the point far away, so that is tried only now and then.
        least = multipliers[binds] * (0.01 if turn % 4 else 0.0)
        multipliers[binds] = np.maximum(multipliers[binds] + change, least)
    return np.asarray(z / (1 + (norms / radii - 1).clip(min=0) @ members))
