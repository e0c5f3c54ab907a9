"""A state machine whose every move is in one table."""

from collections.abc import Mapping
from typing import Generic, TypeVar

S = TypeVar("S", bound=str)
E = TypeVar("E", bound=str)


class StateMachine(Generic[S, E]):
    """`transitions[state][event]` is the next state. Any other move is a mistake of ours."""

    def __init__(self, transitions: Mapping[S, Mapping[E, S]], state: S) -> None:
        self.transitions, self.state = transitions, state

    def allows(self, event: E) -> bool:
        return event in self.transitions[self.state]

    def fire(self, event: E) -> None:
        assert self.allows(event), f"{event!r} cannot happen while {self.state!r}"
        self.state = self.transitions[self.state][event]
