"""What an MPS file or an LP file states."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...common.arrays import Array
from ...optim.sets.polytope.constraints import Constraints


@dataclass(frozen=True)
class Program:
    """Minimize or maximize ½ xᵀQx + linear·x + constant. A free row has two infinite sides."""

    constraints: Constraints
    objective_name: str
    maximizes: bool
    linear: Array
    quadratic: Mapping[tuple[int, int], float]  # the entries of Q, which need not be symmetric
    constant: float
