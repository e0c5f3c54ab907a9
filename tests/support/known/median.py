"""A solver that is no optimizer: the lower median of all agents' numbers, by bisection on counts.

The numbers are whole, from 0 to `LARGEST`. An answer's two bounds enclose the median.
"""

from dataclasses import dataclass, replace

import numpy as np

from wolfepack.protocol.codec import Schema
from wolfepack.protocol.coordination.summaries import Summary
from wolfepack.protocol.messages import Answer
from wolfepack.protocol.roles import Leader, Member

LARGEST = 2**20 - 1


class Counter(Member):
    """It tells how many of its numbers are at most the one that it is asked about."""

    def __init__(self, numbers):
        super().__init__(Schema(1, question=int, finding=tuple[int, int], answer=int), "bisection")
        self.numbers = np.array(numbers)

    def lead(self):
        best = self.best
        if best and best.members == self.place.graph.members:
            return Bisection(int(best.lower_bound), best.x)
        return Bisection(0, LARGEST)

    def shapes(self, question):
        return {"at most": (1,), "above": (1,)}

    def answer(self, audit):
        above = np.sum(self.numbers > audit.question, dtype=float, keepdims=True)
        return {"at most": len(self.numbers) - above, "above": above}

    def learn(self, audit, finding):
        low, high = finding
        self.best, self.unproven = Answer(self.place.graph.members, high, high, low), None

    def result(self, record, verdict):
        answer = verdict.answer
        return replace(record, x=np.array([float(answer.x)]), shape=(1,)) if answer else record


@dataclass
class Bisection(Leader):
    low: int
    high: int

    def ask(self, now):
        return (self.low + self.high) // 2

    def conclude(self, audit, totals, is_exhausted, now):
        if totals["at most"][0] >= totals["above"][0]:
            self.high = audit.question
        else:
            self.low = audit.question + 1
        stop = ("max_steps", "the run reached max_steps") if is_exhausted else None
        found = "converged", "one number is left"
        return (self.low, self.high), found if self.low == self.high else stop


@dataclass(frozen=True)
class Numbers:
    """One agent's site, which is its task too."""

    numbers: tuple[int, ...]
    shape = (1,)
    summary = Summary("numbers", shape=shape)

    def guarded(self, census):
        return self.summary

    def task(self, layout):
        return self

    def member(self, settings, stage):
        return Counter(self.numbers)
