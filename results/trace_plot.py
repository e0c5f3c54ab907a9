"""The figure of the agents' traces."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array
from ..protocol.trace import Trace
from .plot import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_NAMED = 10  # agents in the legend, as there are no more colours


def plot_traces(traces: dict[int, Trace]) -> "Figure":
    """The agents' paths; and if there are several, how far each is from their means."""
    figure = new_figure(1, 3 if len(traces) > 1 else 1)
    _draw_paths(figure.axes[0], traces)
    if len(traces) > 1:
        steps, (x, tracked, gradient) = _in_step(list(traces.values()))
        _draw_errors(figure.axes[1], steps, x - x.mean(axis=0), "Consensus error")
        _draw_errors(figure.axes[2], steps, tracked - gradient.mean(axis=0), "Tracking error")
    return figure


def _draw_paths(panel: "Axes", traces: dict[int, Trace]) -> None:
    """In the two coordinates that move most, or against the steps if there is only one."""
    paths = [trace.x.reshape(len(trace.x), -1) for trace in traces.values()]
    shown = np.sort(np.argsort(-np.ptp(np.vstack(paths), axis=0), kind="stable")[:2])
    for (agent, trace), path in zip(traces.items(), paths, strict=True):
        across, up = [trace.steps, *path[:, shown].T][-2:]
        panel.plot(across, up, "o-", markevery=[0], linewidth=0.8, label=f"agent {agent}")
    across_label, up_label = ["step", *(f"x[{place}]" for place in shown)][-2:]
    panel.set(title="Paths from the dots", xlabel=across_label, ylabel=up_label)
    if len(traces) <= MOST_NAMED:
        panel.legend(fontsize="small")


def _draw_errors(panel: "Axes", steps: Array, offsets: Array, title: str) -> None:
    errors = np.linalg.norm(offsets, axis=2)
    panel.plot(steps, errors.T, linewidth=0.8)
    panel.set(title=title, xlabel="step")
    panel.set_xscale("symlog", linthresh=1)
    if (errors > 0).any():
        panel.set_yscale("log", nonpositive="mask")


def _in_step(traces: Sequence[Trace]) -> tuple[Array, list[Array]]:
    """The steps that all agents reached, and their vectors then, by agent, step and coordinate."""
    first, last = max(t.steps[0] for t in traces), min(t.steps[-1] for t in traces)
    steps = min((trace.steps for trace in traces), key=len)
    steps = steps[(first <= steps) & (steps <= last)]
    rows = [np.searchsorted(trace.steps, steps, "right") - 1 for trace in traces]
    shape = len(traces), len(steps), traces[0].x[0].size
    return steps.astype(float), [
        np.reshape([getattr(t, name)[kept] for t, kept in zip(traces, rows, strict=True)], shape)
        for name in ("x", "tracked", "gradient")
    ]
