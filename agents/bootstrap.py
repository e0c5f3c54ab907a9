"""An agent's side of bootstrap: all that it tells of its data, and its reading of the plan.

In a private swarm its summary has zeros for the moments and for the weights of levels, no warnings
about its data, and a keyed hash as the digest. `tables/private/naming.py` picks the levels and
labels. If `min_count` is above 1 and the cost has rows, the summary also has a `Census`, with only
its first three fields filled in.

If the layout then has a census or moments, a `Wait` brings a draft of the plan, perhaps several in
turn. The agent answers each with a `Share` in its `Hello`: integers that are masked as an audit's
are, with the draft's frame as the context, and all 0 if it has no rows. While the census is at the
stage "rows" or "folds" they are those of `Rows.share` in `tables/private/census.py`, and otherwise
those of `own_sums` in `tables/moments.py`.
"""

from dataclasses import replace

from ..common.errors import ProblemError
from ..common.text import without_values
from ..problems.config.settings import Settings
from ..problems.layout import private_summary
from ..protocol.codec import Decoder, Malformed, encode
from ..protocol.coordination.reports import Failure, Plan, Share
from ..protocol.coordination.summaries import Layout, Summary
from ..protocol.private.masks import Masks
from ..sites.site import Site, Task
from ..tables.private.naming import UNNAMED
from .host import Host, Start

LAYOUTS = Decoder([Layout])  # made now, since the first audit waits for the last agent to start
# Any error may quote a cell, or give a count or a line that says something of one row.
PRIVATE_REASON = "its data or its address cannot be used; that agent's own output says why"
ONE_LABEL = "nearly all this agent's rows have one label, which the coordinator will see"
UNGUARDED = (
    "the saved run began without min_count, and goes on so; set min_count in [swarm] to start "
    "again with small groups left out"
)


def layout_of(plan: Plan) -> Layout:
    try:
        layout: Layout = LAYOUTS.decode(plan.layout)
    except Malformed as error:
        raise ProblemError(f"the coordinator's plan cannot be read: {error}") from None
    if len(layout.weights) != len(plan.roster.endpoints) or layout.weights.min() <= 0:
        raise ProblemError("the coordinator's plan does not fit this problem")
    return layout


def task_of(site: Site, plan: Plan) -> tuple[Layout, Task]:
    """Raises ProblemError unless the plan fits the site."""
    layout = layout_of(plan)
    task = site.task(layout)
    if task.shape != layout.shape:
        raise ProblemError(
            "the set has changed since the run began; start with empty --out folders"
        )
    return layout, task


def to_show(site: Site, settings: Settings, start: Start, host: Host) -> Summary:
    if not (masks := start.masks):
        return site.summary
    summary = private_summary(site, settings)
    if summary.columns and len(set(summary.columns.labels) - {UNNAMED}) == 1:
        host.say(ONE_LABEL, is_warning=True)
    return replace(summary, digest=masks.disguise(summary.digest, start.all_data))


def share_of(site: Site, draft: Plan, masks: Masks) -> Share:
    """The site's masked part of a round of the census, or of the pooled moments."""
    sums = site.share(layout_of(draft), masks.agent)
    # The draft names this process and the round, so it settles what the mask covers.
    return Share(draft.run, masks.cover(sums, encode(draft)))


def failure_of(agent: int, error: ProblemError, settings: Settings) -> Failure:
    return Failure(agent, PRIVATE_REASON if settings.private else without_values(str(error)))
