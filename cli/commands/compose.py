import sys

from .. import options
from ..options import OVERRIDES


def compose(
    problem: options.ProblemFile,
    agents: options.Agents = None,
    graph: options.Graph = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_time: options.MaxTime = None,
    radius: options.Radius = None,
) -> None:
    """Print a Compose file with a container for each agent, to save in this folder."""
    from ...launchers.compose import compose_file

    given = agents, graph, method, tol, max_time, radius
    text = compose_file(options.load(problem, *given), dict(zip(OVERRIDES, given, strict=True)))
    sys.stdout.buffer.write(text.encode())
