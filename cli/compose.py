import sys

from ..problems.config.file import load_problem
from . import options
from .options import OVERRIDES


def compose(
    problem: options.ProblemFile,
    agents: options.Agents = None,
    graph: options.Graph = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_time: options.MaxTime = None,
) -> None:
    """Print a Compose file with a container for each agent, to save in this folder."""
    from ..launchers.compose import compose_file

    overrides = dict(zip(OVERRIDES, (agents, graph, method, tol, max_time), strict=True))
    sys.stdout.buffer.write(compose_file(load_problem(problem, overrides), overrides).encode())
