"""A random set of each kind, described a second time without any of the product's code.

`holds` tests the constraints as they were written, in fractions. Roots and powers, which have no
exact value, are taken to `DIGITS` digits. A constraint may be broken by `SLACK` of its own size.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from fractions import Fraction
from itertools import combinations, permutations, product
from types import SimpleNamespace

import numpy as np

import wolfepack as wp

SLACK = Fraction(1, 10**12)
POLYTOPE_SLACK = Fraction(1, 10**9)  # Its vertices come from a solver.
DIGITS = Context(prec=150)


@dataclass(frozen=True)
class Described:
    feasible_set: object
    lowest: Callable  # from a flat direction in fractions, to a point with the least inner product
    holds: Callable  # of a flat point in fractions


def exact(numbers):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(numbers).astype(object))


def as_decimal(fractions):
    return np.frompyfunc(lambda f: DIGITS.divide(f.numerator, f.denominator), 1, 1)(fractions)


def power(number, exponent):
    return Fraction(DIGITS.power(as_decimal(Fraction(number)), Decimal(exponent)))


def solve_linear(matrix, right):
    """By elimination in the entries' own arithmetic. None if the matrix is singular."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        pivot = k + np.abs(rows[k:, k]).argmax()
        if not rows[pivot, k]:
            return None
        rows[[k, pivot]] = rows[[pivot, k]]
        unit = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], unit)
        rows[k] = unit
    return rows[:, -1]


def among(vertices):
    vertices = exact(vertices)
    return lambda direction: vertices[(vertices @ direction).argmin()]


def widened(radius):
    return Fraction(radius) * (1 + SLACK)


def in_floats(oracle):
    """A curved set's oracle, whose answers are within rounding of the set."""
    return lambda direction: exact(oracle((direction / np.abs(direction).max()).astype(float)))


def norm_ball(feasible_set, p, radius):
    def lowest(direction):
        pointed = np.sign(direction) * np.abs(direction) ** (1 / (p - 1))
        return -radius * pointed / np.linalg.norm(pointed, p)

    def holds(x):
        return sum(e * e if p == 2 else power(abs(e), p) for e in x / widened(radius)) <= 1

    return Described(feasible_set, in_floats(lowest), holds)


# Each of these is given a size for every coordinate. A set with a radius uses only the first.


def l1(chance, sizes):
    n, radius = len(sizes), sizes[0]
    lowest = among(radius * np.vstack([np.eye(n), -np.eye(n)]))
    return Described(wp.L1Ball(n, radius), lowest, lambda x: np.abs(x).sum() <= widened(radius))


def l2(chance, sizes):
    return norm_ball(wp.L2Ball(len(sizes), sizes[0]), 2, sizes[0])


def lp(chance, sizes):
    p = float(chance.choice([1.5, 3]))
    return norm_ball(wp.LpBall(len(sizes), p, sizes[0]), p, sizes[0])


def group_l1(chance, sizes):
    order, radius = chance.permutation(len(sizes)).tolist(), sizes[0]
    groups = [order[:1], order[1:]]

    def lowest(direction):
        parts = [direction * np.isin(range(len(sizes)), group) for group in groups]
        longest = max(parts, key=np.linalg.norm)
        return -radius * longest / np.linalg.norm(longest)

    def holds(x):
        return sum(power(x[group] @ x[group], 0.5) for group in groups) <= widened(radius)

    return Described(wp.GroupL1Ball(groups, radius), in_floats(lowest), holds)


def box(chance, sizes):
    lower = sizes * chance.choice([-1, -1, 0, 0.5], len(sizes))
    slack = SLACK * exact(sizes)
    return Described(
        wp.Box(lower, sizes),
        among(list(product(*zip(lower, sizes, strict=True)))),
        lambda x: all(exact(lower) - slack <= x) and all(x <= exact(sizes) + slack),
    )


def simplex(chance, sizes):
    n, radius = len(sizes), sizes[0]
    return Described(
        wp.Simplex(n, radius),
        among(radius * np.eye(n)),
        lambda x: x.min() >= 0 and abs(x.sum() / Fraction(radius) - 1) <= SLACK,
    )


def k_sparse(chance, sizes):
    n, radius = len(sizes), sizes[0]
    signs = [row for row in product([-1, 0, 1], repeat=n) if np.count_nonzero(row) == 2]
    return Described(
        wp.KSparse(n, 2, radius),
        among(radius * np.array(signs)),
        lambda x: max(np.abs(x).max(), np.abs(x).sum() / 2) <= widened(radius),
    )


def birkhoff(chance, sizes):
    n = min(len(sizes), 3)

    def holds(x):
        sums = np.concatenate([x.reshape(n, n).sum(axis=axis) for axis in (0, 1)])
        return x.min() >= 0 and np.abs(sums - 1).max() <= SLACK

    vertices = [np.ravel(rows) for rows in permutations(np.eye(n))]
    return Described(wp.Birkhoff(n), among(vertices), holds)


def nuclear(chance, sizes):
    shape, radius = (2, min(len(sizes), 3)), sizes[0]

    def lowest(direction):
        left, _, right = np.linalg.svd(direction.reshape(shape))
        return -radius * np.outer(left[:, 0], right[0]).ravel()

    def holds(x):
        # With two singular values, the square of their sum is tr G + 2 √det G for G = X Xᵀ.
        (a, b), (_, c) = x.reshape(shape) @ x.reshape(shape).T
        room = widened(radius) ** 2 - a - c
        return room >= 0 and 4 * (a * c - b * b) <= room**2

    return Described(wp.NuclearBall(shape, radius), in_floats(lowest), holds)


def spectrahedron(chance, sizes):
    radius = sizes[0]

    def lowest(direction):
        matrix = direction.reshape(2, 2)
        vector = np.linalg.eigh(matrix + matrix.T)[1][:, 0]
        return radius * np.outer(vector, vector).ravel()

    def holds(x):
        a, b, c, d = x / Fraction(radius)
        is_definite = min(a, d) >= -SLACK and b * c <= (a + SLACK) * (d + SLACK)
        return is_definite and max(abs(b - c), abs(a + d - 1)) <= SLACK

    return Described(wp.Spectrahedron(2, radius), in_floats(lowest), holds)


def convex_hull(chance, sizes):
    n = len(sizes)
    corners = sizes * (np.vstack([np.eye(n), -np.ones(n)]) + chance.uniform(-0.1, 0.1, (n + 1, n)))
    system = exact(np.vstack([corners.T, np.ones(n + 1)]))
    return Described(
        wp.ConvexHull([*corners, corners.mean(axis=0)]),
        among(corners),
        lambda x: solve_linear(system, [*x, Fraction(1)]).min() >= -SLACK,
    )


def polytope(chance, sizes):
    sizes = sizes[:3]
    n = len(sizes)
    # Rows in the coordinates' own units, or big-M rows that take no account of them.
    rows = chance.normal(size=(2, n)) / (sizes if chance.random() < 0.7 else sizes.min())
    limits, lower = chance.uniform(0.2, 1, 2), -sizes * chance.integers(0, 2, n)
    left = exact(np.vstack([rows, np.eye(n), -np.eye(n)]))
    right = exact(np.concatenate([limits, sizes, -lower]))
    faces = map(list, combinations(range(len(left)), n))
    corners = (solve_linear(left[face], right[face]) for face in faces)

    def holds(x):
        return all(left @ x - right <= POLYTOPE_SLACK * (np.abs(left) @ np.abs(x) + np.abs(right)))

    vertices = [x for x in corners if x is not None and all(left @ x <= right)]
    return Described(wp.Polytope(rows, limits, lower=lower, upper=sizes), among(vertices), holds)


def two_parts(chance, sizes):
    first, second = (
        chance.choice([l1, l2, box, simplex])(chance, part) for part in (sizes[:2], sizes[-2:])
    )
    return Described(
        wp.Product(first.feasible_set, second.feasible_set),
        lambda d: np.concatenate([first.lowest(d[:2]), second.lowest(d[2:])]),
        lambda x: first.holds(x[:2]) and second.holds(x[2:]),
    )


def oracle_only(chance, sizes):
    described = chance.choice([l1, l2, box])(chance, sizes)
    inner = described.feasible_set
    return replace(described, feasible_set=SimpleNamespace(shape=inner.shape, lmo=inner.lmo))


KINDS = {
    "l1": l1,
    "l2": l2,
    "lp": lp,
    "group_l1": group_l1,
    "box": box,
    "simplex": simplex,
    "k_sparse": k_sparse,
    "birkhoff": birkhoff,
    "nuclear": nuclear,
    "spectrahedron": spectrahedron,
    "convex_hull": convex_hull,
    "polytope": polytope,
    "product": two_parts,
    "python": oracle_only,
}
