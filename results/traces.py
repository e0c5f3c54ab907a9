"""Joining the traces, which stay with their agents, to a result."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

from ..protocol.coordination.status import ResultRecord
from ..protocol.trace import Trace


def with_own_trace(result: ResultRecord, agent: int, trace: Trace | None) -> ResultRecord:
    """The result for one agent's user."""
    agents = range(len(result.agents) + len(result.missing))
    own = tuple(trace if each == agent else None for each in agents)
    return replace(result, traces=own) if trace else result


def with_all_traces(best: ResultRecord, results: Iterable[ResultRecord]) -> ResultRecord:
    """The result for a launcher's user, from those of the agents."""
    by_agent = itertools.zip_longest(*(result.traces for result in results))
    return replace(best, traces=tuple(next(filter(None, each), None) for each in by_agent))
