"""The figure behind `Result.plot`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..protocol.coordination.status import Incident
from ..protocol.history import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKED = {"silent": ("agent silent", "#D55E00"), "restart": ("agent restarted", "#009E73")}


def plot_history(history: Sequence[Progress], events: Sequence[Incident]) -> "Figure":
    """The objective and the certified gap over time, with crashes and restarts marked."""
    require_extra("plots", "plot()", "matplotlib")
    from matplotlib import pyplot

    if not history:
        raise ProblemError("there is nothing to plot: the run ended before its first audit")
    figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.4), sharex=True, layout="constrained")
    seconds = [row.seconds for row in history]
    curves = {
        "Objective": [row.objective for row in history],
        "Certified gap": [row.gap for row in history],
    }
    for panel, (title, values) in zip(panels, curves.items(), strict=True):
        # An audit's figures stand until the next one.
        panel.step(seconds, values, where="post", color="#0072B2", marker="o", markevery=[-1])
        panel.set(title=title, xlabel="seconds")
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.3)
        if min(values) >= 0 and max(values) > 0:
            panel.set_yscale("log", nonpositive="mask")
        if 0 < max(values) < 10 * min(values):
            panel.yaxis.set_major_formatter("{x:.7g}")
            panel.yaxis.set_minor_formatter("{x:.7g}")
        for kind, (label, colour) in MARKED.items():
            if times := [event.seconds for event in events if event.kind == kind]:
                across = panel.get_xaxis_transform()
                panel.vlines(times, 0, 1, colour, "dotted", label, transform=across)
    if any(event.kind in MARKED for event in events):
        panels[0].legend(frameon=False)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # A notebook would show it both as an open figure and as a value.
    return figure
