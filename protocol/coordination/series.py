"""What agents written in Python say to a coordinator that has no problem file.

They solve a series of problems. Each solve is an ordinary run, whose requests and replies travel
inside these two records.
"""

from dataclasses import dataclass
from typing import Literal

from ..messages import AgentId


@dataclass(frozen=True)
class Outline:
    """The settings that the coordinator needs to watch a run."""

    graph: str  # empty if there are `edges`
    edges: tuple[tuple[AgentId, AgentId, float], ...]
    on_loss: str
    patience: float
    method: str
    private: bool
    lateness: float | None  # the seconds that a majority waits for a live agent to call


@dataclass(frozen=True)
class Seat:
    """A request about one solve. With no `request`, the agent is alive and in none."""

    token: str  # tells this process from any other that claims the id
    agent: int | None
    agents: int
    solve: int  # counted from 0
    call: int = 0  # changes with each call of `solve`, so that late replies can be told apart
    request: bytes = b""
    outline: Outline | None = None  # with a `Hello`
    leaves: Literal["", "for now", "for good"] = ""


@dataclass(frozen=True)
class Turn:
    """The reply. With no `reply` inside, it tells the agent its id and which solve is its next."""

    agent: AgentId | None
    solve: int
    call: int
    reply: bytes = b""
