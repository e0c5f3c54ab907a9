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
        self.period = self.longest_wait / 8
        self.stepped_at = now
        self.lost_at = -math.inf
        self.is_prompted = not self.lead

    def due(self, crossing: float, links_lose: bool) -> float:
        """`crossing` is how long a state takes over a link: steps any faster would hear no news."""
        if self.is_prompted and links_lose:
            # Lost steps prompt us too, so neighbours could hurry each other until a link jams.
            return self.stepped_at + min(2.0 * crossing, 0.9 * crossing + LOSS_MARGIN)
        if self.is_prompted:
            return self.stepped_at + 0.9 * crossing * (crossing > SHORTEST_WAIT)
        return self.stepped_at + max(min(2.0 * self.period, self.longest_wait), 2.0 * crossing)

    def is_lossy(self, now: float) -> bool:
        return now < self.lost_at + LOSS_MEMORY

    def restart(self, now: float) -> None:
        """The trackers have started afresh, so everyone is level."""
        self.lead, self.stepped_at = dict.fromkeys(self.lead, 0), now
        self._count()

    def hear(self, sender: int, steps: int) -> None:
        self.lead[sender] = min(self.lead[sender] + steps, MAX_LEAD)
        if not self.is_prompted:
            self._count()

    def stepped(self, now: float) -> None:
        if self.is_prompted:
            # After a loss, a long interval is mostly a neighbour's wait, which must not feed ours.
            longest = 1.5 * self.period if self.is_lossy(now) else self.longest_wait
            self.period += 0.1 * (min(now - self.stepped_at, longest) - self.period)
            self.period = max(self.period, SHORTEST_WAIT / 2)
        self.stepped_at = now
        self.lead = {sender: max(lead - 1, -1) for sender, lead in self.lead.items()}
        self._count()

    def _count(self) -> None:
        self.is_prompted = 2 * sum([lead > 0 for lead in self.lead.values()]) >= len(self.lead)
