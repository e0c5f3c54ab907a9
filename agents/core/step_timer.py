"""When to step.

An agent steps as soon as half of its in-neighbours are level with it, and otherwise after a short
wait, so it never waits for everyone. Counting each neighbour's steps, rather than just noting that
something came, keeps a directed ring from decaying to one busy agent when messages bunch up.
"""

import math
from collections.abc import Iterable

from ...protocol.roster import heartbeat_of

MAX_LEAD = 2
SHORTEST_WAIT = 0.002
LOSS_MEMORY = 5.0
LOSS_MARGIN = 0.005  # seconds; the rate that small states show can be twice too high


class StepTimer:
    def __init__(self, senders: Iterable[int], agents: int, now: float) -> None:
        self.longest_wait = heartbeat_of(agents) / 5
        self.lead = dict.fromkeys(senders, 0)  # each in-neighbour's steps less ours, capped
        self.quorum = math.ceil(len(self.lead) / 2)
        self.awaited = self.quorum  # the in-neighbours that must yet get ahead, to prompt a step
        self.period = self.longest_wait / 8
        self.stepped_at = now
        self.lost_at = -math.inf

    def due(self, crossing: float, links_lose: bool) -> float:
        """`crossing` is how long a state takes over a link: steps any faster would hear no news."""
        if self.awaited > 0:
            return self.stepped_at + max(min(2.0 * self.period, self.longest_wait), 2.0 * crossing)
        if links_lose:
            # Lost steps prompt us too, so neighbours could hurry each other until a link jams.
            return self.stepped_at + min(2.0 * crossing, 0.9 * crossing + LOSS_MARGIN)
        return self.stepped_at + 0.9 * crossing * (crossing > SHORTEST_WAIT)

    def restart(self, now: float) -> None:
        """The trackers have started afresh, so everyone is level."""
        self.lead, self.awaited, self.stepped_at = dict.fromkeys(self.lead, 0), self.quorum, now

    def hear(self, sender: int, steps: int) -> None:
        before = self.lead[sender]
        self.lead[sender] = min(before + steps, MAX_LEAD)
        self.awaited -= before <= 0 < before + steps

    def stepped(self, now: float) -> None:
        if self.awaited <= 0:
            # After a loss, a long interval is mostly a neighbour's wait, which must not feed ours.
            longest = 1.5 * self.period if now < self.lost_at + LOSS_MEMORY else self.longest_wait
            self.period += 0.1 * (min(now - self.stepped_at, longest) - self.period)
            self.period = max(self.period, SHORTEST_WAIT / 2)
        self.stepped_at = now
        for sender, lead in self.lead.items():
            if lead >= 0:
                self.lead[sender] = lead - 1
                self.awaited += lead == 1
