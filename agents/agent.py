"""An agent in a real process: the host that gives its `Lifecycle` sockets, a clock and a disk."""

import asyncio
import contextlib
import itertools
import secrets
import time
import traceback
from collections.abc import Callable, Sequence

from ..common.errors import ProblemError
from ..common.log import log
from ..common.threads import in_thread
from ..protocol.messages import Endpoint
from ..protocol.reports import INTERVAL
from ..protocol.roster import IPC, describe_busy, long_call
from ..protocol.status import Progress, ResultRecord
from ..protocol.transport import addresses
from ..protocol.transport.client import Client
from ..protocol.transport.keys import require_keys
from ..protocol.transport.resolver import is_remote, own_host_towards
from ..protocol.transport.sockets import Network
from .checkpoint import Checkpoint
from .config import AgentConfig
from .core.core import Core
from .io.driver import Driver
from .io.fault_injection import FaultInjector
from .io.peers import Peers
from .io.state_file import StateFile, saved_agents
from .lifecycle import SHORTEST_WAIT, Lifecycle, NobodyFound, Start


class Agent:
    """`on_result` gets the result as soon as it exists, with the traceback of a failed cost."""

    client: Client
    peers: Peers

    def __init__(
        self,
        config: AgentConfig,
        on_start: Callable[[Core], None],
        on_result: Callable[[ResultRecord, str], None],
        on_load: Callable[[Checkpoint | None], None] = lambda resumed: None,
    ) -> None:
        self.config = config
        self.on_start, self.on_result, self.on_load = on_start, on_result, on_load
        clock = time.time_ns() // 1_000_000
        token, masks = secrets.token_hex(16), None
        if config.settings.private:
            masks = require_keys(config.mask_keys or config.keys).masks(config.settings.agents)
        start = Start(_known_id(config), token, clock, config.all_data, config.age, masks)
        self.lifecycle = Lifecycle(self, config.settings, config.terms, start, time.monotonic())
        self.driver: Driver | None = None
        self.file: StateFile | None = None
        self.saving: asyncio.Future[None] | None = None
        self.has_warned_of_busy = False

    @property
    def is_computing(self) -> bool:
        """Whether a KeyboardInterrupt raised now would land inside the core, which expects it."""
        return self.driver is not None and self.driver.busy_since is not None

    @property
    def progress(self) -> Progress | None:
        return self.driver.core.audit_log.history.newest if self.driver else None

    async def run(self) -> None:
        """Take part in one run. If cancelled after its start, deliver the best answer."""
        config, lifecycle = self.config, self.lifecycle
        with Network(config.keys, config.insecure) as network, contextlib.ExitStack() as stack:
            self.client = Client(network, config.coordinator, config.settings.agents)
            self.peers = Peers(network, config.settings.agents)
            stack.callback(self.connect, None)
            preparing = None
            while lifecycle.state != "done":
                if lifecycle.state == "loading" and preparing is None:
                    preparing = asyncio.create_task(self._prepare())
                    stack.callback(preparing.cancel)
                try:
                    await self._hear()
                except asyncio.CancelledError:
                    lifecycle.interrupt(time.monotonic())
                if self.driver and self.driver.error:
                    raise self.driver.error
                lifecycle.advance(time.monotonic())
        if lifecycle.error:
            raise lifecycle.error

    async def _hear(self) -> None:
        """Wait for a reply, the lifecycle's deadline, or `_wake`."""
        lifecycle = self.lifecycle
        if reply := await self.client.next_reply(lifecycle.deadline - time.monotonic()):
            lifecycle.hear(reply, time.monotonic())
            if self.driver:
                self.driver.wake()
        elif lifecycle.state in ("asking for an id", "joining"):
            await self.client.raise_if_refused()

    def _wake(self) -> None:
        self.client.arrived.set()

    async def _prepare(self) -> None:
        config, lifecycle = self.config, self.lifecycle
        try:
            self.file = StateFile(config.out, lifecycle.agent) if config.out else None
        except ProblemError as error:  # Another process is this agent, so nothing is amiss there.
            lifecycle.give_up(error)
            return self._wake()
        try:
            site = await in_thread(config.load, lifecycle.agent)
            lifecycle.loaded(site, self.file.read() if self.file else None)
            self.on_load(saved := lifecycle.saved)
            address = await self._listen(saved.plan.roster.endpoints if saved else ())
            lifecycle.listening(address, time.monotonic())
        except ProblemError as error:
            lifecycle.fail(error, time.monotonic())
        except Exception as error:
            lifecycle.give_up(error)
        return self._wake()

    async def _listen(self, known: Sequence[Endpoint]) -> str:
        """Bind the agent's port. Returns the address that others will reach it on."""
        config = self.config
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
        return address

    async def _listen_through(self, relay: str) -> str:
        tunnels, patience = (
            self.peers.network.tunnels,
            max(self.config.settings.patience, SHORTEST_WAIT),
        )
        await self.peers.listen(tunnels.inner_address)
        try:
            name = await tunnels.listen(relay, patience)
        except TimeoutError as error:
            raise NobodyFound(f"found nobody in {patience:g} s: {error}") from None
        self.peers.address = addresses.relayed(self.config.advertise or relay, name)
        return self.peers.address

    async def _own_host(self, known: Sequence[Endpoint]) -> str:
        """This machine's address towards the coordinator or a peer, once there is a route."""
        coordinator = self.config.coordinator
        patience = max(self.config.settings.patience, SHORTEST_WAIT)
        trouble = f"no route to the coordinator at {coordinator}, or no such host"
        for attempt in itertools.count():
            for address in (coordinator, *(endpoint.address for endpoint in known)):
                if not address.startswith(IPC) and (
                    host := await own_host_towards(addresses.outer(address))
                ):
                    return host
            if self.lifecycle.unanswered_for > patience:
                break
            if attempt == 4:
                log.info("%s (trying for %g s)", trouble, patience)
            await asyncio.sleep(INTERVAL)
        raise NobodyFound(f"found nobody in {patience:g} s: {trouble}")

    def _while_busy(self, seconds: float) -> None:
        """Called by the driver's guard thread, while the loop is inside the core."""
        self.client.send(self.lifecycle.metrics(time.monotonic(), seconds))
        if seconds > long_call(self.config.settings.patience) and not self.has_warned_of_busy:
            self.has_warned_of_busy = True
            log.warning("%s", describe_busy(self.lifecycle.agent, seconds))

    # What the lifecycle asks of its host.

    def request(self, request: object) -> None:
        self.client.request(request)

    def connect(self, core: Core | None) -> None:
        if self.driver:
            self.driver.close()
            self.driver = None
        if core:
            self.peers.hang_up()
            config = self.config
            seed = None if config.seed is None else f"{config.seed}/{core.agent}"
            injector = FaultInjector(config.settings.faults, seed)
            self.driver = Driver(core, self.peers, injector, self._wake, self._while_busy)
            self.on_start(core)
            self.driver.start()
            core.audit_log.started_at = time.monotonic() - config.age  # All until now was start-up.

    def save(self, checkpoint: Checkpoint, is_last: bool) -> None:
        if self.file and is_last:
            self.file.write(checkpoint, is_last)
        elif self.file and (self.saving is None or self.saving.done()):
            self.saving = in_thread(self.file.write, checkpoint, is_last)

    def keep_aside(self, reason: str | None) -> None:
        if self.file:
            self.file.keep_aside(reason)

    def deliver(self, result: ResultRecord, error: BaseException | None) -> None:
        self.on_result(result, "".join(traceback.format_exception(error)) if error else "")

    def say(self, text: str, is_warning: bool = False) -> None:
        (log.warning if is_warning else log.info)("%s", text)

    def describe_silence(self) -> str:
        return self.client.describe_silence()

    def dropped(self) -> int:
        return self.peers.dropped


def _known_id(config: AgentConfig) -> int | None:
    saved = saved_agents(config.out) if config.out else []
    if config.agent is None and len(saved) == 1 and saved[0] < config.settings.agents:
        return saved[0]
    return config.agent
