"""Costs against their formulas, and their derivatives against finite differences."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.special import huber, log_expit

from wolfepack.common.errors import ProblemError
from wolfepack.common.limits import MAX_FULL_CURVATURE
from wolfepack.optim.costs.huber import Huber
from wolfepack.optim.costs.least_squares import LeastSquares
from wolfepack.optim.costs.logistic import Logistic
from wolfepack.optim.costs.quadratic import Quadratic
from wolfepack.optim.costs.squared_distance import SquaredDistance
from wolfepack.ratings.cost import MatrixCompletion

RNG = np.random.default_rng(0)
B = RNG.normal(size=30)
SIGNS = np.sign(B)
FORMATS = [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix]

TABLE_COSTS = {
    "least squares": (
        lambda A, **offset: LeastSquares(A, B, **offset),
        lambda predictions: (predictions - B) ** 2 / 2,
    ),
    "logistic": (
        lambda A, **offset: Logistic(A, SIGNS, **offset),
        lambda predictions: -log_expit(SIGNS * predictions),
    ),
    "huber": (
        lambda A, **offset: Huber(A, B, 0.7, **offset),
        lambda predictions: huber(0.7, predictions - B),
    ),
}


def table(columns):
    """A matrix with many zeros, an offset for its rows, and an x."""
    rng = np.random.default_rng(columns)
    A = rng.normal(size=(30, columns)) * (rng.random((30, columns)) < 0.4)
    return A, rng.normal(size=columns), rng.normal(size=columns) / columns**0.5


def differences(function, x):
    nudges = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    return np.array([(function(x + nudge) - function(x - nudge)) / 2e-6 for nudge in nudges])


def assert_matches(cost, formula, x):
    value, gradient = pickle.loads(pickle.dumps(cost))(x)
    assert cost.shape == gradient.shape == x.shape
    assert value == pytest.approx(formula(x), rel=1e-12)
    np.testing.assert_allclose(gradient.ravel(), differences(formula, x), atol=1e-7)


@pytest.mark.parametrize("kind", TABLE_COSTS)
@pytest.mark.parametrize("stored", FORMATS)
def test_a_table_cost_is_the_mean_of_its_loss(kind, stored):
    make, loss = TABLE_COSTS[kind]
    A, offset, x = table(5)
    assert make(stored(A)).rows == 30
    assert_matches(make(stored(A)), lambda x: loss(A @ x).mean(), x)
    assert_matches(make(stored(A), offset=offset), lambda x: loss((A - offset) @ x).mean(), x)


@pytest.mark.parametrize("kind", ["least squares", "logistic"])
@pytest.mark.parametrize("stored", FORMATS)
@pytest.mark.parametrize("columns", [5, MAX_FULL_CURVATURE + 1])
def test_curvature_is_the_hessian_or_its_diagonal(kind, stored, columns):
    A, offset, x = table(columns)
    cost = TABLE_COSTS[kind][0](stored(A), offset=offset)
    hessian = differences(lambda x: cost(x)[1], x)
    expected = hessian if columns == 5 else hessian.diagonal()
    np.testing.assert_allclose(cost.curvature(x), expected, atol=1e-7)


def test_hubers_curvature_reweights_the_outliers():
    cost = Huber([[1.0], [2.0]], [0.5, 8.0], threshold=2.0)
    np.testing.assert_allclose(cost.curvature(np.zeros(1)), [[(1 + 4 * 2 / 8) / 2]])


@pytest.mark.filterwarnings("error")
def test_huge_predictions_do_not_overflow():
    x = np.array([1e200])
    logistic = Logistic([[1.0], [1.0]], [0, 1])
    assert logistic(x) == (0.5e200, [0.5])
    assert logistic.curvature(x) == [[0]]
    assert Huber([[1.0]], [0.0])(x) == (1e200, [1.0])


@pytest.mark.parametrize(
    ("labels", "signs"),
    [
        ([2, 1, 2], [1, -1, 1]),
        (["benign", "malignant", "benign"], [-1, 1, -1]),
        ([True, False, False], [1, -1, -1]),
        ([0, 0, 0], [-1, -1, -1]),
        ([-1, -1, -1], [-1, -1, -1]),
        ([1.0, 1.0, 1.0], [1, 1, 1]),
    ],
)
def test_the_greater_label_is_the_positive_class(labels, signs):
    _, gradient = Logistic(np.eye(3), labels)(np.zeros(3))
    np.testing.assert_allclose(-6 * gradient, signs)


@pytest.mark.parametrize("stored", FORMATS)
def test_a_quadratic_uses_the_symmetric_part(stored):
    Q, c = np.array([[2.0, 3.0], [-1.0, 0.5]]), np.array([1.0, -2.0])
    cost, x = Quadratic(stored(Q), c), np.array([0.3, 0.8])
    assert_matches(cost, lambda x: x @ Q @ x / 2 + c @ x, x)
    np.testing.assert_array_equal(cost.curvature(x), [[2, 1], [1, 0.5]])


def test_a_large_quadratic_states_its_diagonal():
    diagonal = np.arange(500.0)
    cost = Quadratic(scipy.sparse.diags_array(diagonal))
    np.testing.assert_array_equal(cost.curvature(np.zeros(500)), diagonal)


def test_a_zero_quadratic_is_a_linear_cost():
    assert Quadratic(np.zeros((2, 2)), [1, 2])(np.ones(2))[0] == 3


def test_squared_distance_takes_a_matrix():
    center, x = np.arange(12.0).reshape(2, 2, 3) / 10
    assert_matches(SquaredDistance(center), lambda x: ((x - center) ** 2).sum() / 2, x)


def test_matrix_completion_counts_a_repeated_entry_each_time():
    rows, columns, values = [0, 1, 1, 0], [2, 0, 0, 1], [4, 0, 3, 5]
    assert_matches(
        MatrixCompletion((2, 3), rows, columns, values),
        lambda x: np.mean((x[rows, columns] - values) ** 2) / 2,
        np.arange(6.0).reshape(2, 3),
    )


HOLED = np.array([[1, 2], [np.nan, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LeastSquares(HOLED, [1, 2]), r"A\[1, 0\] is NaN"),
        (lambda: LeastSquares(scipy.sparse.csc_array(HOLED), [1, 2]), r"A\[1, 0\] is NaN"),
        (lambda: LeastSquares(np.eye(2), [1, np.inf]), r"b\[1\] is inf"),
        (lambda: LeastSquares(np.eye(2), [1, 2, 3]), "each row of A, 2 in all"),
        (lambda: LeastSquares(np.eye(2), [1, 2], offset=[1]), "each column of A"),
        (lambda: LeastSquares([1, 2], [1, 2]), "rows and columns"),
        (lambda: LeastSquares([[1, 2], [3]], [1, 2]), "real numbers"),
        (lambda: LeastSquares(1j * np.eye(2), [1, 2]), "complex"),
        (lambda: LeastSquares(np.zeros((0, 2)), []), "no rows"),
        (lambda: LeastSquares(np.eye(2), [1, 2])(np.zeros(3)), r"shape \(2,\), not \(3,\)"),
        (lambda: Huber(np.eye(2), [1, 2], 0), "threshold"),
        (lambda: Logistic(np.eye(3), [1, 2, 3]), "3 labels"),
        (lambda: Logistic(np.eye(2), [2, 2])(np.zeros(2)), "only the label 2"),
        (lambda: Logistic(np.eye(2), [1, np.nan]), r"y\[1\] is NaN"),
        (lambda: Logistic(np.eye(2), ["yes", None]), "missing label"),
        (lambda: SquaredDistance([0, np.nan]), r"center\[1\] is NaN"),
        (lambda: SquaredDistance([0])(np.zeros(2)), "takes an x of shape"),
        (lambda: Quadratic(np.ones((2, 3))), "square"),
        (lambda: Quadratic([[1, 2], [2, 1]]), "eigenvalue of -1 .* not convex"),
        (lambda: MatrixCompletion((2, 2), [0, 2], [0, 0], [1, 1]), r"rows\[1\] is 2"),
        (lambda: MatrixCompletion((2, 2), [0], [-1], [1]), r"columns\[0\] is -1"),
        (lambda: MatrixCompletion((2, 2), [0], [0, 1], [1]), "each value"),
        (lambda: MatrixCompletion((2, 2), [], [], []), "no entries"),
        (lambda: MatrixCompletion((10**6, 10**6), [0], [0], [1]), "the limit is"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(make, message):
    with pytest.raises(ProblemError, match=message):
        make()
