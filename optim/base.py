"""The vocabulary that every other module shares: arrays, costs, sets, errors and limits."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]
"""`x -> (value, gradient)`, convex and differentiable on the set.

A cost may also have `curvature(x)`: its Hessian at x, or a positive semidefinite stand-in. That is
an n × n matrix up to `MAX_FULL_CURVATURE` coordinates, or else the n entries of its diagonal.
"""

MAX_AGENTS = 10_000
MAX_DIMENSION = 50_000_000
MAX_FULL_CURVATURE = 160


class FeasibleSet(Protocol):
    """A compact convex set, known through its linear oracle.

    A set may also have `project(point)`, `contains(point)` and `lower_bound(direction)`. The last
    is a proven bound on the oracle's optimal value; without it the oracle must be exact.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    def lmo(self, direction: Array) -> Array:
        """A point v of the set that minimizes ⟨direction, v⟩."""
        ...


class ProblemError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do."""


class AgentError(RuntimeError):
    """A cost or an oracle failed inside an agent."""

    def __init__(self, message: str, agent: int | None = None, traceback: str = "") -> None:
        super().__init__(message)
        self.agent = agent
        self.traceback = traceback
        if traceback:
            self.add_note(traceback)


def name_agents(agents: Sequence[int]) -> str:
    """Words such as "agents 1 and 3", cut short where there are very many."""
    if len(agents) == 1:
        return f"agent {agents[0]}"
    shown = [*agents[:11], f"{len(agents) - 11} more"] if len(agents) > 12 else list(agents)
    return f"agents {', '.join(map(str, shown[:-1]))} and {shown[-1]}"


def printable(text: str) -> str:
    """Text from a file or a peer, with no character that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
