"""What the leader of an allocation asks and finds. None of it belongs to one agent.

An audit's question is a `Question`, a finding's body a `Standing`, and an answer's x an `Outcome`.
A vector has an entry for each resource, and the x of a `State` is all zeros. Each method's
`shapes_for` lists its sums.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from ...common.arrays import Array
from ...protocol.codec import Schema
from ...protocol.messages import Answer, Audit, Vector


@dataclass(frozen=True)
class Newton:
    """One phase of `interior`. `interior/member.py` says what each does with the fields."""

    phase: Literal["start", "factor", "predict", "correct"]
    prices: Annotated[tuple[Vector, ...], "few"] = ()
    numbers: tuple[float, ...] = ()


@dataclass(frozen=True)
class Pricing:
    """Of `columns` and `frank_wolfe`: the prices to respond to, and how to mix earlier plans.

    `weights` and `dropped` have an entry for each plan that the agents hold. After mixing, they
    forget those for which `dropped` is 1. A response may miss the least cost by `accuracy`.
    """

    prices: Annotated[tuple[Vector, ...], "few"]
    weights: Array | None = None
    dropped: Array | None = None
    accuracy: float = 0.0


@dataclass(frozen=True)
class Question:
    """It has one of these. A `ray` asks for the least use in that direction, whatever the cost."""

    newton: Newton | None = None
    pricing: Pricing | None = None
    ray: Vector | None = None


@dataclass(frozen=True)
class Outcome:
    """The totals of the plans that the agents offered to one `audit`, and the best prices."""

    audit: str
    usage: Vector
    prices: Vector
    violation: float


@dataclass(frozen=True)
class Standing:
    """The finding of every audit."""

    best: Answer | None


def schema_of(resources: int) -> Schema:
    return Schema(resources, Question, Standing, Outcome)


def name_of(audit: Audit) -> str:
    """No other audit of the run has it."""
    return f"{audit.epoch:x}.{audit.number}"
