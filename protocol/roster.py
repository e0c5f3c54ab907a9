"""The swarm's members: how rosters merge, their epoch, and how often members must be heard.

Merging only moves forward: the later revision's members, and each agent's later endpoint. So
rosters that meet in any order end up equal, and no epoch ever comes back, whoever restarts at once.
"""

import hashlib
import struct
from dataclasses import replace

from .messages import Endpoint, Roster

IPC = "ipc://"  # An address that starts so is a Unix socket; most others are HOST:PORT.
RELAYED = "relay://"  # It goes on with the relay's HOST:PORT, a slash, and a name at that relay.


def merged(ours: Roster, theirs: Roster) -> Roster:
    revision, members = max((ours.revision, ours.members), (theirs.revision, theirs.members))
    endpoints = map(max, ours.endpoints, theirs.endpoints)
    stage = max(filter(None, (ours.stage, theirs.stage)), default=None)
    return Roster(revision, members, tuple(endpoints), stage)


def with_endpoint(roster: Roster, agent: int, endpoint: Endpoint) -> Roster:
    endpoints = *roster.endpoints[:agent], endpoint, *roster.endpoints[agent + 1 :]
    return replace(roster, endpoints=endpoints)


def epoch_of(roster: Roster) -> int:
    """Seven bytes of the SHA-256 of the revision, incarnations, members, tokens and stage."""
    numbers = roster.revision, *(each.incarnation for each in roster.endpoints), *roster.members
    tokens = "".join(each.token for each in roster.endpoints).encode()
    if stage := roster.stage:
        tokens += struct.pack("<Q", stage.number) + stage.body
    digest = hashlib.sha256(struct.pack(f"<{len(numbers)}Q", *numbers) + tokens).digest()
    return int.from_bytes(digest[:7])


def describe_link(sender: int, receiver: int, address: str) -> str:
    """A link that is down, and what to do about it."""
    text = f"agent {receiver} does not hear agent {sender}"
    if address.startswith(IPC):
        return text
    if address.startswith(RELAYED):
        relay = address.removeprefix(RELAYED).rpartition("/")[0]
        return (
            f"{text}: check that agent {sender} is running, and that both reach the relay {relay}"
        )
    return (
        f"{text} at {address}: check that agent {sender} is running, and that its TCP port "
        f"{address.rpartition(':')[2]} is open to agent {receiver}"
    )


def heartbeat_of(agents: int) -> float:
    """Seconds between heartbeats. A large swarm would be swamped by frequent ones."""
    return max(0.25, agents / 80)


def agent_party(agent: int | None) -> str:
    return f"agent-{agent}"


def long_call(patience: float) -> float:
    """The seconds inside a cost or an oracle after which the user is told of it."""
    return min(patience, 10.0)


def describe_busy(agent: int, seconds: float) -> str:
    return f"agent {agent} has been inside its cost or oracle for {seconds:.0f} s; the run waits"
