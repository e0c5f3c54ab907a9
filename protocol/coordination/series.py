"""What agents written in Python say to a coordinator that has no problem file.

They solve a series of problems. Each solve is an ordinary run, but every request except a `Query`
travels as a frame inside a `Seat`, and every reply inside a `Turn`. Each call of `solve` has its
own token in its `Hello`, and a run is of one call from each member. Three replies mean more here:

- An empty reply to a `Hello`: the call has missed its solve.
- `Outdated`, with the id of the agent's run: the calls have changed. The agent leaves the run, and
  says `Hello` again with no plan and a greater incarnation.
- A `ResultReport` of its run: another call has ended the solve. If that result has no answer, the
  agent takes its own best, except in an allocation.

To end a solve at a deadline, an agent sends its best so far as a `ResultReport` with `is_verdict`,
whose `run` is empty if it has no plan yet. In an allocation it waits a moment for the reply, which
is another `ResultReport` if the solve has ended at a different audit.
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
    # Under "continue", the seconds that a majority waits for a live agent to call; None for ever.
    lateness: float | None


@dataclass(frozen=True)
class Seat:
    """A request about one solve.

    With no `request` it says that the agent is alive and in none, and is sent twice a second.
    """

    token: str  # tells this process from any other that claims the id, for as long as it lives
    agent: int | None
    agents: int
    solve: int  # counted from 0; a higher one passes over all lower ones
    call: int = 0  # changes with each call of `solve`, so that late replies can be told apart
    request: bytes = b""
    outline: Outline | None = None  # with a `Hello`
    leaves: Literal["", "for now", "for good"] = ""


@dataclass(frozen=True)
class Turn:
    """The reply. With no `reply` inside, it tells the agent its id and which solve is its next."""

    agent: AgentId | None
    solve: int
    call: int  # The agent ignores the reply unless this is that of its latest `Seat`.
    reply: bytes = b""
