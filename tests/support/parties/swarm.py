"""Separate parties on real sockets."""

import asyncio

from commands import free_address, until

from parties.braked import Braked
from wolfepack.agents.checkpoint import Checkpoint
from wolfepack.protocol.transport.client import Client
from wolfepack.protocol.transport.sockets import Network


class Swarm:
    """A coordinator and its agents, each a command of its own. It crawls until `finish`."""

    def __init__(self, folder, start, agents=3, out=False, problem=None, **options):
        """`out` is True for a folder each, or else the one that all share."""
        self.folder, self.start, self.out = folder, start, out
        self.problem = problem or Braked(folder / "problem", agents, **options)
        self.address, self.agents = free_address(), {}
        for agent in reversed(range(agents)):
            self.start_agent(agent)
        self.start_coordinator()
        self.wait_for(
            lambda status: status.progress and {a.health for a in status.agents} == {"up"}
        )

    def start_coordinator(self):
        self.coordinator = self.start(
            "coordinator", self.problem.path, "--listen", self.address, "--json"
        )

    def command(self, agent, *more):
        where = "--coordinator", self.address, "--id", agent
        return self.start("agent", self.problem.path, *where, "--json", *more)

    def start_agent(self, agent, *more):
        out = ("--out", self.out_of(agent)) if self.out else ()
        self.agents[agent] = self.command(agent, *out, *more)

    def out_of(self, agent):
        return self.folder / f"out-{agent}" if self.out is True else self.out

    def wait_until_saved(self):
        """Until every agent's checkpoint is from after a step and an audit."""

        def is_saved(agent):
            file = self.out_of(agent) / f"state/agent-{agent}.state"
            state = file.exists() and Checkpoint.from_bytes(file.read_bytes()).state
            return state and state.count and state.best_points

        until(lambda: all(map(is_saved, self.agents)))

    def status(self):
        async def fetch():
            with Network(None) as network:
                return await Client(network, self.address).status(full=True, patience=60)

        return asyncio.run(fetch())

    def wait_for(self, condition):
        return until(lambda: condition(status := self.status()) and status)

    def kill(self, *agents):
        for agent in agents:
            assert self.agents[agent].is_running
            self.agents[agent].kill()

    def finish(self, members=None, coordinator=True):
        self.problem.release()
        parties = [self.agents[agent] for agent in members or self.agents]
        results = [party.result() for party in parties + [self.coordinator] * coordinator]
        self.problem.check(results, members)
        return results[0]
