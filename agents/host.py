"""What a lifecycle is given by the process or the simulator that it lives in."""

from dataclasses import dataclass
from typing import Protocol

from ..common.arrays import Point
from ..protocol.coordination.status import ResultRecord
from ..protocol.private.masks import Masks
from .checkpoint import Checkpoint
from .core.core import Core


class Host(Protocol):
    def request(self, request: object) -> None:
        """Send it to the coordinator, which may not be there."""

    def connect(self, core: Core | None) -> None:
        """Drive this core among its peers from now on, or none."""

    def save(self, checkpoint: Checkpoint, is_last: bool) -> None: ...

    def keep_aside(self, reason: str | None) -> None:
        """Move the saved checkpoint out of the way."""

    def deliver(self, result: ResultRecord, error: BaseException | None) -> None: ...

    def say(self, text: str, is_warning: bool = False) -> None: ...

    def describe_silence(self) -> str:
        """Why the coordinator may not be answering."""

    def dropped(self) -> int:
        """How many frames of peers were malformed."""


@dataclass(frozen=True)
class Start:
    """What a process knows when it starts."""

    agent: int | None
    token: str  # tells it from any other process that claims the id
    clock: int  # Unix milliseconds: a first guess at an incarnation above all earlier ones
    all_data: str = ""  # from a launcher, a digest of every agent's data
    age: float = 0.0  # of the run, from a launcher that has ended this agent's last process
    masks: Masks | None = None  # in a private swarm
    solve: int = 0  # its number, in a series of solves
    last_answer: Point | None = None  # to start from, if it fits
