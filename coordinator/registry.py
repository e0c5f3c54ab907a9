"""Bootstrap, with no I/O: who holds which id, and the plan once all have come.

Invariant: an id has one live holder, and every holder has the same problem. A request that is
refused changes nothing. All that is kept here can be learnt again from the agents.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..common.errors import ProblemError
from ..problems.config.settings import Settings
from ..problems.layout import agree_without_some
from ..protocol.codec import MAX_ADDRESS, MAX_TOKEN, Malformed, decode_as, encode
from ..protocol.coordination.reports import SLOWEST_RATE, Hello, Noted, Plan, Wait, Welcome
from ..protocol.coordination.summaries import Layout, Summary
from ..protocol.messages import Roster
from ..protocol.roster import IPC, epoch_of, merged
from ..protocol.terms import describe_differences
from ..protocol.transport import addresses
from ..tables.private import census
from .claims import NOWHERE, Claim, Claims


class SitesDiffer(ProblemError):
    """The sites' data do not fit together, which is no one agent's fault."""


@dataclass
class Registration(Claim):
    summary: Summary | None = None
    returning: bool = False
    lag: float = 0.0  # the seconds that its next request may spend on a slow line


def _stands_alone(summary: Summary | None) -> bool:
    """Whether the site adds nothing to the layout, so that it can join a run at any time."""
    return bool(summary and summary.weight == 1 and not (summary.columns or summary.ids))


class Registry(Claims[Registration]):
    def __init__(
        self, settings: Settings, terms: dict[str, str], new_run_id: Callable[[], str]
    ) -> None:
        super().__init__(settings.agents)
        self.members = tuple(range(settings.agents))  # those that the run is to start with
        self.is_private = settings.private
        self.terms, self.new_run_id = terms, new_run_id
        self.plan: Plan | None = None
        self.draft: Plan | None = None  # a private swarm's plan, while sites add their shares
        self.shares: dict[int, bytes] = {}  # for that draft
        self.epoch = 0
        self.set_digest: str | None = None  # of the plan's run
        self.retired: deque[str] = deque(maxlen=100)

    def missing(self, now: float) -> tuple[int, ...]:
        def is_ready(claim: Registration | None) -> bool:
            return bool(claim and claim.summary and now - claim.seen_at < self.stale + claim.lag)

        return tuple(agent for agent in self.members if not is_ready(self.claims.get(agent)))

    def dispensable(self, now: float) -> tuple[int, ...]:
        """The agents that have not come, if all others are ready and are at least a majority."""
        missing = self.missing(now)
        are_few = len(missing) <= max(1, (self.agents - 1) // 2)
        has_come = any(self.is_live(agent, now) for agent in missing)
        return missing if are_few and not has_come and len(missing) < len(self.members) else ()

    def start_without(self, absent: tuple[int, ...]) -> str:
        """The next request will start the run, unless this returns the reason why it cannot."""
        members = tuple(agent for agent in self.members if agent not in absent)
        if 2 * len(members) <= self.agents:
            return "the rest are no majority"
        if not all(_stands_alone(self.claims[agent].summary) for agent in members):
            return "its columns, labels or weights depend on every site's data"
        self.members = members
        return ""

    def touch(self, agent: int, incarnation: int, now: float) -> None:
        if (claim := self.claims.get(agent)) and claim.endpoint.incarnation == incarnation:
            claim.seen_at = now

    def has_left_behind(self, run: str) -> bool:
        return run != self.plan.run if self.plan else run in self.retired

    def release(self, agent: int) -> None:
        """The agent has ended, so its next process need not wait for the id."""
        self.claims.pop(agent, None)

    def retire(self) -> None:
        """Make way for a new run. Those who are still reading their data keep their ids."""
        self.retired += [self.plan.run] if self.plan else []
        self.plan, self.draft, self.epoch, self.set_digest = None, None, 0, None
        self.members = tuple(range(self.agents))
        self.claims = {agent: c for agent, c in self.claims.items() if c.token and not c.summary}

    def what_differs(self, agent: int, summary: Summary, plan: Plan) -> str:
        """What the agent has that the plan was not made for, or "" if all is the same."""
        if digest := plan.digests[agent]:
            is_same = summary.digest == digest
        else:  # The run started without it.
            shape = decode_as(Layout, plan.layout).shape
            is_same = _stands_alone(summary) and summary.shape == shape
        if not is_same:
            return "data"
        return "" if self.set_digest in (None, summary.set_digest) else "files of the set"

    def vet(self, hello: Hello) -> Summary | None:
        """The summary in a request, which raises ProblemError if it is to be turned away."""
        theirs = dict(hello.terms)
        if found := describe_differences(theirs, "at the agent", self.terms, "at the coordinator"):
            raise ProblemError(f"the agent's problem differs: {found}")
        self.require_id(hello.agent)
        if hello.plan and (len(hello.plan.digests) != self.agents or hello.agent is None):
            raise ProblemError("the agent's saved plan does not fit this problem")
        if hello.summary is None or not hello.address:
            return None
        if len(hello.address.encode()) > MAX_ADDRESS or len(hello.token.encode()) > MAX_TOKEN:
            raise ProblemError("the agent's address or token is too long")
        is_tcp = not hello.address.startswith(IPC)
        if is_tcp and addresses.is_wildcard(addresses.split(addresses.outer(hello.address))[0]):
            raise ProblemError(f"the agent's address, {hello.address}, names no machine")
        try:
            return decode_as(Summary, hello.summary)
        except Malformed as error:
            raise ProblemError(f"the summary of the agent's data cannot be read: {error}") from None

    def greet(self, hello: Hello, summary: Summary | None, now: float) -> Wait | Welcome | Noted:
        """Answer a vetted request. `Noted` means that it should be made again."""
        is_resuming = hello.plan is not None
        agent = hello.agent if is_resuming else self.find_id(hello, now)
        if agent is None:
            return Noted(self.epoch)
        plan = self.plan or hello.plan
        if summary:
            self._check_reach(agent, hello.address, now)
            if plan and (changed := self.what_differs(agent, summary, plan)):
                raise ProblemError(
                    f"agent {agent}'s {changed} differ from those that this run started with; "
                    "restore them, or stop every party and start again"
                )
        if hello.plan and summary:
            self._learn(hello.plan, now)
            self.set_digest = summary.set_digest
        claim = self.claims.get(agent)
        is_superseded = claim and is_resuming and hello.incarnation < claim.endpoint.incarnation
        if claim is None or (claim.token != hello.token and not is_superseded):
            claim = self.claims[agent] = Registration(hello.token, now)
        size = len(hello.summary or b"") + max(map(len, self.shares.values()), default=0)
        claim.seen_at, claim.lag = now, 2 * size / SLOWEST_RATE
        if summary and not claim.summary:
            claim.summary, claim.endpoint = summary, hello.endpoint
        if hello.share and self.draft and hello.share.run == self.draft.run:
            self.shares[agent] = hello.share.masked
        if self.plan is None and not self.missing(now):
            try:
                self._start()
            except ProblemError as error:
                raise SitesDiffer(str(error)) from None
        if self.plan is None or not claim.summary:
            return self.wait(agent, now)
        if not is_resuming:
            self._readmit(agent, claim)
        return self.welcome(agent)

    def wait(self, agent: int, now: float) -> Wait:
        missing = self.missing(now)
        return Wait(agent, missing, draft=None if missing or agent in self.shares else self.draft)

    def welcome(self, agent: int) -> Welcome:
        assert self.plan
        return Welcome(agent, self.plan, self.claims[agent].returning)

    def find_id(self, hello: Hello, now: float) -> int | None:
        is_replacement = hello.is_replacement and hello.agent is not None
        return hello.agent if is_replacement else self.id_for(hello.agent, hello.token, now)

    def _check_reach(self, agent: int, address: str, now: float) -> None:
        """Refuse to mix agents on loopback with agents that are not."""
        is_local = addresses.is_local(address)
        for other, endpoint in enumerate(self.plan.roster.endpoints if self.plan else ()):
            is_there = other != agent and self.is_live(other, now) and endpoint.address
            if is_there and not is_local and addresses.is_local(endpoint.address):
                raise ProblemError(
                    f"agent {agent} at {address} cannot join a run whose agents are on loopback, "
                    f"as agent {other} is at {endpoint.address}; start it as they were started"
                )
        for other, claim in self.claims.items() if is_local else ():
            is_placed = other != agent and claim.summary and self.is_live(other, now)
            if is_placed and not addresses.is_local(claim.endpoint.address):
                raise ProblemError(
                    f"agent {agent} is at the loopback address {address}, which agent {other} at "
                    f"{claim.endpoint.address} cannot reach; give it --coordinator or --advertise "
                    "with this machine's own address"
                )

    def _start(self) -> None:
        claims = {agent: self.claims[agent] for agent in self.members}
        if len({addresses.is_local(claim.endpoint.address) for claim in claims.values()}) > 1:
            return  # Those on loopback are turned away when they next ask.
        summaries = {agent: claim.summary for agent, claim in claims.items() if claim.summary}
        everyone = range(self.agents)
        digests = tuple(summaries[a].digest if a in summaries else "" for a in everyone)
        endpoints = tuple(claims[a].endpoint if a in claims else NOWHERE for a in everyone)
        roster = Roster(0, self.members, endpoints)
        if self.draft and self.draft.roster == roster:
            layout, shares = decode_as(Layout, self.draft.layout), list(self.shares.values())
            if list(map(len, shares)) != [census.share_size(layout)] * self.agents:
                return
            layout, is_last = census.with_shares(layout, shares)
        else:
            layout = agree_without_some(summaries, self.agents)
            is_last = not (self.is_private and census.share_size(layout))
        self.draft, self.shares = Plan(self.new_run_id(), encode(layout), digests, roster), {}
        if is_last:
            self.set_digest = summaries[self.members[0]].set_digest
            self._set_plan(self.draft)

    def _learn(self, plan: Plan, now: float) -> None:
        if self.plan:
            plan = replace(self.plan, roster=merged(self.plan.roster, plan.roster))
        else:
            # Give the other holders a moment to speak before anyone may take their ids.
            for agent, endpoint in enumerate(plan.roster.endpoints):
                self.claims.setdefault(agent, Registration("", now - self.stale / 2, endpoint))
        self._set_plan(plan)

    def _readmit(self, agent: int, claim: Registration) -> None:
        """Readmit an agent that comes back, with nothing saved, to a run that is under way."""
        assert self.plan
        known = self.plan.roster.endpoints[agent]
        if known != claim.endpoint and not claim.returning:
            claim.endpoint = claim.endpoint.after(known)
            claim.returning = True
            self._set_plan(self.plan.moving(agent, claim.endpoint))

    def _set_plan(self, plan: Plan) -> None:
        self.plan, self.epoch = plan, epoch_of(plan.roster)
        self.draft, self.shares = None, {}
