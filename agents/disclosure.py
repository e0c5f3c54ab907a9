"""All that an agent tells the coordinator about its data before a run."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..common.errors import ProblemError
from ..common.text import without_values
from ..problems.config.settings import Settings
from ..problems.sites import Site
from ..problems.tables import moments
from ..protocol.codec import encode
from ..protocol.reports import Failure, Plan, Share
from ..protocol.summaries import Summary
from .host import Host, Start
from .plan import layout_of

if TYPE_CHECKING:
    from ..protocol.private.masks import Masks


def to_show(site: Site, settings: Settings, start: Start, host: Host) -> Summary:
    summary = site.summary
    if not (masks := start.masks):
        return summary
    if summary.columns and len(summary.columns.labels) == 1:
        host.say("this agent has rows of one label only, which the coordinator will see", True)
    digest = masks.disguise(summary.digest, start.all_data)
    return replace(moments.withheld(summary), digest=digest)


def share_of(site: Site, settings: Settings, draft: Plan, masks: "Masks") -> Share:
    """The site's masked part of the pooled moments."""
    sums = moments.own_sums(site.summary, layout_of(draft))
    # The draft names this process and the columns, so it settles what the mask covers.
    return Share(draft.run, masks.cover(sums, encode(draft)))


def failure_of(agent: int, error: ProblemError, settings: Settings) -> Failure:
    return Failure(agent, without_values(str(error)))
