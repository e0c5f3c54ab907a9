"""The figure behind `Result.plot`."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..protocol.coordination.status import Incident
from ..protocol.history import Progress
from .ledger import Ledger
from .listing import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
MARKED = {"silent": ("agent silent", RED), "restart": ("agent restarted", GREEN)}
MOST_BARS, MOST_LABELS, LONGEST_LABEL = 24, 12, 18


def plot_run(
    history: Sequence[Progress], events: Sequence[Incident], ledger: Ledger | None
) -> "Figure":
    """A row of panels for the history, and one for the resources if there are any."""
    if not history:
        raise ProblemError("there is nothing to plot: the run ended before its first audit")
    figure = new_figure(2 if ledger else 1, 2, sharex="row")
    _draw_history(figure.axes[:2], history, events)
    if ledger:
        _draw_use(figure.axes[2], ledger)
        _draw_series(figure.axes[3], ledger.names, ledger.prices, "Prices")
    return figure


def new_figure(rows: int, columns: int, **options: Any) -> "Figure":
    require_extra("plots", "plot()", "matplotlib")
    from matplotlib import pyplot

    size = 4.5 * columns, 3.4 * rows
    figure: Figure = pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)[
        0
    ]
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.3)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # A notebook would show it both as an open figure and as a value.
    return figure


def _draw_history(
    panels: Sequence["Axes"], history: Sequence[Progress], events: Sequence[Incident]
) -> None:
    """The objective and the certified gap over time, with crashes and restarts marked."""
    seconds = [row.seconds for row in history]
    curves = {
        "Objective": [row.objective for row in history],
        "Certified gap": [row.gap for row in history],
    }
    for panel, (title, values) in zip(panels, curves.items(), strict=True):
        # An audit's figures stand until the next one.
        panel.step(seconds, values, where="post", color=BLUE, marker="o", markevery=[-1])
        panel.set(title=title, xlabel="seconds")
        if min(values) >= 0 and max(values) > 0:
            panel.set_yscale("log", nonpositive="mask")
        if 0 < max(values) < 10 * min(values):
            panel.yaxis.set_major_formatter("{x:.7g}")
            panel.yaxis.set_minor_formatter("{x:.7g}")
        for kind, (label, colour) in MARKED.items():
            if times := [event.seconds for event in events if event.kind == kind]:
                across = panel.get_xaxis_transform()
                panel.vlines(times, 0, 1, colour, "dotted", label=label, transform=across)
    if any(event.kind in MARKED for event in events):
        panels[0].legend(frameon=False)


def _draw_use(panel: "Axes", ledger: Ledger) -> None:
    scales = ledger.scales()
    title = "Use, as a share of the limit" if scales else "Use and limits"
    _draw_series(panel, ledger.names, ledger.usage / (scales or 1), title)
    places = np.arange(len(ledger.usage))
    sides = {"upper limit": (ledger.upper, RED), "lower limit": (ledger.lower, GREEN)}
    for label, (side, colour) in sides.items():
        limits = np.array(side, dtype=float) / (scales or 1)  # None becomes NaN, and is not drawn.
        if not np.isnan(limits).all():
            panel.hlines(limits, places - 0.5, places + 0.5, colour, label=label, zorder=3)
    if panel.collections:
        panel.margins(y=0.18)  # room for the legend
        panel.legend(frameon=False, ncols=2, loc="upper center", borderaxespad=0)


def _draw_series(panel: "Axes", names: Sequence[str], values: Array, title: str) -> None:
    """Over the resources in their order: as bars if they are few, and else as steps."""
    count = len(names)
    if count <= MOST_BARS:
        panel.bar(range(count), values, color=BLUE, alpha=0.6)
    else:
        edges = np.arange(count + 1) - 0.5
        panel.stairs(values, edges, fill=True, facecolor=(BLUE, 0.3), edgecolor=BLUE, linewidth=1)
    places = range(0, count, math.ceil(count / MOST_LABELS))
    labels = [shortened(names[place], LONGEST_LABEL) for place in places]
    panel.set_xticks(places, labels, parse_math=False, rotation=30, ha="right")
    panel.set(title=title, axisbelow=True)
