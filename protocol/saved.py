"""The records in an agent's checkpoint file."""

from dataclasses import dataclass

from .messages import Point


@dataclass(frozen=True)
class SavedState:
    """Points alone, and no objective or bound: those could have changed with the user's code."""

    x: Point
    count: int
    best_points: tuple[Point, ...]  # where the best lower bound and the best objective were found


@dataclass(frozen=True)
class CheckpointRecord:
    identity: str
    agents: int
    is_finished: bool
    plan: bytes  # a frame, as is `state`: their sizes are known only once this record is read
    state: bytes
    set_digest: str | None  # unknown in a file of version 1
    solve: int  # its number in a series, or 0
