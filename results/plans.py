"""Joining the plans of an allocation, which stay with their agents, to its result.

Invariant: a result holds only plans that were offered to the audit whose totals it has.
"""

from collections.abc import Iterable
from dataclasses import replace

from ..protocol.coordination.status import Piece, ResultRecord, describe_reliance

AGREED = ("converged", "stalled", "max_steps")  # Only the root ends a run so, and for all.
LOST_PLAN = "the swarm converged, but an agent crashed before it could hand over its plan"
CUT_SHORT = (
    "the run was cut short, so an agent that was not reached in time may hold a plan of another "
    "audit; plans belong together if their results have the same audit_id"
)


def with_own_plan(result: ResultRecord, agent: int, kept: tuple[Piece, ...]) -> ResultRecord:
    """The result for one agent's user."""
    if not ((shared := result.allocation) and shared.audit):
        return result
    own = next((piece for piece in kept if piece.audit == shared.audit), None)
    result = replace(result, allocation=replace(shared, kept=kept, own=own))
    if own and result.status not in AGREED:
        result = replace(result, warnings=(*result.warnings, CUT_SHORT))
    if own:
        return replace(result, x=own.x.copy(), shape=own.shape, names=own.names or None)
    return _lacking(result, [agent]) if agent in result.agents else result


def with_all_plans(best: ResultRecord, results: Iterable[ResultRecord]) -> ResultRecord:
    """The result for a launcher's user, from those of the agents."""
    if not ((shared := best.allocation) and shared.audit):
        return best
    kept = (piece for result in results if result.allocation for piece in result.allocation.kept)
    found = {piece.agent: piece for piece in kept if piece.audit == shared.audit}
    plans = tuple(map(found.get, range(len(best.agents) + len(best.missing))))
    shared = replace(shared, kept=(), own=None, plans=plans)
    warnings = tuple(warning for warning in best.warnings if warning != CUT_SHORT)
    best = replace(best, x=None, shape=(), names=None, warnings=warnings, allocation=shared)
    lost = [agent for agent in best.agents if agent not in found]
    return _lacking(best, lost) if lost else best


def _lacking(result: ResultRecord, lost: list[int]) -> ResultRecord:
    warnings = tuple(dict.fromkeys([*result.warnings, describe_reliance(lost)]))
    if result.status != "converged":
        return replace(result, warnings=warnings)
    return replace(result, status="failed", message=LOST_PLAN, warnings=warnings)
