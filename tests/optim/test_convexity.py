"""Whether a quadratic is convex does not depend on the units of its coordinates."""

import numpy as np
import pytest
import scipy.sparse as sparse

from wolfepack.common.errors import ProblemError
from wolfepack.optim.costs import convexity
from wolfepack.optim.costs.quadratic import Quadratic

FORMATS = [np.array, sparse.csr_array]


def in_units(Q, decades):
    units = 10.0 ** np.random.default_rng(0).uniform(-decades, decades, Q.shape[0])
    return Q * units[:, None] * units


def path(size, shift):
    """The Laplacian of a path, whose least eigenvalue is 0, with `shift` added to each."""
    degrees = np.r_[1, np.full(size - 2, 2.0), 1] + shift
    return sparse.diags_array([degrees, *-np.ones((2, size - 1))], offsets=[0, 1, -1])


@pytest.mark.parametrize("stored", FORMATS)
@pytest.mark.parametrize("unit", [1e-30, 1, 1e6, 1e30])
@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([[1, -1.5], [-1.5, 1]], "eigenvalue of -0.5 "),
        (np.eye(3) * 1.6 - 0.6, "eigenvalue of -0.2 "),
        ([[1, 0], [0, -1e-9]], r"Q\[2, 2\] is -1e-09"),
        ([[0, 1e-9], [1e-9, 1]], r"Q\[1, 1\] is 0, but"),
    ],
)
def test_an_indefinite_block_is_found_beside_any_unit(stored, unit, block, message):
    with pytest.raises(ProblemError, match=message):
        Quadratic(stored(sparse.block_diag([[[unit]], block]).toarray()))


@pytest.mark.parametrize("stored", FORMATS)
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize(("size", "rank"), [(3, 1), (40, 7), (300, 1), (300, 150)])
def test_a_singular_matrix_passes_despite_rounding(stored, precision, size, rank):
    random = np.random.default_rng(size)
    factor = random.normal(1, 1, (rank, size)) * 10.0 ** random.uniform(-8, 8, size)
    factor[:, 1] = 0
    Q = factor.astype(precision).T @ factor.astype(precision)
    value, _ = Quadratic(stored(Q))(x := 1 / np.abs(factor).max(axis=0).clip(1e-9))
    assert value == pytest.approx(np.sum((factor @ x) ** 2) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("size", "stored"), [(600, sparse.coo_array.toarray), (10_000, sparse.csr_array)]
)
def test_a_large_matrix_is_refused_for_a_slightly_negative_eigenvalue(size, stored):
    assert Quadratic(stored(in_units(path(size, 0).tocoo(), 6))).shape == (size,)
    with pytest.raises(ProblemError, match="not convex"):
        Quadratic(stored(in_units(path(size, -1e-5).tocoo(), 6)))


@pytest.mark.parametrize("stored", FORMATS)
def test_a_matrix_too_large_to_factor_is_searched(stored, monkeypatch):
    monkeypatch.setattr(convexity, "MAX_FACTORED", 50)
    star = np.eye(200)
    star[0, 1:] = star[1:, 0] = 199**-0.5  # Its least eigenvalue is 0.
    assert Quadratic(stored(in_units(star, 6))).shape == (200,)
    with pytest.raises(ProblemError, match=r"eigenvalue of -0\.25 "):
        Quadratic(stored(in_units(star - 0.2 * np.eye(200), 6)))
