"""One contract for every set, held against each set's optimal value found some other way."""

import copy
import itertools
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.optimize import linprog

from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.birkhoff import Birkhoff
from wolfepack.optim.sets.box import Box
from wolfepack.optim.sets.convex_hull import ConvexHull
from wolfepack.optim.sets.group_l1_ball import GroupL1Ball
from wolfepack.optim.sets.k_sparse import KSparse
from wolfepack.optim.sets.l1_ball import L1Ball
from wolfepack.optim.sets.l2_ball import L2Ball
from wolfepack.optim.sets.lp_ball import LpBall
from wolfepack.optim.sets.nuclear_ball import NuclearBall
from wolfepack.optim.sets.polytope.polytope import Polytope
from wolfepack.optim.sets.product import Product
from wolfepack.optim.sets.simplex import Simplex
from wolfepack.optim.sets.spectrahedron import Spectrahedron
from wolfepack.solvers.steps.rules import choose_method


def by_vertices(vertices):
    table = np.array([np.ravel(vertex) for vertex in vertices], dtype=float)
    return lambda direction: (table @ direction.ravel()).min()


def corners(lower, upper):
    return by_vertices(itertools.product(*zip(np.ravel(lower), np.ravel(upper), strict=True)))


def sparse_signs(n, k, radius):
    patterns = itertools.product((-radius, 0, radius), repeat=n)
    return by_vertices(signs for signs in patterns if np.count_nonzero(signs) <= k)


def basic_solutions(A, b):
    bases = map(list, itertools.combinations(range(len(A)), A.shape[1]))
    points = [np.linalg.solve(A[basis], b[basis]) for basis in bases]
    return by_vertices(point for point in points if (A @ point <= b + 1e-9).all())


def top_singular_value(radius):
    return lambda direction: -radius * scipy.linalg.svdvals(direction)[0]


def lowest_eigenvalue(radius):
    return lambda direction: radius * scipy.linalg.eigvals(direction + direction.T).real.min() / 2


def split(first, second, shape):
    cut = -np.prod(shape)
    return lambda direction: first(direction[:cut]) + second(direction[cut:].reshape(shape))


def dual_norm(p, radius):
    return lambda direction: -radius * scipy.linalg.norm(direction, p / (p - 1))


def longest_group(groups, radius):
    return lambda direction: -radius * max(scipy.linalg.norm(direction[group]) for group in groups)


def by_linprog(points):
    table, total = np.reshape(points, (len(points), -1)), np.ones((1, len(points)))
    return lambda direction: linprog(table @ direction.ravel(), A_eq=total, b_eq=[1]).fun


GROUPS = [[4, 0], [1], [2, 5, 3]]
CLOUD = np.random.default_rng(4).normal(size=(40, 3))
FACES = np.random.default_rng(3).normal(size=(14, 3))
LOWER, UPPER = np.array([[-1, 0], [2, -3]]), np.array([[1, 0], [5, -2]])

CASES = {
    "box": (Box(LOWER, UPPER), corners(LOWER, UPPER)),
    "box against a scalar": (Box(-1, [1, 2, 3]), corners([-1] * 3, [1, 2, 3])),
    "l1": (L1Ball(5, 2), sparse_signs(5, 1, 2)),
    "l2": (L2Ball(5, 2), lambda direction: -2 * scipy.linalg.norm(direction)),
    "lp near l1": (LpBall(5, 1.01, 2), dual_norm(1.01, 2)),
    "lp": (LpBall(5, 3, 2), dual_norm(3, 2)),
    "lp near a box": (LpBall(5, 1e6, 2), dual_norm(1e6, 2)),
    "lp that is l1": (LpBall(4, 1, 2), sparse_signs(4, 1, 2)),
    "lp that is a box": (LpBall(3, np.inf), corners([-1] * 3, [1] * 3)),
    "groups": (GroupL1Ball(GROUPS, 2), longest_group(GROUPS, 2)),
    "groups by name": (GroupL1Ball([["b", "a"], ["c"]]), longest_group([[0, 1], [2]], 1)),
    "groups of one": (GroupL1Ball(np.arange(4)[:, None], 2), sparse_signs(4, 1, 2)),
    "hull": (ConvexHull(CLOUD), by_linprog(CLOUD)),
    "hull that is flat": (ConvexHull(3 * np.eye(4)), lambda direction: 3 * direction.min()),
    "hull of matrices": (
        ConvexHull([np.eye(2), 1 - np.eye(2)] * 2),
        by_linprog([np.eye(2), 1 - np.eye(2)]),
    ),
    "simplex": (Simplex(5, 3), by_vertices(3 * np.eye(5))),
    "k-sparse": (KSparse(6, 3, 0.5), sparse_signs(6, 3, 0.5)),
    "k-sparse with k = n": (KSparse(3, 3), sparse_signs(3, 3, 1)),
    "birkhoff": (Birkhoff(4), by_vertices(itertools.permutations(np.eye(4)))),
    "nuclear": (NuclearBall((3, 5), 2), top_singular_value(2)),
    "nuclear by Lanczos, wide": (NuclearBall((66, 80), 2), top_singular_value(2)),
    "nuclear by Lanczos, tall": (NuclearBall((80, 66), 2), top_singular_value(2)),
    "spectrahedron": (Spectrahedron(4, 2), lowest_eigenvalue(2)),
    "spectrahedron by Lanczos": (Spectrahedron(66, 2), lowest_eigenvalue(2)),
    "polytope of free columns": (Polytope(FACES, np.ones(14)), basic_solutions(FACES, np.ones(14))),
    "polytope with an equation": (
        Polytope(A_eq=[[1, 1, 1]], b_eq=[-2], upper=0),
        by_vertices(-2 * np.eye(3)),
    ),
    "polytope of bounds alone": (Polytope(lower=0, upper=[1, 2]), corners([0, 0], [1, 2])),
    "product": (
        Product(L1Ball(3), NuclearBall((2, 3))),
        split(sparse_signs(3, 1, 1), top_singular_value(1), (2, 3)),
    ),
    "interval": (Box(0, 1), corners(0, 1)),
    "l1 with n = 1": (L1Ball(1), corners(-1, 1)),
    "l2 with n = 1": (L2Ball(1), corners(-1, 1)),
    "k-sparse with n = 1": (KSparse(1, 1), corners(-1, 1)),
    "nuclear with n = 1": (NuclearBall((1, 1)), corners(-1, 1)),
    "point of a box": (Box([1, 2], [1, 2]), by_vertices([[1, 2]])),
    "point of an l1 ball": (L1Ball(2, 0), by_vertices([[0, 0]])),
    "point of an l2 ball": (L2Ball(2, 0), by_vertices([[0, 0]])),
    "point of an lp ball": (LpBall(2, 3, 0), by_vertices([[0, 0]])),
    "point of a group ball": (GroupL1Ball([[0, 1]], 0), by_vertices([[0, 0]])),
    "point of a hull": (ConvexHull([[1, 0]]), by_vertices([[1, 0]])),
    "point of a k-sparse set": (KSparse(2, 1, 0), by_vertices([[0, 0]])),
    "point of a nuclear ball": (NuclearBall((1, 2), 0), by_vertices([[0, 0]])),
    "point of a simplex": (Simplex(1), by_vertices([1])),
    "point of birkhoff": (Birkhoff(1), by_vertices([1])),
    "point of a spectrahedron": (Spectrahedron(1), by_vertices([1])),
    "point of a polytope": (Polytope(A_eq=np.eye(2), b_eq=[1, 2]), by_vertices([[1, 2]])),
}


def cases(needing="lmo"):
    able = [name for name, (candidate, _) in CASES.items() if hasattr(candidate, needing)]
    return pytest.mark.parametrize(("feasible_set", "optimum"), [*map(CASES.get, able)], ids=able)


def samples(feasible_set, count=3):
    return np.random.default_rng(0).normal(size=(count, *feasible_set.shape))


@cases()
@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_the_oracle_finds_the_optimum_at_any_scale(feasible_set, optimum, scale):
    for direction in samples(feasible_set):
        vertex = feasible_set.lmo(direction * scale)
        assert vertex.shape == feasible_set.shape
        assert vertex.dtype == np.float64
        assert feasible_set.contains(vertex)
        assert np.vdot(direction, vertex) == pytest.approx(optimum(direction), rel=1e-9)


@cases()
def test_a_zero_direction_gets_a_point_of_the_set(feasible_set, optimum):
    vertex = feasible_set.lmo(np.zeros(feasible_set.shape))
    assert feasible_set.contains(vertex)
    assert all(np.vdot(d, vertex) >= optimum(d) - 1e-9 for d in samples(feasible_set))


@cases()
def test_arguments_are_left_alone_and_answers_may_be_changed(feasible_set, optimum):
    for method in filter(None, [feasible_set.lmo, getattr(feasible_set, "project", None)]):
        argument = samples(feasible_set)[0] / 100
        argument.flags.writeable = False
        answer = method(argument)
        before = answer.copy()
        answer += 1
        np.testing.assert_allclose(method(argument), before, atol=1e-4)


@cases()
def test_a_point_past_a_vertex_is_not_contained(feasible_set, optimum):
    for direction in samples(feasible_set):
        assert not feasible_set.contains(feasible_set.lmo(direction) - 1e-6 * direction)
    assert not feasible_set.contains(np.full(feasible_set.shape, np.nan))
    assert not feasible_set.contains(np.zeros((*feasible_set.shape, 2)))


@cases("project")
@pytest.mark.parametrize("scale", [0, 0.01, 1, 1e20])
def test_no_point_of_the_set_is_nearer_than_the_projection(feasible_set, optimum, scale):
    for point in scale * samples(feasible_set):
        nearest = feasible_set.project(point)
        slope = (nearest - point) / max(scale, 1)
        assert feasible_set.contains(nearest)
        assert np.vdot(slope, nearest) == pytest.approx(optimum(slope), abs=1e-11)


@cases("lower_bound")
@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_the_lower_bound_is_tight(feasible_set, optimum, scale):
    for direction in samples(feasible_set):
        bound, truth = feasible_set.lower_bound(direction * scale) / scale, optimum(direction)
        assert -1e-15 * abs(truth) <= truth - bound <= 1e-11
    assert feasible_set.lower_bound(np.zeros(feasible_set.shape)) == 0


@cases()
def test_copies_answer_alike_whatever_the_original_was_asked(feasible_set, optimum):
    first, second, _ = samples(feasible_set)
    pickled = pickle.loads(pickle.dumps(feasible_set))
    feasible_set.lmo(first)
    copied = copy.deepcopy(feasible_set)
    np.testing.assert_array_equal(copied.lmo(second), pickled.lmo(second))
    assert repr(copied) == repr(feasible_set)


def test_the_k_sparse_projection_handles_ties():
    feasible_set, optimum = KSparse(5, 2), sparse_signs(5, 2, 1)
    for point in itertools.combinations_with_replacement([0, 0.5, -1, 2, -2.5], 5):
        nearest = feasible_set.project(np.array(point))
        assert feasible_set.contains(nearest)
        assert (nearest - point) @ nearest == pytest.approx(optimum(nearest - point))


@pytest.mark.parametrize("feasible_set", [NuclearBall((70, 70)), Spectrahedron(70)], ids=repr)
def test_a_warm_start_leaves_an_eigenvector_that_is_no_longer_the_best(feasible_set):
    values = np.linspace(-1, -0.5, 70)
    for best in range(3):
        values[best] = -2 - best
        assert feasible_set.lmo(np.diag(values))[best, best] == pytest.approx(1)


def test_a_product_offers_only_what_its_parts_can_back():
    bare = SimpleNamespace(shape=(2,), lmo=Simplex(2).lmo)

    def offers(*parts):
        names = "project", "contains", "lower_bound"
        return {name for name in names if hasattr(Product(*parts), name)}

    assert offers(Box(0, 1), L1Ball(2)) == {"project", "contains"}
    assert offers(Box(0, 1), Birkhoff(2)) == {"contains"}
    assert offers(bare, Spectrahedron(2)) == {"lower_bound"}
    assert Product(bare, Birkhoff(2)).slices == (slice(0, 2), slice(2, 6))


def test_a_polytope_with_many_open_columns_agrees_with_linprog():
    rng = np.random.default_rng(1)
    A = scipy.sparse.csr_array(rng.random((30, 200)) * (rng.random((30, 200)) < 0.4))
    polytope = Polytope(A, np.ones(30), lower=0)
    for direction in samples(polytope):
        optimum = linprog(direction, A, np.ones(30)).fun
        assert direction @ polytope.lmo(direction) == pytest.approx(optimum, rel=1e-10)
        assert polytope.lower_bound(direction) == pytest.approx(optimum, rel=1e-10)


@pytest.mark.parametrize("size", [1e-12, 1e15])
def test_a_polytope_may_be_tiny_or_huge(size):
    polytope, direction = Polytope([[1, 2], [3, 1]], [size, size], lower=0), -np.ones(2)
    np.testing.assert_allclose(polytope.lmo(direction) / size, [0.2, 0.4])
    assert polytope.lower_bound(direction) / size == pytest.approx(-0.6, rel=1e-12)


@pytest.mark.parametrize("shift", [0, 1e3])
def test_a_hull_measures_each_coordinate_in_its_own_unit(shift):
    units = np.array([1e-8, 1, 1e12])
    hull = ConvexHull((np.vstack([np.zeros(3), np.eye(3)]) + shift) * units)
    for point, is_inside in [
        ([0.3, 0.3, 0.4], True),
        ([0.3001, 0.3, 0.4], False),
        ([-1e-4, 0, 0], False),
    ]:
        assert hull.contains((np.array(point) + shift) * units) == is_inside


def test_auto_projects_on_more_groups_than_sliding_could_keep():
    few, many = (GroupL1Ball(np.arange(2 * k).reshape(k, 2)) for k in (300, 301))
    assert (choose_method("auto", few), choose_method("auto", many)) == ("sliding", "projected")


def open_in_column_77():
    row = np.ones((1, 200))
    row[0, 77] = 0
    return Polytope(row, [1], lower=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 2], [1, 1]), r"empty: lower\[1\] = 2.0 is above"),
        (lambda: Box([0, 0], [1, 1, 1]), r"shape \(2,\), but upper \(3,\)"),
        (lambda: Box(0, [1, np.inf]), r"upper\[1\] is inf"),
        (lambda: Box("low", 1), "real numbers"),
        (lambda: Box([], []), "1 or more"),
        (lambda: Box(0, np.broadcast_to(1.0, 10**11)), "the limit is"),
        (lambda: L1Ball(0), "1 or more, not 0"),
        (lambda: L1Ball(2.5), "whole number"),
        (lambda: L2Ball(2, -1), "radius"),
        (lambda: Simplex(2, np.nan), "radius"),
        (lambda: Simplex(10**12), "the limit is"),
        (lambda: KSparse(3, 4), "k = 4 is more than"),
        (lambda: LpBall(3, 0.5), "1 or more, for the ball to be convex"),
        (lambda: LpBall(3, np.nan), "p must be a number"),
        (lambda: GroupL1Ball([0, 0, 1]), r"such as \[\[0, 1\], \[2\]\]"),
        (lambda: GroupL1Ball([[0], []]), "none of them empty"),
        (lambda: GroupL1Ball([[0, 1], [1, 2]]), "list 1 more than once"),
        (lambda: GroupL1Ball([["age"], ["Age "]]), 'list "age" more than once'),
        (lambda: GroupL1Ball([[1, 2], [3]]), "coordinate 0 is in no group; .* counted from 0"),
        (lambda: GroupL1Ball([[0, "age"]]), "whole numbers alone, or names alone"),
        (lambda: ConvexHull([1, 2]), r"shape \(2,\); list the points"),
        (lambda: ConvexHull([[1, 2], [3, np.nan]]), r"points\[1, 1\] is NaN"),
        (lambda: Birkhoff(10**5), "the limit is"),
        (lambda: NuclearBall(5), "a pair"),
        (lambda: Product(), "at least one"),
        (lambda: Product([L1Ball(2)]), "not a set"),
        (lambda: Polytope([[1, 1]]), "together"),
        (lambda: Polytope([[1, 1]], [1, 2]), "each row of A_ub"),
        (lambda: Polytope([[1, 1]], [1], [[1]], [1]), "2 columns, but A_eq has 1"),
        (lambda: Polytope([[1, 1]], [1], lower=[0, None]), "write -inf"),
        (lambda: Polytope([[1, 1]], [-1], lower=0), "empty"),
        (lambda: Polytope(lower=[0, 2], upper=1), "empty: column 1"),
        (lambda: Polytope([[1, 1]], [1]), "unbounded in column 0; give it a lower bound"),
        (open_in_column_77, "unbounded in column 77; give it an upper bound"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(make, message):
    with pytest.raises(ProblemError, match=message):
        make()


def test_importing_the_mathematics_loads_no_solver():
    script = "import sys, wolfepack; print(sorted({'scipy', 'highspy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
