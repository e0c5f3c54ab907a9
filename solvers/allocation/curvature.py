"""A cost's Hessian as a sparse matrix, which is how a part of many variables can afford one."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.limits import MAX_HESSIAN
from ...optim.checked import LocalCost
from ...optim.costs.combined import costs_in, terms_of
from ...optim.costs.linear import Linear
from ...optim.costs.quadratic import Quadratic
from ...optim.costs.squared_distance import SquaredDistance


def states_curvature(cost: object) -> bool:
    return all(hasattr(c, "curvature") or hasattr(c, "hessian_block") for c in costs_in(cost))


def is_quadratic(cost: object) -> bool:
    """Whether its Hessian is known to be the same everywhere, as that of a linear cost is too."""
    return all(type(term) in (Linear, Quadratic, SquaredDistance) for term in costs_in(cost))


def hessian_of(cost: LocalCost, x: Array) -> Any:
    """SciPy's CSR array, for a cost that `states_curvature`."""
    from scipy.sparse import csr_array, diags_array

    total, terms = csr_array((len(x), len(x))), terms_of(cost.cost)[0]
    if len({term._axes for _, term in terms if any(getattr(term, "_axes", ()))}) > 1:
        terms = [(1.0, cost.cost)]  # Only the sum knows the order of each term's coordinates.
    for factor, term in terms:
        if type(term) is Quadratic:
            stated = term._matrix
        else:
            stated = LocalCost(term, cost.oracle).stated_curvature(x, len(x) <= MAX_HESSIAN)
        if stated is not None and stated.ndim == 1:
            stated = diags_array(np.broadcast_to(stated.clip(min=0), len(x)))
        if stated is not None:
            total = total + factor * csr_array(stated)
    return total
