"""Cox's cost, against its definition written out term by term."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp

from wolfepack.optim.costs.cox import Cox
from wolfepack.optim.costs.risk_sets import RiskSets

X = np.array([0.4, -0.8, 0.2])


def follow_up(rows=40):
    chance = np.random.default_rng(1)
    start = chance.integers(0, 6, rows) * 1.0
    time = start + chance.integers(1, 6, rows)
    return chance.normal(size=(rows, 3)), 1.0 * (chance.random(rows) < 0.7), time, start


def efron(x, A, events, time, start, weights=None):
    """The sum of the losses. Tied rows share their mean weight, as in R's survival package."""
    scores, total = A @ x, 0.0
    weights = np.ones(len(A)) if weights is None else weights
    for now in np.unique(time[events > 0]):
        at_risk, tied = (start < now) & (now <= time), (time == now) & (events > 0)
        for k in range(tied.sum()):
            shares = weights * (1 - tied * k / tied.sum())
            total += weights[tied].mean() * logsumexp(scores[at_risk], b=shares[at_risk])
        total -= weights[tied] @ scores[tied]
    return total


def slopes(function, x, step=1e-5):
    moves = step * np.eye(len(x))
    return np.array([function(x + move) - function(x - move) for move in moves]) / (2 * step)


@pytest.mark.parametrize("times", [0, 1, 2, 7, 8, 9])
def test_risk_sets_hold_every_span_of_times(times):
    first, end = np.triu_indices(times + 1)
    is_at_risk = (first[:, None] <= np.arange(times)) & (np.arange(times) < end[:, None])
    sets, by_row, by_time = (
        RiskSets(first, end, times),
        2.0 ** np.arange(len(end)) % 97,
        3.0 ** np.arange(times),
    )
    assert sets.sums(by_row).tolist() == (by_row @ is_at_risk).tolist()
    assert sets.totals(by_time).tolist() == (is_at_risk @ by_time).tolist()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_value_and_its_derivatives(form):
    A, *rest = data = follow_up()
    cost = Cox(form(A), *rest, offset=np.array([5.0, 0, -1]))
    value, gradient = cost(X)
    assert value == pytest.approx(efron(X, *data) / 40, rel=1e-12)
    np.testing.assert_allclose(gradient, slopes(lambda x: efron(x, *data) / 40, X), atol=1e-8)
    np.testing.assert_allclose(cost.curvature(X), slopes(lambda x: cost(x)[1], X), atol=1e-8)


def test_a_rows_gradient_is_how_the_whole_gradient_changes_with_its_weight():
    data = follow_up(20)

    def gradient(weights):
        return slopes(lambda x: efron(x, *data, weights), X, 1e-4)

    rows = slopes(gradient, np.ones(20), 1e-3)
    np.testing.assert_allclose(Cox(*data).gradient_products(X), rows.T @ rows / 20, atol=1e-5)


def test_a_part_is_a_stratum_of_its_own_and_weights_repeat_rows():
    data, counts = follow_up(), np.arange(40) % 4
    cost = Cox(*data, weights=1.0 * counts)
    repeated = Cox(*(np.repeat(part, counts, axis=0) for part in data))
    assert cost(X)[0] == pytest.approx(repeated(X)[0], rel=1e-12)
    np.testing.assert_allclose(cost.gradient_products(X), repeated.gradient_products(X))
    whole = Cox(*data)
    whole(X)  # Its risk sets must not pass to the part.
    expected = efron(X, *(part[:25] for part in data)) / 40
    assert whole.of_rows(np.arange(25))(X)[0] == pytest.approx(expected, rel=1e-12)


def test_a_great_hazard_that_enters_late_leaves_the_earlier_risk_sets_exact():
    A, *rest = data = follow_up()
    A[rest[2].argmax(), 0] = 500.0
    assert Cox(*data)(X)[0] == pytest.approx(efron(X, *data) / 40, rel=1e-12)


def test_a_site_with_no_events_adds_nothing():
    A, events, time, start = follow_up()
    cost = Cox(A, 0 * events, time, start)
    assert cost(X)[0] == cost.floor == 0
    assert not (cost(X)[1].any() or cost.curvature(X).any() or cost.gradient_products(X).any())
