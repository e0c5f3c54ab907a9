"""Leaps by Newton's method, with the best Hessian that is worth its price.

Invariant: `base` is the best point that it has been told of. A leap goes from there to the model's
minimizer; if that proves no better, or outside a cost's domain, the next goes part of the way.
"""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Array, Indices
from ...common.limits import MAX_HESSIAN
from ...optim.checked import Oracle, is_finite
from ..samples import CurvatureRequest, Sample
from .minimizer import Minimizer
from .model import TINY, Dense, Hessian, Model, Secants, Updated, lies_in

AUDIT_SIDE = 200  # A Hessian of this side costs about as much as the rest of an audit.
MAX_WORKING_SET, MAX_PROBED = 1200, 400
PROBES_PER_AUDIT = 4
MAX_CALLS = 1000  # of the oracle or the projection, in one leap


@dataclass(frozen=True)
class Curvature:
    """One number, a diagonal, or a matrix that covers `coordinates` or else all."""

    entries: Array
    coordinates: Indices | None = None

    def times(self, move: Array) -> Array:
        if self.entries.ndim == 1:
            return self.entries * move
        index = slice(None) if self.coordinates is None else self.coordinates
        product = np.zeros(len(move))
        product[index] = self.entries @ move[index]
        return product

    def diagonal(self, size: int) -> Array:
        """With 0 where it is not known."""
        if self.entries.ndim == 1:
            return np.broadcast_to(self.entries, size)
        index = slice(None) if self.coordinates is None else self.coordinates
        diagonal = np.zeros(size)
        diagonal[index] = self.entries.diagonal()
        return diagonal


class NewtonLeaps:
    def __init__(self, oracle: Oracle, method: str) -> None:
        self.oracle, self.method = oracle, method
        self.secants = Secants(oracle.size)
        self.base: Sample | None = None
        self.curvature = Curvature(np.zeros(1))
        self.is_stated = True  # whether the costs state their curvature, as far as we know
        self.age = 0  # the audits since there last was a matrix
        self.shorter: Array | None = None  # the next candidate, after one that failed
        self.failures = 0
        self.promise = 0.0  # the change in the objective that the last model foretold
        # A user's oracle may be the dearest part of all, so the model has to earn its calls.
        self.calls = MAX_CALLS if oracle.is_built_in else 0

    @cached_property
    def minimizer(self) -> Minimizer:
        """Made when needed, since it holds arrays of x's size and x may be held as factors."""
        return Minimizer(self.oracle, self.method)

    def within(self, oracle: Oracle) -> "NewtonLeaps":
        """The same leaps in another set, which must hold `base`."""
        other = NewtonLeaps(oracle, self.method)
        other.secants, other.curvature, other.age = self.secants, self.curvature, self.age
        other.base = self.base and replace(self.base, vertex=oracle.vertex(self.base.gradient))
        return other

    def request(self, x: Array, guess: Array | None) -> CurvatureRequest | None:
        """What the audit of x is to find out. `guess` stands in for the first gradient."""
        size, base = self.oracle.size, self.base
        if not self.is_stated:
            is_due = size <= MAX_PROBED and self.age >= max(3, size / PROBES_PER_AUDIT)
            return CurvatureRequest(size, True) if is_due else None
        # Without a matrix we pay in audits, so we buy one when those have added up to its price.
        side = AUDIT_SIDE * (1 if self.oracle.is_exact else 3)  # An inexact oracle is a slow one.
        probes, price = int(base is None), (size / side) ** 2
        point, gradient = (base.x, base.gradient) if base else (x, guess)
        if price >= 2 and gradient is not None:
            chosen = self.minimizer.working_set(x, point, gradient)
            if chosen is not None and len(chosen) <= MAX_WORKING_SET:
                return CurvatureRequest(probes, True, chosen)
        if size <= MAX_HESSIAN and self.age + 2 > price:
            return CurvatureRequest(probes, True)
        return None if self.curvature.entries.shape == (size, size) else CurvatureRequest(probes)

    def learn(self, sample: Sample, request: CurvatureRequest | None) -> None:
        base, before, self.age = self.base, self.curvature, self.age + 1
        if not sample.is_relaxed:
            self.minimizer.active_sets.remember(sample.vertex)
        if request and sample.curvature is None:
            self.is_stated = False
        if base and (share := _shortening(base, sample)) is not None:
            return self._step_back(sample.x, share)
        self.base, self.shorter, self.failures = sample, None, 0
        if request and sample.curvature is not None:
            self._adopt(sample.curvature, request)
        if base and (move := sample.x - base.x).any():
            self._check_promise(sample.value - base.value)
            turn, after = sample.gradient - base.gradient, self.curvature
            is_exact = _is_between(turn, before.times(move), after.times(move), move)
            if after is not before and (is_exact or not self.is_stated):
                self.secants.pairs.clear()
            else:
                self.secants.add(move, turn)
        return None

    def learn_outside(self, x: Array) -> None:
        """Some cost is infinite at x. Often that is only just so, on the boundary of the set."""
        self._step_back(x, 0.5**self.failures if self.failures else 0.9)

    def propose(self, affordable_calls: int) -> Array:
        base, chosen = self.base, self.curvature.coordinates
        assert base
        if self.shorter is not None:
            return self.shorter
        x = base.x.copy()
        if chosen is not None and not lies_in(x, chosen):
            return x  # Steps have moved it, and its audit will bring a Hessian that fits.
        index = np.arange(len(x)) if chosen is None else chosen
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            hessian = self.secants.applied_to(self._hessian(base, index), chosen)
            model = Model(x[index], base.gradient[index], hessian)
            accuracy = 0.1 if self.secants.pairs else 1e-3
            calls = min(self.calls, affordable_calls)
            if is_finite(z := self.minimizer(model, index, base.gap, accuracy, calls)):
                x[index], self.promise = z, model.value(z)
        return x

    def _adopt(self, entries: Array, request: CurvatureRequest) -> None:
        if entries.ndim == 2:
            self.curvature = Curvature(entries, request.coordinates)
        elif self.is_stated:
            self.curvature = Curvature(entries)
        if entries.ndim == 2 or not self.is_stated:  # Probes were paid for, even if in vain.
            self.age = 0

    def _step_back(self, x: Array, share: float) -> None:
        assert self.base
        self.shorter = self.oracle.between(self.base.x, x, share)
        self.failures, self.promise = self.failures + 1, 0.0
        if self.failures == 3:
            self.secants.pairs.clear()

    def _check_promise(self, change: float) -> None:
        if not self.oracle.is_built_in:
            is_kept = abs(change - self.promise) <= 0.01 * abs(self.promise)
            self.calls = min(2 * self.calls + 1, MAX_CALLS) if is_kept else self.calls // 2

    def _hessian(self, base: Sample, index: Indices) -> Hessian:
        """Where the costs are flat it has a curvature at which a leap would still cross the set."""
        reach = float(np.abs(base.vertex - base.x).max()) or 1.0
        entries = self.curvature.entries
        slopes = np.abs(base.gradient[index])
        is_flat = (entries.diagonal() if entries.ndim == 2 else entries) <= 0
        slopes = np.maximum(slopes, is_flat * (base.gap / reach + 1e-100))
        floor = np.maximum(1e-9 * slopes / reach, TINY)
        if entries.ndim == 2:
            return Dense.definite(entries, floor)
        return Updated.of(np.maximum(entries, floor))


def _shortening(base: Sample, trial: Sample) -> float | None:
    """None if the trial is no worse than the base; else the share of the way to try next."""
    move, rise = trial.x - base.x, trial.value - base.value
    slope = float(base.gradient @ move)
    end_slope = float(trial.gradient @ move)
    # Near the optimum the values stop resolving progress long before the slopes do.
    noise = 1e-13 * (abs(base.value) + float(np.abs(base.gradient) @ np.abs(base.x)))
    if rise <= noise or end_slope <= 0:
        return None
    return min(0.5, max(0.1, -slope / (2 * (rise - slope)))) if slope < 0 else 0.1


def _is_between(turn: Array, before: Array, after: Array, move: Array) -> bool:
    """Whether the gradient changed as the curvatures at the two ends of a move say it should."""
    error = turn - turn.clip(np.minimum(before, after), np.maximum(before, after))
    return bool(np.abs(error) @ np.abs(move) <= 0.03 * (np.abs(turn) @ np.abs(move)))
