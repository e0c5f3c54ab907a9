"""How rosters merge, and the epoch that a roster stands for.

Merging only moves forward: the later term's members, and each agent's later seat. So rosters that
meet in any order end up equal, and no epoch ever comes back, whoever restarts at the same time.
"""

import hashlib
import struct
from dataclasses import replace

from .messages import Roster, Seat


def merged(ours: Roster, theirs: Roster) -> Roster:
    term, members = max((ours.term, ours.members), (theirs.term, theirs.members))
    seats = (
        other if (other.life, other.address) > (seat.life, seat.address) else seat
        for seat, other in zip(ours.seats, theirs.seats, strict=True)
    )
    return Roster(term, members, tuple(seats))


def seated(roster: Roster, agent: int, seat: Seat) -> Roster:
    return replace(roster, seats=(*roster.seats[:agent], seat, *roster.seats[agent + 1 :]))


def epoch_of(roster: Roster) -> int:
    """The first seven bytes of the SHA-256 of the term, the lives and the members."""
    numbers = (roster.term, *(seat.life for seat in roster.seats), *roster.members)
    return int.from_bytes(hashlib.sha256(struct.pack(f"<{len(numbers)}Q", *numbers)).digest()[:7])
