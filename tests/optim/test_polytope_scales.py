"""Polytopes whose numbers differ hugely in size, held against exact arithmetic."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from highspy import Highs

from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.polytope.linear_program import LinearProgram, Proposal
from wolfepack.optim.sets.polytope.polytope import Polytope


def exact(numbers):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(numbers, dtype=float))


def solved(rows):
    """The solution of a square system whose last column is the right-hand side, if it has one."""
    rows = rows.copy()
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i, k]), None)
        if pivot is None:
            return None
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        for i in range(len(rows)):
            if i != k and rows[i, k]:
                rows[i] -= rows[i, k] * rows[k]
    return rows[:, -1]


def faces_of(A_ub, b_ub, A_eq, b_eq, lower, upper):
    """Every constraint as a row (a, b) that says a·x ≤ b."""
    eye = np.eye(len(lower))
    rows = np.c_[np.vstack([A_ub, A_eq, -A_eq, eye, -eye]), np.r_[b_ub, b_eq, -b_eq, upper, -lower]]
    return exact(rows[np.isfinite(rows[:, -1])])


def vertices_of(faces):
    points = (solved(np.array(rows)) for rows in combinations(faces, faces.shape[1] - 1))
    return [x for x in points if x is not None and (faces[:, :-1] @ x <= faces[:, -1]).all()]


def worst_breach(faces, x):
    """The largest share of its own terms by which x breaks a constraint."""
    terms = faces * np.append(exact(x), -1)
    return max(sum(row) / (sum(abs(row)) or 1) for row in terms)


def random_polytope(rng, n):
    """The arguments of a polytope that is bounded and not empty, and its columns' units."""
    units = 10.0 ** rng.integers(-8, 13, n)
    inside = rng.uniform(0.1, 0.9, n) * (rng.random(n) < 0.7)
    lower, upper = -rng.integers(0, 2, n) * 1.0, np.ones(n)
    rows = rng.normal(size=(3, n)) * (rng.random((3, n)) < 0.75)
    rows *= np.where(rng.random((3, n)) < 0.25, 10.0 ** rng.integers(6, 16, (3, n)), 1)
    sides = rows @ inside + rng.choice([0.1, 1, 1, 1e25], 3) + 1e-6 * np.abs(rows) @ inside
    equations = rows[: int(rng.random() < 0.4 and inside.all())]
    rows, sides = rows[len(equations) :], sides[len(equations) :]
    # Some columns are held only by rows, with bounds that are huge or absent.
    for j in np.flatnonzero(rng.random(n) < 0.4):
        rows = np.vstack([rows, np.eye(n)[j], -np.eye(n)[j]])
        sides = np.append(sides, [upper[j], -lower[j]])
        lower[j], upper[j] = rng.choice([1e9, 1e20, 1e30, np.inf], 2) * [-1, 1]
    scales = 10.0 ** rng.integers(-8, 9, len(rows))
    A_ub, b_ub = rows * scales[:, None] / units, sides * scales
    return (A_ub, b_ub, equations / units, equations @ inside, lower * units, upper * units), units


def check_against_fractions(seed, n):
    rng = np.random.default_rng(seed)
    arguments, units = random_polytope(rng, n)
    polytope, faces = Polytope(*arguments), faces_of(*arguments)
    corners, found = vertices_of(faces), []
    for turn in range(8):
        direction = rng.normal(size=n) / (units if turn % 2 else 1) * (rng.random(n) < 0.8)
        best = min(corners, key=lambda corner: exact(direction) @ corner)
        least, vertex = exact(direction) @ best, polytope.lmo(direction)
        widths = np.abs(direction) * units
        size = np.abs(direction) @ np.abs(vertex) + 1e-3 * min(widths[widths > 0], default=0)
        assert worst_breach(faces, vertex) <= 1e-10
        assert direction @ vertex - least <= 1e-9 * size
        bound = Fraction(polytope.lower_bound(direction))
        assert -1e-15 * abs(least) <= least - bound <= 1e-9 * size
        found.append(vertex)
    for weights in [*np.eye(8), *rng.dirichlet(np.full(8, 0.2), 8)]:
        assert polytope.contains(weights @ found)
    assert all(polytope.contains((a + b) / 2) for a, b in combinations(found, 2))


@pytest.mark.parametrize("seed", range(30))
def test_random_polytopes_agree_with_exact_arithmetic(seed):
    check_against_fractions(seed, 2 + seed % 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 330))
def test_more_random_polytopes_agree_with_exact_arithmetic(seed):
    check_against_fractions(seed, 2 + seed % 3)


@pytest.mark.parametrize("big", [1e9, 1e12, 1e15, 1e25])
@pytest.mark.parametrize("floor", [0, -1])
def test_a_big_m_row_holds_where_its_large_term_is_zero(big, floor):
    polytope = Polytope([[1, big]], [1], lower=[0, floor], upper=[5, 1])
    assert polytope.contains([1, 0])
    assert not polytope.contains([1.0001, 0])
    vertex = polytope.lmo(np.array([-1, -big / 2]))
    np.testing.assert_allclose(vertex, [5, -4 / big] if floor else [1, 0], rtol=1e-12)


@pytest.mark.parametrize("big", [1e9, 1e15, 1e25])
def test_a_switch_opens_just_enough(big):
    polytope = Polytope([[1, -big]], [0], lower=0, upper=[5, 1])
    np.testing.assert_allclose(polytope.lmo(np.array([-1.0, 1])), [5, 5 / big], rtol=1e-12)
    assert polytope.lower_bound(np.array([-1, big / 2])) == pytest.approx(-2.5, rel=1e-10)
    assert polytope.lmo(np.array([-1, 2 * big])).tolist() == [0, 0]
    assert not polytope.contains([5, 0])


def test_the_slack_of_a_bound_does_not_excuse_a_row():
    polytope = Polytope([[1, 1e20, -1e20]], [1], lower=0, upper=[5, 1, 1])
    assert polytope.contains([1, -1e-17, 0])
    assert not polytope.contains([5, -1e-17, 0])
    assert not polytope.contains([1, -1e-9, 0])


def test_a_mean_of_vertices_is_contained_where_their_terms_cancel():
    polytope = Polytope(A_eq=[[0.1, 0.7, -0.3]], b_eq=[0], lower=-1, upper=1)
    vertices = np.array([polytope.lmo(sign * np.array([1.0, 2, 3])) for sign in (1, -1)])
    assert polytope.contains(vertices.mean(axis=0) + np.array([0, 1e-16, 0]))
    assert not polytope.contains([0, 1e-10, 0])


@pytest.mark.parametrize("huge", [1e15, 1e20, 1e30, 1e300])
def test_a_huge_bound_is_a_number_like_any_other(huge):
    idle = Polytope([[1, 1], [1, -1]], [1, huge], lower=0, upper=huge)
    assert idle.lower_bound(np.array([-0.3, -0.7])) == pytest.approx(-0.7, rel=1e-14)
    reached = Polytope([[1, -1]], [0], lower=[1e-8, 0], upper=[1, huge])
    assert reached.lmo(np.array([1.0, -1])).tolist() == [1e-8, huge]
    assert reached.lmo(np.array([1.0, 1])).tolist() == [1e-8, 1e-8]
    assert not reached.contains([1e-8, 0])


def test_rows_that_agree_only_up_to_rounding_leave_the_set_whole(monkeypatch):
    monkeypatch.setattr(LinearProgram, "propose", lambda *_: None)
    sums = Polytope(A_eq=[[1, 1, 1]], b_eq=[0.3], lower=[0.1, 0.2, 0])
    np.testing.assert_allclose(sums.lmo(np.ones(3)), [0.1, 0.2, 0], atol=1e-16)
    twice = Polytope(A_eq=[[1, -3], [0.1, -0.3]], b_eq=[0, 0], lower=0, upper=3)
    np.testing.assert_allclose(twice.lmo(-np.ones(2)), [3, 1])


@pytest.mark.skipif(not hasattr(Highs, "getBasisSolve"), reason="this highspy cannot refine")
def test_an_inaccurate_vertex_is_refined_without_the_slow_method(monkeypatch):
    polytope, solution_of = Polytope([[1, 2], [3, 1]], [5, 5], lower=0), Highs.getSolution

    def blurred(highs):
        solution = solution_of(highs)
        solution.col_value = [value * (1 + 1e-8) for value in solution.col_value]
        return solution

    monkeypatch.setattr(Highs, "getSolution", blurred)
    monkeypatch.delattr(LinearProgram, "solve_precisely")
    np.testing.assert_allclose(polytope.lmo(-np.ones(2)), [1, 2], rtol=1e-14)


def test_large_terms_that_cancel_do_not_hide_a_small_one(monkeypatch):
    polytope = Polytope([[1, 1e13, -1e13]], [1], lower=[0, 1, 0], upper=[5, 2, 1])
    direction, solution_of = np.array([-1.0, 0, 0]), Highs.getSolution
    np.testing.assert_allclose(polytope.lmo(direction), [1, 1, 1])
    assert polytope.lower_bound(direction) == pytest.approx(-1, rel=1e-9)

    def ignoring_the_row(highs):
        solution = solution_of(highs)
        solution.col_value, solution.row_dual = [1e9, 0, 1e9], [0]
        return solution

    monkeypatch.setattr(Highs, "getSolution", ignoring_the_row)
    monkeypatch.setattr(LinearProgram, "_refined", lambda _, x, totals: x)
    np.testing.assert_allclose(polytope.lmo(direction), [1, 1, 1])


def test_a_vertex_that_is_not_the_best_spoils_neither_box_nor_oracle(monkeypatch):
    monkeypatch.setattr(LinearProgram, "propose", lambda *_: Proposal(np.zeros(2), np.zeros(2)))
    polytope = Polytope([[1, 2], [3, 1]], [5, 5], lower=0)
    assert polytope.lmo(-np.ones(2)).tolist() == [1, 2]
    assert polytope.lower_bound(-np.ones(2)) == pytest.approx(-3, rel=1e-15)
    with pytest.raises(ProblemError, match="unbounded in column 1"):
        Polytope([[1, -2], [3, 0]], [5, 5], lower=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 1e15]], [1], None, None, [2, 0], [5, 1]), "empty: .* row 0 of A_ub;"),
        (([[1, 0]], [1e-13], [[1, 1e9]], [2e-13], 0, [1, 0]), "row 0 of A_ub, row 0 of A_eq"),
        (([[0, 0]], [-1e-30], None, None, 0, 1), "empty: .* row 0 of A_ub;"),
        (([[1, -1e-15]], [1], None, None, 0, [2, np.inf]), "unbounded in column 1"),
    ],
)
def test_a_fault_that_is_small_beside_other_numbers_is_refused_by_name(arguments, message):
    with pytest.raises(ProblemError, match=message):
        Polytope(*arguments)


def test_a_tiny_entry_may_be_all_that_bounds_a_column():
    polytope = Polytope([[1, 1e-20]], [1], lower=0)
    np.testing.assert_allclose(polytope.lmo(np.array([0.0, -1])), [0, 1e20])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_bounds_that_are_written_as_rows_take_no_linear_program(scale, monkeypatch):
    factors = scale * np.array([1, 3, 0.1])
    rows = np.vstack([np.diag(factors), -np.diag(factors), np.ones(3)])
    with monkeypatch.context() as patched:
        patched.setattr(LinearProgram, "propose", lambda *_: pytest.fail("a linear program"))
        polytope = Polytope(rows, np.r_[factors * [1, 2, 3], factors * [4, 5, 6], 100])
    assert polytope.lmo(np.array([-1.0, 1, -1])) == pytest.approx([1, -5, 3])
    assert -9 - 1e-8 <= polytope.lower_bound(np.array([-1.0, 1, -1])) <= -9 + 1e-14
