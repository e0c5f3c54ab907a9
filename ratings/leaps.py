"""Leaps for matrix completion in a nuclear-norm ball, with no array of the matrix's size.

The point is held as factors, and the gradient on the observed entries. The leaps are Nesterov's
accelerated projected gradient. The gradient is affine, so two audits give it at any point on their
line; and the projection is taken in a subspace that one power iteration a leap keeps up to date.
"""

import numpy as np

from ..common.arrays import Array, LowRank
from ..common.lanczos import generic_vector
from ..optim.sets.simplex import onto_simplex
from ..solvers.samples import Sample
from .observed_ball import ObservedBall

SPARE_COLUMNS = 5


class CompletionLeaps:
    """Its samples hold only the observed entries, and its points have the shorter side first."""

    def __init__(self, ball: ObservedBall) -> None:
        self.ball = ball
        self.known: list[tuple[LowRank, Sample]] = []  # the last two audits
        self.stiffness = 0.0  # the largest curvature at any entry
        self.streak = 0
        self.basis = np.zeros((len(ball.top), 0))
        self.drawn = 0  # the fresh columns so far

    def learn(self, x: LowRank, sample: Sample) -> None:
        x = LowRank(x.right, x.left) if self.ball.is_tall else x
        if self.known:
            before = self.known[-1][1]
            move = sample.x - before.x
            turn = sample.gradient - before.gradient
            is_telling = np.abs(move) > 1e-6 * np.abs(sample.x).max()
            curvatures = turn[is_telling] / move[is_telling]
            self.stiffness = max(self.stiffness, float(curvatures.max(initial=0.0)))
            has_risen = (sample.gradient + before.gradient) @ move > 1e-15 * sample.value
            self.streak = 0 if has_risen else self.streak + 1
        else:  # A mean of the curvatures, since each entry's cost is a square.
            self.stiffness = float(sample.gradient @ sample.gradient) / (2 * sample.value or 1.0)
        if x.left.shape[1] > self.basis.shape[1]:  # The point is none of ours, as after a restart.
            self.basis = x.left
        self.known = [*self.known[-1:], (x, sample)]

    def propose(self) -> LowRank:
        (old, before), (new, now) = self.known[0], self.known[-1]
        momentum = max(self.streak - 1, 0) / (self.streak + 2)
        gradient = now.gradient + momentum * (now.gradient - before.gradient)
        step = self.ball.wide(gradient / -(self.stiffness or 1.0))
        terms = (1 + momentum, new), (-momentum, old)

        def across(basis: Array) -> Array:
            """The target's transpose, times a basis of the shorter side."""
            product: Array = step.T @ basis
            for share, x in terms:
                product += x.right @ (share * x.left.T @ basis)
            return product

        # The oracle's answer is among the columns, so no direction of descent stays unseen.
        lacking = max(0, new.left.shape[1] + SPARE_COLUMNS - 1 - self.basis.shape[1])
        fresh = [generic_vector(len(self.basis), self.drawn + k + 1) for k in range(lacking)]
        self.drawn += lacking
        long = across(np.linalg.qr(np.column_stack([self.basis, self.ball.top, *fresh]))[0])
        turned = step @ long + sum(x.left @ (share * x.right.T @ long) for share, x in terms)
        basis = np.linalg.qr(turned)[0]
        long = across(basis)
        axes = np.linalg.eigh(long.T @ long)[1][:, ::-1].copy()
        basis, long = basis @ axes, long @ axes
        values = lengths = np.sqrt(np.einsum("ij,ij->j", long, long))
        if values.sum() > self.ball.radius:
            values = onto_simplex(values, self.ball.radius)
        kept = values > 1e-14 * values.max()
        self.basis = basis[:, : np.count_nonzero(kept) + SPARE_COLUMNS - 1]
        # The nuclear norm is at most the sum of the columns' lengths, whatever the rounding.
        short = basis.compress(kept, 1) * values[kept]
        long = long.compress(kept, 1) / lengths[kept]
        return LowRank(long, short) if self.ball.is_tall else LowRank(short, long)
