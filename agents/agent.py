"""An agent's whole life: find its id and its saved state, enrol, and take part in the run."""

import logging
from collections.abc import Callable

from ..protocol.reports import Conclusion, Final, Progress
from ..protocol.transport.client import Client
from ..protocol.transport.sockets import Network
from .bootstrap import Enrolment
from .checkpoint import Store, identity_of, saved_agents
from .config import Brief
from .core.core import Core
from .io.peers import Links
from .session import Session

log = logging.getLogger("wolfepack")


class Agent:
    """`conclude` gets the conclusion, and the traceback of a failed cost, as soon as they exist."""

    def __init__(self, brief: Brief, conclude: Callable[[Conclusion, str], None]) -> None:
        self.brief, self.conclude = brief, conclude
        self.session: Session | None = None
        self.on_start: Callable[[Core], None] = lambda core: None

    @property
    def is_computing(self) -> bool:
        """Whether a KeyboardInterrupt raised now would land inside the core, which expects it."""
        return self.session is not None and self.session.shell.busy_since is not None

    @property
    def progress(self) -> Progress | None:
        return self.session.core.ledger.history.newest if self.session else None

    async def run(self) -> None:
        """Take part in one run. If cancelled after its start, conclude with the best answer."""
        brief = self.brief
        with Network(brief.keys, brief.insecure) as network:
            client = Client(network, brief.coordinator, brief.settings.agents)
            enrolment = Enrolment(brief, client, self._known_id())
            agent = await enrolment.get_id()
            site = await enrolment.load(agent)
            identity = identity_of(brief.terms, brief.all_data + site.summary.digest)
            store = Store(brief.out, agent, identity) if brief.out else None
            saved = store.load() if store else None
            links = Links(network, brief.settings.agents)
            await enrolment.listen(
                links, [s.address for s in saved[0].roster.seats] if saved else []
            )
            reply = await enrolment.resume(agent, saved[0]) if saved else None
            while True:
                if reply is None:
                    if store and saved:
                        store.keep_aside("is of a run that the coordinator has left behind")
                    saved, reply = None, await enrolment.join(store.finished_run if store else None)
                if isinstance(reply, Final):
                    log.info("the run has ended already; this is its result, from the coordinator")
                    if store and saved:
                        store.save(*saved, is_finished=True, is_last=True)
                    return self.conclude(reply.conclusion, "")
                memory = saved[1] if saved else None
                self.session = Session(enrolment, links, site, reply, memory, store)
                self.on_start(self.session.core)
                if await self.session.run(self.conclude):
                    return None
                links.hang_up()
                saved, reply = (self.session.plan, self.session.core.memory), None

    def _known_id(self) -> int | None:
        brief = self.brief
        saved = saved_agents(brief.out) if brief.out else []
        if brief.agent is None and len(saved) == 1 and saved[0] < brief.settings.agents:
            return saved[0]
        return brief.agent
