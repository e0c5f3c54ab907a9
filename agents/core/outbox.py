"""What an agent has published, repeated until it is superseded.

Nobody acknowledges a publication, so repeating it is the only cure for its loss. Repeats slow
down as they go on, and pulses fill the silence, so an agent with no news costs next to nothing.
"""

import math
from dataclasses import dataclass

from ...protocol.messages import PeerMessage

BACKOFF = 1.25
MAX_REPEAT_BYTES_PER_SECOND = 4e6


@dataclass(slots=True)
class _Notice:
    message: PeerMessage
    sent_at: float = -math.inf
    slowdown: float = 1.0


class Bulletins:
    """The newest message of each kind, for points of `size` numbers."""

    def __init__(self, heartbeat: float, size: int) -> None:
        self.shortest = 16 * size / MAX_REPEAT_BYTES_PER_SECOND
        self.longest = max(4 * heartbeat, self.shortest)
        self.notices: dict[type, _Notice] = {}
        self.due = math.inf

    def post(self, message: PeerMessage) -> None:
        self.notices[type(message)] = _Notice(message)

    def withdraw(self, *kinds: type) -> None:
        for kind in kinds:
            self.notices.pop(kind, None)

    def repeat_all(self) -> None:
        for notice in list(self.notices.values()):
            self.post(notice.message)
        self.due = -math.inf

    def take(self, now: float, interval: float) -> list[PeerMessage]:
        """The messages to publish now, given the interval before a first repeat."""
        interval = max(interval, self.shortest)
        messages, self.due = [], math.inf
        for notice in self.notices.values():
            due = notice.sent_at + min(interval * notice.slowdown, self.longest)
            if due <= now:
                messages.append(notice.message)
                notice.sent_at, notice.slowdown = now, min(notice.slowdown * BACKOFF, 1e6)
                due = now + min(interval * notice.slowdown, self.longest)
            if due < self.due:
                self.due = due
        return messages
