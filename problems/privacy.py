"""A private swarm's bootstrap as its sites see it."""

from collections.abc import Sequence
from dataclasses import replace

from ..protocol.coordination.summaries import Census, Layout, Summary
from ..protocol.private.fixed_point import packed
from ..sites.site import Site
from ..tables import moments
from ..tables.private import census
from .config.settings import Settings
from .layout import agree


def private_summary(site: Site, settings: Settings) -> Summary:
    """What the coordinator may see of it, once its digest is disguised."""
    least = settings.fewest_rows
    summary = site.guarded(Census(least, is_strict=least > 1 and settings.min_count is not None))
    return replace(moments.withheld(summary), census=summary.census if least > 1 else None)


def rehearsed(sites: Sequence[Site], settings: Settings) -> Layout:
    """The layout that a swarm would agree on, for one user who holds every site."""
    if not settings.private:
        return agree([site.summary for site in sites])
    layout = agree([private_summary(site, settings) for site in sites])
    is_last = not census.share_size(layout)
    while not is_last:
        shares = [packed(site.share(layout, agent)) for agent, site in enumerate(sites)]
        layout, is_last = census.with_shares(layout, shares)
    return layout
