"""The run's one result, from those that its agents report."""

from collections.abc import Iterable
from dataclasses import replace

from ..problems.config.settings import Settings
from ..protocol.coordination.status import ResultRecord
from ..protocol.messages import StopReason
from ..tables.remarks import is_of_a_site

MAX_WARNINGS = 40


def result_rank(result: ResultRecord) -> tuple[bool, bool, bool, float, float]:
    """Orders the results of one run's agents; the greatest is the run's."""
    status, gap = result.status, result.gap
    tightness = -float("inf") if gap is None else -gap
    # Among equals, an agent that was restarted has seen less of the history.
    reach = -result.history[0].seconds if result.history else -float("inf")
    is_explained = result.culprit is not None
    return status == "converged", is_explained, status != "interrupted", tightness, reach


def best_of(results: Iterable[ResultRecord]) -> ResultRecord | None:
    """The run's result for a launcher's user, who is also the user of every agent."""
    if not (everyone := list(results)):
        return None
    best = max(everyone, key=result_rank)
    remarks = sorted(text for result in everyone for text in result.warnings if is_of_a_site(text))
    warnings = tuple(dict.fromkeys([*best.warnings, *remarks]))
    return replace(best, warnings=warnings[:MAX_WARNINGS])


def empty_result(settings: Settings, status: StopReason, message: str) -> ResultRecord:
    return ResultRecord.empty(settings.method, settings.agents, status, message)
