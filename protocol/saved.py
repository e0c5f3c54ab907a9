"""The records in an agent's checkpoint file."""

from dataclasses import dataclass

from .messages import Answer, Vector


@dataclass(frozen=True)
class SavedState:
    """What is worth keeping over a restart."""

    x: Vector
    count: int
    best: Answer | None


@dataclass(frozen=True)
class CheckpointRecord:
    identity: str
    agents: int
    is_finished: bool
    plan: bytes  # a frame, as is `state`: their sizes are known only once this record is read
    state: bytes
