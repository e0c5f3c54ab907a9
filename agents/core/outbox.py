"""What an agent has published, repeated until it is superseded.

Nobody acknowledges a publication, so repeating it is the only cure for its loss. Repeats slow
down as they go on, and heartbeats fill the silence, so an idle agent costs next to nothing.
"""

import math
from dataclasses import dataclass

from ...protocol.messages import PeerMessage

BACKOFF = 1.25
MAX_REPEAT_BYTES_PER_SECOND = 4e6


@dataclass(slots=True)
class _Entry:
    message: PeerMessage
    sent_at: float = -math.inf
    slowdown: float = 1.0
    shortest: float = 0.0  # the wait that its size asks for


class Outbox:
    """The newest message of each kind."""

    def __init__(self, heartbeat: float) -> None:
        self.longest = 4 * heartbeat
        self.entries: dict[type, _Entry] = {}
        self.due = math.inf

    def post(self, message: PeerMessage) -> None:
        self.entries[type(message)] = _Entry(message)

    def weigh(self, message: PeerMessage, size: int) -> None:
        """It has gone out as that many bytes."""
        if entry := self.entries.get(type(message)):
            entry.shortest = size / MAX_REPEAT_BYTES_PER_SECOND

    def withdraw(self, *kinds: type) -> None:
        for kind in kinds:
            self.entries.pop(kind, None)

    def repeat_all(self) -> None:
        for entry in list(self.entries.values()):
            self.post(entry.message)
        self.due = -math.inf

    def take(self, now: float, interval: float) -> list[PeerMessage]:
        """The messages to publish now, given the interval before a first repeat."""
        messages, self.due = [], math.inf
        for entry in self.entries.values():
            wait = min(max(interval, entry.shortest) * entry.slowdown, self.longest)
            due = entry.sent_at + max(wait, entry.shortest)
            if due <= now:
                messages.append(entry.message)
                entry.sent_at, entry.slowdown = now, min(entry.slowdown * BACKOFF, 1e6)
                due = now + min(interval * entry.slowdown, self.longest)
            if due < self.due:
                self.due = due
        return messages
