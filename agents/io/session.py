"""An agent's sockets and its place in the swarm, which outlast any one solve."""

import asyncio
import itertools
import math
import secrets
from dataclasses import replace
from functools import cached_property
from typing import Literal

from ...common.arrays import Point
from ...common.errors import ProblemError
from ...common.log import log
from ...protocol.coordination.reports import INTERVAL, Refusal
from ...protocol.coordination.series import Seat, Turn
from ...protocol.messages import Endpoint
from ...protocol.private.masks import Masks
from ...protocol.roster import IPC
from ...protocol.transport import addresses
from ...protocol.transport.client import Client
from ...protocol.transport.keys import require_keys
from ...protocol.transport.resolver import is_remote, own_host_towards
from ...protocol.transport.sockets import Network
from ..config import AgentConfig, Assignment
from ..lifecycle import SHORTEST_WAIT, NobodyFound
from ..series_call import outline_of
from .peers import Peers
from .state_file import saved_agents, saved_checkpoint


class Session:
    def __init__(self, config: AgentConfig, network: Network) -> None:
        self.config = config
        self.patience = max(config.patience, SHORTEST_WAIT)
        self.client = Client(network, config.coordinator, config.agents)
        self.peers = Peers(network, config.agents)
        self.agent, self.address = config.agent, ""
        saved = saved_agents(config.out) if config.out else []
        if self.agent is None and len(saved) == 1 and saved[0] < config.agents:
            self.agent = saved[0]
        self.next_solve: int | None = None  # None for an agent that solves one problem file
        self.last_answer: Point | None = None
        self.token = secrets.token_hex(16)
        self.calls = itertools.count(1)

    @cached_property
    def masks(self) -> Masks:
        return require_keys(self.config.mask_keys or self.config.keys).masks(self.config.agents)

    # A series of solves.

    async def enter_series(self) -> None:
        """Get an id and the number of the next solve, and listen."""
        saved = saved_checkpoint(self.config.out, self.agent)
        self.next_solve = saved.solve + saved.is_finished if saved else 0
        self.take_seat(None)
        for attempt in itertools.count(1):
            if await self.attend(INTERVAL):
                break
            await self.client.raise_if_refused()
            if saved and not saved.is_finished and self.client.silence > 1.0:
                break  # The others may be waiting for us, and that run needs no coordinator.
            if self.client.silence > self.patience:
                trouble = self.client.describe_silence()
                raise NobodyFound(f"found nobody in {self.patience:g} s: {trouble}")
            if attempt == 4 and self.client.silence > INTERVAL:
                log.info("%s (trying for %g s)", self.client.describe_silence(), self.patience)
        await self.listen(saved.plan.roster.endpoints if saved else ())

    def reach(self, number: int) -> None:
        self.next_solve = max(self.next_solve or 0, number)

    def take_seat(self, call: Assignment | None) -> None:
        """What we tell the coordinator from now on is about that call, or about none."""
        if self.next_solve is not None:
            self.reach(number := call.number or 0 if call else self.next_solve)
            place = self.token, self.agent, self.config.agents, number, next(self.calls)
            outline = outline_of(call.settings, call.stop_at < math.inf) if call else None
            self.client.seat = Seat(*place, outline=outline)
            self.client.replies.clear()

    async def attend(self, seconds: float) -> bool:
        """Say that we are alive and in no solve. Returns whether our turn is now known."""
        assert self.client.seat and self.next_solve is not None
        seat = replace(self.client.seat, agent=self.agent, solve=self.next_solve)
        reply = await self.client.ask(seat, seconds)
        if isinstance(reply, Refusal):
            raise ProblemError(reply.reason)
        if isinstance(reply, Turn):
            self.agent = reply.agent
            self.reach(reply.solve)
        elif reply:  # It cannot tell yet.
            await asyncio.sleep(INTERVAL / 5)
        return isinstance(reply, Turn)

    def leave(self, how: Literal["for now", "for good"]) -> None:
        if self.client.seat and self.client.silence < 4 * INTERVAL:
            self.client.send(replace(self.client.seat, agent=self.agent, leaves=how))
        elif self.client.seat:
            self.client.connection.close()  # There is nobody to linger for.

    # Listening.

    async def listen(self, known: tuple[Endpoint, ...]) -> str:
        """Bind the agent's port, once. Returns the address that others will reach it on."""
        config = self.config
        if self.address:
            return self.address
        if config.relay:
            address = await self._listen_through(config.relay)
        else:
            own_host = await self._own_host(known) if config.needs_route else ""
            await self.peers.listen(config.listen or config.default_listen(own_host))
            address = config.advertised(self.peers.address, own_host)
        if addresses.is_local(address) and await is_remote(config.coordinator):
            remedy = "give --listen or --advertise this machine's own address, or leave them out"
            if config.relay:
                remedy = "give --advertise the relay's address as the others know it"
            raise ProblemError(
                "the coordinator is on another machine, and no other machine can reach "
                f"{addresses.outer(address)}; {remedy}"
            )
        self.address = address
        return address

    async def _listen_through(self, relay: str) -> str:
        tunnels = self.peers.network.tunnels
        await self.peers.listen(tunnels.inner_address)
        try:
            name = await tunnels.listen(relay, self.patience)
        except TimeoutError as error:
            raise NobodyFound(f"found nobody in {self.patience:g} s: {error}") from None
        self.peers.address = addresses.relayed(self.config.advertise or relay, name)
        return self.peers.address

    async def _own_host(self, known: tuple[Endpoint, ...]) -> str:
        """This machine's address towards the coordinator or a peer, once there is a route."""
        coordinator = self.config.coordinator
        trouble = f"no route to the coordinator at {coordinator}, or no such host"
        for attempt in range(round(self.patience / INTERVAL)):
            for address in filter(None, (coordinator, *(each.address for each in known))):
                is_tcp = not address.startswith(IPC)
                if is_tcp and (host := await own_host_towards(addresses.outer(address))):
                    return host
            if attempt == 4:
                log.info("%s (trying for %g s)", trouble, self.patience)
            await asyncio.sleep(INTERVAL)
        raise NobodyFound(f"found nobody in {self.patience:g} s: {trouble}")
