"""Who is in the swarm, where they are, and what to do about those who fall silent.

Invariant: the members are all the agents, or else a majority of them chosen under
`on_loss = "continue"`. In good times nothing is sent from here. An agent that stops hearing an
in-neighbour, or finds itself left out, calls the roll over the control sockets until that ends.
"""

import math
from dataclasses import replace

from ...common.text import name_agents
from ...protocol.messages import Roster, Stage
from ...protocol.roster import describe_link, epoch_of, heartbeat_of, merged, with_endpoint
from ...protocol.settings import SwarmSettings

# An agent that was itself frozen finds everyone silent. It must ask this often before it decides.
MIN_ROLL_CALLS = 10
# With half of all messages lost, three calls in four get no reply. This many leave no doubt.
CALLS_BEFORE_ABSENCE = 60
FEW = 3
# Two live processes with one id would otherwise take it from each other for ever.
MAX_RECLAIMS = 2


class Membership:
    def __init__(
        self, agent: int, roster: Roster, is_returning: bool, settings: SwarmSettings, now: float
    ) -> None:
        self.agent, self.settings = agent, settings
        self.endpoint = roster.endpoints[self.agent]
        self.reclaims_left = MAX_RECLAIMS * is_returning
        self.heartbeat = min(heartbeat_of(settings.agents), settings.patience / 20)
        self.suspicion = 6 * self.heartbeat
        self.roster = roster
        self.graph = settings.graph.among(roster.members)
        self.heard_at: dict[int, float] = {}  # when each in-neighbour last published
        self.answered_at: dict[int, float] = {}  # when each agent last replied to our call
        self.asked_at: dict[int, float] = {}
        self.left_out_at = now
        self.reached_at = -math.inf  # when a member last replied, and so showed that it hears us
        self.roll_calls = 0
        self.absent: tuple[int, ...] = ()  # set when their absence ends the run
        self._adopt(roster, now)

    @property
    def is_member(self) -> bool:
        return self.agent in self.roster.members

    @property
    def is_replaced(self) -> bool:
        """Whether a later process has taken our id."""
        return self.roster.endpoints[self.agent] != self.endpoint

    @property
    def others(self) -> list[int]:
        return [agent for agent in range(len(self.roster.endpoints)) if agent != self.agent]

    def silent(self, now: float) -> tuple[int, ...]:
        return tuple(sorted(j for j, at in self.heard_at.items() if now - at > self.suspicion))

    def merge(self, roster: Roster, now: float) -> bool:
        """Returns whether we had to claim our id again, which the others must then be told."""
        if roster == self.roster:
            return False
        roster = merged(self.roster, roster)
        # An earlier process may have had a greater incarnation than ours, as its clock was ahead.
        reclaims = self.reclaims_left > 0 and roster.endpoints[self.agent] != self.endpoint
        if reclaims:
            self.reclaims_left -= 1
            self.endpoint = self.endpoint.after(roster.endpoints[self.agent])
            roster = with_endpoint(roster, self.agent, self.endpoint)
        self._adopt(roster, now)
        return reclaims

    def propose(self, members: tuple[int, ...], now: float) -> None:
        self._adopt(replace(self.roster, revision=self.roster.revision + 1, members=members), now)

    def move_on(self, stage: Stage, now: float) -> None:
        self._adopt(replace(self.roster, stage=stage), now)

    def hear_reply(self, agent: int, now: float) -> None:
        self.answered_at[agent] = now
        if agent in self.roster.members:
            self.reached_at = now

    def hear_busy(self, agent: int, now: float) -> None:
        """The agent is alive, so it counts as present, though it cannot reply."""
        self.answered_at[agent] = now
        if agent in self.heard_at:
            self.heard_at[agent] = now

    def should_ask(self, agent: int, now: float) -> bool:
        """Whether to ask a neighbour in another epoch for its roster, or await its reply."""
        if now - self.asked_at.get(agent, -math.inf) < self.heartbeat / 8:
            return False
        self.asked_at[agent] = now
        return True

    def call_roll(self, now: float) -> list[int]:
        """Once a heartbeat: act on who has answered, and return whom to call."""
        silent = self.silent(now)
        if self.is_member and not silent:
            self.roll_calls = 0
            self.answered_at.clear()
            return []
        self.roll_calls += 1
        patience = self.settings.patience
        members = set(self.roster.members)
        present = {j for j, at in self.answered_at.items() if now - at < patience / 2}
        present -= {j for j in silent if now - self.heard_at[j] > patience / 2}
        present.add(self.agent)
        since = min((self.heard_at[j] for j in silent), default=self.left_out_at)
        if not self.is_member and members & present and now - self.reached_at >= patience / 2:
            return self.others  # They are only busy. If they cannot hear us, we must stay out.
        if not self.is_member and members <= present:
            self.propose(tuple(sorted(members | {self.agent})), now)
        elif now - since >= patience and self.roll_calls > MIN_ROLL_CALLS:
            if self.settings.on_loss == "continue" and 2 * len(present) > self.settings.agents:
                self.propose(tuple(sorted(present)), now)
            else:
                self.absent = tuple(j for j in self.others if j not in present)
        else:
            stale = now - patience / 8
            unsure = [j for j in self.others if self.answered_at.get(j, -math.inf) < stale]
            if self.is_member and now - since < patience / 2:
                # Too early to count heads. A few others will do to learn of a move or an epoch.
                first = (self.agent + FEW * self.roll_calls) % max(len(unsure), 1)
                # Any verdict that has missed us is with those that the silent ones listen to.
                beyond = [k for j in silent for k in self.graph.senders(j) if k in unsure][:FEW]
                return sorted({*silent, *beyond, *unsure[first : first + FEW]})
            return unsure * math.ceil(CALLS_BEFORE_ABSENCE * self.heartbeat / (patience / 2))
        return self.others

    def _adopt(self, roster: Roster, now: float) -> None:
        before, was_member = self.roster, self.is_member
        self.roster, self.epoch = roster, epoch_of(roster)
        if roster.members != before.members:
            self.graph = self.settings.graph.among(roster.members)
        if was_member and not self.is_member:
            self.left_out_at, self.roll_calls = now, 0
            self.answered_at.clear()
        senders = self.graph.senders(self.agent) if self.is_member else ()
        stayed = {j for j in self.heard_at if roster.endpoints[j] == before.endpoints[j]}
        self.heard_at = {j: self.heard_at[j] if j in stayed else now for j in senders}


def describe_absence(membership: Membership, now: float) -> str:
    """Why the run fails for want of `membership.absent`."""
    settings, absent = membership.settings, membership.absent
    waited = f"for {settings.patience:g} s (patience)"
    text = f"{name_agents(absent)} did not answer {waited}"
    if len(absent) == settings.agents - 1:
        text = f"agent {membership.agent} found nobody: {text}"
    if settings.on_loss == "continue":
        left = settings.agents - len(absent)
        text += f", and {left} of {settings.agents} agents are no majority to go on"
    for sender in membership.silent(now)[:1]:
        address = membership.roster.endpoints[sender].address
        text += f"; {describe_link(sender, membership.agent, address)}"
    return text
