"""A cost as SciPy's `minimize` takes it: a function, and another for its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Array

FORMS = "a function x -> (value, gradient), or a pair of functions (fun, jac)"


@dataclass(frozen=True)
class Paired:
    fun: Callable[[Array], Any]
    jac: Callable[[Array], Any]

    def __call__(self, x: Array) -> tuple[Any, Any]:
        """Outside the cost's domain, `jac` is not called."""
        value = self.fun(x.copy())
        return value, None if np.all(np.equal(value, np.inf)) else self.jac(x)


def as_cost(given: Any) -> Any:
    """One function for a pair; anything else as it is. As in SciPy, `jac` may also be True."""
    if isinstance(given, tuple | list) and len(given) == 2 and callable(given[0]):
        fun, jac = given
        return fun if jac is True else Paired(fun, jac) if callable(jac) else given
    return given
