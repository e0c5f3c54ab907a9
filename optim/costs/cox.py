"""Cox's proportional hazards, with Efron's rule for ties.

One cost is one stratum: its rows are compared only with each other. At a time with d tied events,
the partial likelihood has d *terms*. Term k divides by the hazards of all rows at risk, in which
the tied rows count with the share 1 − k/d, since k of them would have failed already.
"""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ...common.arrays import Array, Indices
from ..arguments import is_sparse
from .risk_sets import RiskSets, sums_at
from .table import TableCost

MOST_REPEATS = 1_000_000  # the terms that weights may add
SMALLEST_SUM = 1e-280  # of hazards, beside the greatest. Below it, digits are lost.
CANCELLED = 1e-12  # A variance this small beside the mean square is only rounding error.


class Cox(TableCost):
    """−log(partial likelihood) / rows. A row is at risk after its `start`, up to its `time`.

    `events` is 1 where the row ends in an event, and 0 where it is censored. A row of weight 2
    counts as two rows, in ties too.
    """

    target = "events"
    effect = "hazard ratio"
    steepness = 2**0.5  # Only differences of two predictions matter.

    def __init__(
        self,
        A: Any,
        events: Array,
        time: Array,
        start: Array | None = None,
        *,
        offset: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        start = np.zeros(len(time)) if start is None else start
        each = np.ones(len(time)) if weights is None else weights
        self._follow_up = np.array([start, time, each])
        super().__init__(A, events, offset=offset, weights=weights)

    def of_rows(self, rows: Indices) -> Self:
        """Those rows as a stratum of their own."""
        part = super().of_rows(rows)
        part._follow_up = self._follow_up[:, rows]
        vars(part).pop("_terms", None)
        return part

    @staticmethod
    def inverse_link(predictions: Array) -> Array:
        return np.exp(predictions)

    def hessian_block(self, x: Array, coordinates: Indices) -> Array:
        """The sum over the terms of the covariance of the rows at risk, weighted by hazard."""
        squares, terms = super().hessian_block(x, coordinates), self._terms
        hazards = _Hazards(terms, self._predictions(x))
        means = np.array([hazards.means(self._column(j)) for j in coordinates])
        means *= np.sqrt(terms.weights * self.share / (terms.row_weights.sum() or 1.0))
        hessian = squares - means @ means.T
        varies = hessian.diagonal() > CANCELLED * squares.diagonal()
        return np.asarray(hessian * np.outer(varies, varies))

    def gradient_products(self, x: Array) -> Array:
        """A row's gradient includes its part in the others' risk sets, as Lin and Wei have it."""
        hazards = _Hazards(self._terms, self._predictions(x))
        slopes = hazards.accrued(1.0) - self._targets
        gradients = np.empty((len(x), self.rows))
        for j in range(len(x)):
            means = hazards.means(column := self._column(j))
            gradients[j] = slopes * column + self._terms.at_events(means) - hazards.accrued(means)
        gradients *= np.sqrt(self._shares)
        return gradients @ gradients.T

    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        hazards = _Hazards(self._terms, predictions)
        if not hazards.sums.min(initial=1.0) > SMALLEST_SUM:
            return np.full(self.rows, np.inf), np.zeros(self.rows)
        losses = self._terms.at_events(np.log(hazards.sums))
        losses -= self._targets * (predictions - hazards.greatest)
        return losses, hazards.accrued(1.0) - self._targets

    def _second_derivatives(self, predictions: Array) -> Array:
        return _Hazards(self._terms, predictions).accrued(1.0)

    def _errors(self, predictions: Array) -> Array:
        """A hazard foretells no target, so a fit is scored against the loss with equal hazards."""
        return self._loss(np.zeros(self.rows))[0]

    def _least_losses(self) -> Array:
        """Those where the tied rows have all the hazard, in equal parts."""
        terms = self._terms
        return terms.at_events(np.log(terms.remaining * terms.tied[terms.times]))

    def _column(self, index: int) -> Array:
        if not is_sparse(self._table):
            return np.asarray(self._table[:, index])
        centre = 0.0 if self._offset is None else self._offset[index]
        return np.asarray(self._table[:, [index]].toarray().ravel() - centre)

    @cached_property
    def _terms(self) -> "_Terms":
        return _Terms(self._targets, *self._follow_up)


class _Terms:
    """All that does not depend on x. Times are those of the events, numbered in their order."""

    def __init__(self, events: Array, start: Array, time: Array, weights: Array) -> None:
        self.row_weights, self.failed = weights, np.flatnonzero(events)
        times, self.failed_at = np.unique(time[self.failed], return_inverse=True)
        first, end = np.searchsorted(times, [start, time], "right")
        self.is_ever_at_risk = first < end
        self.survivors = RiskSets(first, end - (events > 0), len(times))
        self.tied = self.of_failed(weights)
        repeats = weights.round().clip(1, 1 + MOST_REPEATS // max(len(self.failed), 1))
        counts = self.of_failed(repeats).astype(np.intp)
        # Of each term: its time, its weight, and the share with which the tied rows count in it.
        self.times = np.repeat(np.arange(len(times)), counts)
        self.weights = (self.tied / counts)[self.times]
        self.remaining = (counts.cumsum()[self.times] - np.arange(counts.sum())) / counts[
            self.times
        ]

    def of_failed(self, by_row: Array) -> Array:
        """For each time, the sum over the rows that fail then."""
        return sums_at(self.failed_at, by_row[self.failed])

    def at_events(self, by_term: Array) -> Array:
        """For each row, the mean over the terms of its event; 0 if it is censored."""
        by_row = np.zeros(len(self.row_weights))
        means = sums_at(self.times, self.weights * by_term) / self.tied
        by_row[self.failed] = means[self.failed_at]
        return by_row


class _Hazards:
    """Those of the rows at some x, beside the greatest; and their `sums` for each term."""

    def __init__(self, terms: _Terms, predictions: Array) -> None:
        self.terms = terms
        self.greatest = predictions[terms.is_ever_at_risk].max(initial=predictions.min())
        self.hazards = np.exp(np.minimum(predictions - self.greatest, 0.0))
        self.weighted = self.hazards * terms.row_weights
        self.sums = self._by_term(self.weighted)

    def means(self, column: Array) -> Array:
        """For each term, the mean of the column over the rows at risk, weighted by hazard."""
        return self._by_term(self.weighted * column) / self.sums

    def accrued(self, by_term: Array | float) -> Array:
        """For each row, the sum over the terms of the value times the row's chance of that event.

        With values of 1, that is the number of events which the row is expected to have had.
        """
        terms = self.terms
        steps = terms.weights * by_term / self.sums
        by_row = terms.survivors.totals(sums_at(terms.times, steps))
        by_row[terms.failed] += sums_at(terms.times, terms.remaining * steps)[terms.failed_at]
        return np.asarray(self.hazards * by_row)

    def _by_term(self, by_row: Array) -> Array:
        terms = self.terms
        survivors, failed = terms.survivors.sums(by_row), terms.of_failed(by_row)
        return np.asarray(survivors[terms.times] + terms.remaining * failed[terms.times])
