"""A set that was made in Python, as terms that agents in separate programs can compare."""

import hashlib
from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from ..common.options import canonical
from ..common.threads import in_thread
from ..optim.base import FeasibleSet
from ..optim.checked import Oracle, blaming_the_oracle
from ..optim.sets.polytope.polytope import Polytope
from ..optim.sets.product import Product

PARAMETERS = ("radius", "k", "p", "lower", "upper", "points", "groups")


async def set_terms(feasible_set: FeasibleSet) -> dict[str, str]:
    def describe() -> dict[str, str]:
        return {key: _text(value) for key, value in _terms(feasible_set, "set")}

    return describe() if Oracle(feasible_set).is_built_in else await in_thread(describe)


def _terms(feasible_set: FeasibleSet, name: str) -> Iterator[tuple[str, object]]:
    oracle = Oracle(feasible_set)
    yield f"{name}.kind", type(feasible_set).__name__
    yield f"{name}.shape", oracle.shape
    if isinstance(feasible_set, Product):
        for index, part in enumerate(feasible_set.sets):
            yield from _terms(part, f"{name}.parts[{index}]")
    elif isinstance(feasible_set, Polytope):
        held = astuple(feasible_set.constraints)
        yield f"{name}.constraints", [_text(part) for part in held if isinstance(part, np.ndarray)]
    elif oracle.is_built_in:
        yield from ((f"{name}.{k}", v) for k, v in vars(feasible_set).items() if k in PARAMETERS)
    elif oracle.is_exact:
        yield f"{name}.extent", _extent(oracle)


def _extent(oracle: Oracle) -> str:
    """Of the user's own set we know only its oracle, so we compare how far it reaches."""
    slopes = 1 + np.arange(1, oracle.size + 1) * 0.6180339887 % 1
    directions = [sign * each for each in (slopes, slopes - 1.5) for sign in (1, -1)]
    with blaming_the_oracle():
        reach = np.array([direction @ oracle.vertex(direction) for direction in directions])
    largest = float(np.abs(reach).max()) or 1.0
    return f"{largest:.6g} × {(np.round(reach / largest, 6) + 0.0).tolist()}"


def _text(value: object) -> str:
    if not isinstance(value, np.ndarray) or value.size <= 16:
        return canonical(value)
    numbers = np.ascontiguousarray(value + 0.0, "<f8")
    return f"sha256:{hashlib.sha256(numbers.data).hexdigest()[:16]}"
