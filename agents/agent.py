"""An agent from start to end: find its id and its checkpoint, bootstrap, and run."""

from collections.abc import Callable
from dataclasses import dataclass

from ..common.log import log
from ..protocol.reports import ResultReport
from ..protocol.status import Progress, ResultRecord
from ..protocol.transport.client import Client
from ..protocol.transport.sockets import Network
from .bootstrap import Bootstrap
from .checkpoint import Checkpoint, identity_of, saved_agents
from .config import AgentConfig
from .core.core import Core
from .io.peers import Peers
from .session import Session


@dataclass
class Agent:
    config: AgentConfig
    on_start: Callable[[Core], None]
    on_result: Callable[[ResultRecord, str], None]  # with the traceback of a failed cost
    session: Session | None = None

    @property
    def is_computing(self) -> bool:
        """Whether a KeyboardInterrupt raised now would land inside the core, which expects it."""
        return self.session is not None and self.session.driver.busy_since is not None

    @property
    def progress(self) -> Progress | None:
        return self.session.core.audit_log.history.newest if self.session else None

    async def run(self) -> None:
        """Take part in one run. If cancelled after its start, report the best answer."""
        config = self.config
        with Network(config.keys, config.insecure) as network:
            client = Client(network, config.coordinator, config.settings.agents)
            bootstrap = Bootstrap(config, client, self._known_id())
            agent = await bootstrap.get_id()
            site = await bootstrap.load(agent)
            identity = identity_of(config.terms, config.all_data + site.summary.digest)
            checkpoint = Checkpoint(config.out, agent, identity) if config.out else None
            saved = checkpoint.load() if checkpoint else None
            peers = Peers(network, config.settings.agents)
            await bootstrap.listen(peers, saved[0].roster.endpoints if saved else ())
            reply = await bootstrap.resume(agent, saved[0]) if saved else None
            while True:
                if reply is None:
                    if checkpoint and saved:
                        checkpoint.keep_aside("is of a run that the coordinator has left behind")
                    finished_run = checkpoint.finished_run if checkpoint else None
                    saved, reply = None, await bootstrap.join(finished_run)
                if isinstance(reply, ResultReport):
                    log.info("the run has ended already; this is its result, from the coordinator")
                    if checkpoint and saved:
                        checkpoint.save(*saved, is_finished=True, is_last=True)
                    return self.on_result(reply.result, "")
                state = saved[1] if saved else None
                self.session = Session(bootstrap, peers, site, reply, state, checkpoint)
                self.on_start(self.session.core)
                if await self.session.run(self.on_result):
                    return None
                peers.hang_up()
                saved, reply = (self.session.plan, self.session.core.saved_state), None

    def _known_id(self) -> int | None:
        config = self.config
        saved = saved_agents(config.out) if config.out else []
        if config.agent is None and len(saved) == 1 and saved[0] < config.settings.agents:
            return saved[0]
        return config.agent
