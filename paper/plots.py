"""The pictures of the paper's experiments, drawn from the same rows as the CSV files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..common.arrays import Array
from .problems import RADIUS, Rows
from .timing import SIZES

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, RED = "#0072B2", "#56B4E9", "#D55E00"
ORANGE, GREEN, PINK = "#E69F00", "#009E73", "#CC79A7"

STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
}

SCHEMES = {
    "dcpf": ("DCPf (Algorithm 1)", BLUE, "-"),
    "defw": ("DeFW (Wai et al.)", SKY, "--"),
    "zeng": ("DCPb, after Zeng", ORANGE, "-."),
    "yang": ("DCPb, after Yang", RED, "-"),
}

MEASURES = {
    "consensus": ("Consensus", r"$\Vert\mathbf{x}^k - \bar{\mathbf{x}}^k\Vert$"),
    "tracking": ("Tracking", r"$\Vert\mathbf{z}^k - \overline{\nabla^k \mathbf{F}}\Vert$"),
    "objective": ("Objective", r"$F(\bar{x}^k) - F^*$"),
}


@contextmanager
def _picture(path: Path, width: float, height: float) -> Iterator[Figure]:
    with style.context(["default", STYLE]):
        figure = Figure((width, height), layout="constrained")
        yield figure
        figure.savefig(path, dpi=120)


def _groups(rows: Rows, key: str) -> dict[Any, Rows]:
    groups: dict[Any, Rows] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _columns(rows: Rows, *keys: str) -> Array:
    return np.array([[row[key] for row in rows] for key in keys])


def _legend_below(figure: Figure, axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))


def figure1(rows: Rows, path: Path) -> None:
    with _picture(path, 9.5, 4.6) as figure:
        plane, decay = figure.subplots(1, 2, width_ratios=(1, 1.15))
        colours = BLUE, RED, GREEN, PINK
        for (agent, own), colour in zip(_groups(rows, "agent").items(), colours, strict=True):
            t, first, second = _columns(own, "t", "x1", "x2")
            plane.plot(first, second, "o-", color=colour, markevery=[0], label=f"agent {agent}")
            # Opposite agents end up mirroring each other, so the later two are dashed.
            dashes = "-" if agent <= 2 else "--"
            decay.loglog(t[1:], np.hypot(first, second)[1:], dashes, color=colour, linewidth=1.3)
        corner, side = (-RADIUS, -RADIUS), 2 * RADIUS
        plane.add_patch(Rectangle(corner, side, side, fill=False, label="boundary of Ω"))
        plane.plot(0, 0, "k*", markersize=7, label="optimum")
        plane.set(xlabel="$x^1$", ylabel="$x^2$", aspect="equal", title="Paths from the dots")
        plane.set(xticks=range(-2, 3), yticks=range(-2, 3))
        decay.set(xlabel="time $t$", ylabel=r"$\Vert x_i(t)\Vert$", title="Distance to the optimum")
        _legend_below(figure, plane)


def figure2(rows: Rows, path: Path) -> None:
    with _picture(path, 10.5, 6.6) as figure:
        grid = figure.subplots(2, 3, sharex="row", sharey=True)
        for panels, (solver, own) in zip(grid, _groups(rows, "solver").items(), strict=True):
            for axes, (n, runs) in zip(panels, _groups(own, "n").items(), strict=True):
                for scheme, run in _groups(runs, "scheme").items():
                    label, colour, dashes = SCHEMES[scheme]
                    seconds, error = _columns(run[1:], "seconds", "error")
                    axes.loglog(seconds, error, dashes, color=colour, label=label)
                axes.set(title=f"$n$ = {n}, {solver}", xlabel="CPU time (s)")
            panels[0].set_ylabel("relative distance to the optimum")
        _legend_below(figure, grid[0, 0])


def table1(rows: Rows, path: Path) -> None:
    with _picture(path, 10.5, 6.6) as figure:
        layout: Any = ["aabbcc", ".ddee."]
        panels = list(figure.subplot_mosaic(list(map(list, layout)), sharey=True).values())
        for axes, (name, own) in zip(panels, _groups(rows, "set").items(), strict=True):
            looks = {
                "linear": iter([(BLUE, "o-"), (SKY, "o--")]),
                "projection": iter([(RED, "s-"), (ORANGE, "s--")]),
            }
            for method, line in _groups(own, "method").items():
                subproblem = line[0]["subproblem"]
                colour, marks = next(looks[subproblem])
                label = f"{subproblem}: {method}"
                axes.loglog(*_columns(line, "n", "ms"), marks, color=colour, ms=4, label=label)
            axes.set(title=name[0].upper() + name[1:], xlabel="$n$", xlim=(12, 5500))
            axes.set_xticks(SIZES, map(str, SIZES))
            axes.minorticks_off()
            axes.tick_params(labelleft=True)
            axes.legend(loc="upper left", fontsize=8.5, labelspacing=0.3, handlelength=1.8)
        for axes in (panels[0], panels[3]):
            axes.set_ylabel("time per subproblem (ms)")


def theorem2(rows: Rows, path: Path) -> None:
    with _picture(path, 10.5, 3.9) as figure:
        panels = figure.subplots(1, 3)
        for axes, (measure, own) in zip(panels, _groups(rows, "measure").items(), strict=True):
            printed, feasible = _groups(own, "scheme").values()
            axes.loglog(*_columns(printed, "k", "bound"), "k--", label="the theorem's bound")
            axes.loglog(*_columns(printed, "k", "error"), color=ORANGE, label="as printed")
            axes.loglog(*_columns(feasible, "k", "error"), color=BLUE, lw=1, label="feasible form")
            title, formula = MEASURES[measure]
            axes.set(title=title, xlabel="round $k$", ylabel=formula)
        _legend_below(figure, panels[0])
