"""Injected faults of the network, the same for real sockets and for the simulator."""

import math
import random

from ...problems.config.faults import Faults
from ...protocol.messages import Farewell, PeerMessage


class FaultInjector:
    def __init__(self, faults: Faults, seed: int | str | None) -> None:
        self.faults = faults
        self.random = random.Random(seed)
        heals = [event.at for event in faults.events if event.kind == "heal"]
        self.cuts = [
            (cut.at, min((at for at in heals if at > cut.at), default=math.inf), cut)
            for cut in faults.events
            if cut.kind == "partition"
        ]
        self.is_idle = not (faults.loss or faults.duplicate or faults.delay or self.cuts)

    def delays(self, message: PeerMessage, receiver: int, seconds: float) -> list[float]:
        """The delay of each copy of the message that arrives, `seconds` into the run."""
        if self.is_idle:
            return [0.0]
        faults, chance = self.faults, self.random
        if self._is_cut(message.sender, receiver, seconds):
            return []
        if isinstance(message, Farewell):  # It stands for closing a connection.
            return [0.0]
        if chance.random() < faults.loss:
            return []
        copies = 1 + (chance.random() < faults.duplicate)
        return [faults.delay * chance.expovariate(1.0) for _ in range(copies)]

    def _is_cut(self, sender: int, receiver: int, seconds: float) -> bool:
        for start, end, cut in self.cuts:
            crosses = start <= seconds < end and (sender in cut.agents) != (receiver in cut.agents)
            if crosses and (sender in cut.agents or not cut.one_way):
                return True
        return False
