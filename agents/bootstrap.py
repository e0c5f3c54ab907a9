"""An agent's way into a run: an id, its data, an address, and the plan."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from dataclasses import replace

from ..common.errors import ProblemError
from ..common.log import log
from ..common.text import name_agents
from ..common.threads import in_thread
from ..problems.sites import Site
from ..protocol.codec import encode
from ..protocol.messages import Endpoint
from ..protocol.reports import Hello, Outdated, Plan, Refusal, ResultReport, Wait, Welcome
from ..protocol.roster import IPC
from ..protocol.transport import addresses
from ..protocol.transport.client import INTERVAL, Client
from .config import AgentConfig
from .io.peers import Peers

# However small `patience` is, people need a moment to start the coordinator.
SHORTEST_WAIT = 10.0
RESUME_WAIT = 1.0


class NobodyFound(Exception):
    """There is no coordinator, and no saved roster to go on without it."""


class Bootstrap:
    def __init__(self, config: AgentConfig, client: Client, agent: int | None) -> None:
        self.config, self.client = config, client
        terms = tuple(sorted(config.terms.items()))
        # The clock makes a later incarnation greater, even where nobody remembers the last one.
        incarnation = time.time_ns() // 1_000_000
        self.hello = Hello(secrets.token_hex(8), agent, terms, incarnation, "", None, None, None)
        self.said = ""
        self.quiet_until = time.monotonic() + 1.0

    async def get_id(self) -> int:
        while self.hello.agent is None:
            if isinstance(reply := await self._greet(), Wait):
                self.hello = replace(self.hello, agent=reply.agent)
            else:
                await self.client.next_reply(INTERVAL)
        return self.hello.agent

    async def load(self, agent: int) -> Site:
        """Read the data, keeping the id reserved meanwhile."""
        loading = in_thread(self.config.load, agent)
        while not (await asyncio.wait([loading], timeout=INTERVAL))[0]:
            if isinstance(reply := await self.client.ask(self.hello, timeout=0), Refusal):
                raise ProblemError(reply.reason)
        site = loading.result()
        self.hello = replace(self.hello, summary=encode(site.summary))
        return site

    async def listen(self, peers: Peers, known: Sequence[Endpoint]) -> None:
        """Bind the agent's port, and settle the address that others will reach it on."""
        config, own_host = self.config, None
        while config.needs_route and own_host is None:
            for address in (config.coordinator, *(endpoint.address for endpoint in known)):
                if not address.startswith(IPC):
                    own_host = own_host or await addresses.own_host_towards(address)
            if own_host is None:
                trouble = f"no route to the coordinator at {config.coordinator}, or no such host"
                self._wait_out(trouble)
                await asyncio.sleep(INTERVAL)
        await peers.listen(config.listen or config.default_listen(own_host or ""))
        address = config.advertised(peers.address, own_host or "")
        if addresses.is_local(address) and await addresses.is_remote(config.coordinator):
            raise ProblemError(
                f"the coordinator is on another machine, and no other machine can reach {address}; "
                "give --listen or --advertise this machine's own address, or leave them out"
            )
        self.hello = replace(self.hello, address=address)

    async def resume(self, agent: int, plan: Plan) -> Welcome | ResultReport | None:
        """Go on with a saved run, with or without the coordinator. None if it has another."""
        ours = Endpoint(self.hello.incarnation, self.hello.address)
        ours = ours.after(plan.roster.endpoints[agent])
        plan = plan.moving(agent, ours)
        self.hello = replace(self.hello, incarnation=ours.incarnation)
        reply = await self.client.ask(replace(self.hello, plan=plan), RESUME_WAIT)
        while reply is not None:  # Replies to earlier requests may come first.
            if isinstance(reply, Refusal):
                raise ProblemError(reply.reason)
            if isinstance(reply, Outdated | ResultReport):
                return reply if isinstance(reply, ResultReport) else None
            if isinstance(reply, Welcome):
                return replace(reply, returning=True)
            reply = await self.client.next_reply(RESUME_WAIT)
        return Welcome(agent, plan, returning=True)

    async def join(self, finished_run: str | None) -> Welcome | ResultReport:
        self.hello = replace(self.hello, finished_run=finished_run)
        while True:
            reply = await self._greet()
            while reply is not None:
                if isinstance(reply, ResultReport) or (
                    isinstance(reply, Welcome) and self._names_us(reply)
                ):
                    return reply
                if isinstance(reply, Refusal):
                    raise ProblemError(reply.reason)
                if isinstance(reply, Wait) and reply.missing:
                    self._say(f"waiting for {name_agents(reply.missing)}")
                reply = await self.client.next_reply(INTERVAL)

    def _names_us(self, welcome: Welcome) -> bool:
        endpoint = welcome.plan.roster.endpoints[welcome.agent]
        ours = Endpoint(self.hello.incarnation, self.hello.address)
        return endpoint.address == ours.address and endpoint >= ours

    async def _greet(self) -> object | None:
        reply = await self.client.ask(self.hello)
        if isinstance(reply, Refusal):
            raise ProblemError(reply.reason)
        await self.client.raise_if_refused()
        if reply is None and self.client.silence > 1.0:
            self._wait_out(self.client.describe_silence())
        return reply

    def _wait_out(self, trouble: str) -> None:
        patience = max(self.config.settings.patience, SHORTEST_WAIT)
        if self.client.silence > patience:
            raise NobodyFound(f"found nobody in {patience:g} s: {trouble}")
        self._say(f"{trouble} (trying for {patience:g} s)")

    def _say(self, text: str) -> None:
        if text != self.said and time.monotonic() > self.quiet_until:
            log.info("%s", text)
            self.said, self.quiet_until = text, time.monotonic() + 1.0
