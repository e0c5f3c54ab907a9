"""The settings of a swarm, whatever it solves."""

from dataclasses import dataclass

from ..optim.graphs.graph import Graph


@dataclass(frozen=True)
class SwarmSettings:
    """None sets no limit, or leaves the choice to the swarm."""

    agents: int
    graph: Graph
    on_loss: str = "wait"
    patience: float = 60.0
    max_time: float | None = None
    max_steps: int | None = None
    delta: float | None = None
    private: bool = False
    record: bool = False
