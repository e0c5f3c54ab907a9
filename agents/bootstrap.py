"""An agent's way into a run: an id, its data, an address, and the plan."""

import asyncio
import logging
import secrets
import time
from collections.abc import Sequence
from dataclasses import replace

from ..common.threads import in_thread
from ..optim.base import ProblemError, name_agents
from ..problems.sites import Site
from ..protocol.codec import encode
from ..protocol.messages import Seat
from ..protocol.reports import Final, Hello, Outdated, Plan, Refusal, Wait, Welcome
from ..protocol.roster import seated
from ..protocol.transport import addresses
from ..protocol.transport.client import INTERVAL, Client
from .config import Brief
from .io.peers import Links

# However small `patience` is, people need a moment to start the coordinator.
SHORTEST_WAIT = 10.0
RESUME_WAIT = 1.0
log = logging.getLogger("wolfepack")


class NobodyFound(Exception):
    """There is no coordinator, and no saved roster to go on without it."""


class Enrolment:
    def __init__(self, brief: Brief, client: Client, agent: int | None) -> None:
        self.brief, self.client = brief, client
        terms = tuple(sorted(brief.terms.items()))
        # The clock makes a later life greater, even where nobody remembers the last one.
        life = time.time_ns() // 1_000_000
        self.hello = Hello(secrets.token_hex(8), agent, terms, life, "", None, None, None)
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
        """Read the data, holding the seat meanwhile."""
        loading = in_thread(self.brief.load, agent)
        while not (await asyncio.wait([loading], timeout=INTERVAL))[0]:
            if isinstance(reply := await self.client.ask(self.hello, timeout=0), Refusal):
                raise ProblemError(reply.reason)
        site = loading.result()
        self.hello = replace(self.hello, summary=encode(site.summary))
        return site

    async def listen(self, links: Links, peers: Sequence[str]) -> None:
        """Bind the agent's port, and settle the address that others will reach it on."""
        brief, own_host = self.brief, None
        while brief.needs_route and own_host is None:
            for address in (brief.coordinator, *peers):
                if not address.startswith(addresses.IPC):
                    own_host = own_host or await addresses.own_host_towards(address)
            if own_host is None:
                self._bear(f"no route to the coordinator at {brief.coordinator}, or no such host")
                await asyncio.sleep(INTERVAL)
        await links.listen(brief.listen or brief.default_listen(own_host or ""))
        address = brief.advertised(links.address, own_host or "")
        if addresses.is_local(address) and await addresses.is_remote(brief.coordinator):
            raise ProblemError(
                f"the coordinator is on another machine, and no other machine can reach {address}; "
                "give --listen or --advertise this machine's own address, or leave them out"
            )
        self.hello = replace(self.hello, address=address)

    async def resume(self, agent: int, plan: Plan) -> Welcome | Final | None:
        """Go on with a saved run, with or without the coordinator. None if it has another."""
        life = max(self.hello.life, plan.roster.seats[agent].life + 1)
        plan = replace(plan, roster=seated(plan.roster, agent, Seat(life, self.hello.address)))
        self.hello = replace(self.hello, life=life)
        reply = await self.client.ask(replace(self.hello, plan=plan), RESUME_WAIT)
        while reply is not None:  # Replies to earlier requests may come first.
            if isinstance(reply, Refusal):
                raise ProblemError(reply.reason)
            if isinstance(reply, Outdated | Final):
                return reply if isinstance(reply, Final) else None
            if isinstance(reply, Welcome):
                return replace(reply, returning=True)
            reply = await self.client.next_reply(RESUME_WAIT)
        return Welcome(agent, plan, returning=True)

    async def join(self, finished_run: str | None) -> Welcome | Final:
        self.hello = replace(self.hello, finished_run=finished_run)
        while True:
            reply = await self._greet()
            while reply is not None:
                if isinstance(reply, Final) or (
                    isinstance(reply, Welcome) and self._seats_us(reply)
                ):
                    return reply
                if isinstance(reply, Refusal):
                    raise ProblemError(reply.reason)
                if isinstance(reply, Wait) and reply.missing:
                    self._say(f"waiting for {name_agents(reply.missing)}")
                reply = await self.client.next_reply(INTERVAL)

    def _seats_us(self, welcome: Welcome) -> bool:
        seat = welcome.plan.roster.seats[welcome.agent]
        return seat.address == self.hello.address and seat.life >= self.hello.life

    async def _greet(self) -> object | None:
        reply = await self.client.ask(self.hello)
        if isinstance(reply, Refusal):
            raise ProblemError(reply.reason)
        await self.client.raise_if_refused()
        if reply is None and self.client.silence > 1.0:
            self._bear(self.client.describe_silence())
        return reply

    def _bear(self, trouble: str) -> None:
        patience = max(self.brief.settings.patience, SHORTEST_WAIT)
        if self.client.silence > patience:
            raise NobodyFound(f"found nobody in {patience:g} s: {trouble}")
        self._say(f"{trouble} (trying for {patience:g} s)")

    def _say(self, text: str) -> None:
        if text != self.said and time.monotonic() > self.quiet_until:
            log.info("%s", text)
            self.said, self.quiet_until = text, time.monotonic() + 1.0
