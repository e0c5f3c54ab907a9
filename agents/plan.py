"""Reading the coordinator's plan, which must fit this agent's problem."""

from ..common.errors import ProblemError
from ..protocol.codec import Malformed, decode_as
from ..protocol.coordination import reports
from ..protocol.coordination.summaries import Layout
from ..sites.site import Site
from ..solvers.consensus.task import Task


def layout_of(plan: reports.Plan) -> Layout:
    try:
        layout = decode_as(Layout, plan.layout)
    except Malformed as error:
        raise ProblemError(f"the coordinator's plan cannot be read: {error}") from None
    if len(layout.weights) != len(plan.roster.endpoints) or layout.weights.min() <= 0:
        raise ProblemError("the coordinator's plan does not fit this problem")
    return layout


def task_of(site: Site, plan: reports.Plan) -> tuple[Layout, Task]:
    """Raises ProblemError unless the plan fits the site."""
    layout = layout_of(plan)
    task = site.task(layout)
    if task.shape != layout.shape:
        raise ProblemError(
            "the set has changed since the run began; start with empty --out folders"
        )
    return layout, task
