"""`wolfepack reproduce`: a picture of each of the paper's experiments, and its numbers."""

import csv
from pathlib import Path
from typing import Annotated, Any

from ...common.errors import ProblemError
from ...common.extras import require_extra
from ..options import option


def reproduce(
    out: Annotated[Path, option("out", "Where to write.", "DIR")],
    quick: Annotated[bool, option("quick", "Smaller experiments, in under a minute.")] = False,
) -> None:
    """Reproduce the paper's figures and table."""
    require_extra("plots", "drawing the figures", "matplotlib")
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "figure1.csv").touch()
    except OSError as error:
        raise ProblemError(f"cannot write to the folder {out}: {error.strerror}") from None

    from rich.console import Console
    from rich.progress import Progress
    from threadpoolctl import threadpool_limits

    from ...paper import experiments, plots, timing

    # CPU time is the whole process's, so neither BLAS nor the progress bar may run a thread.
    progress = Progress(console=Console(stderr=True), auto_refresh=False)
    with threadpool_limits(1), progress:
        rows = _saved(experiments.four_agents(), out / "figure1.csv")
        plots.figure1(rows, out / "figure1.png")

        rows = _saved(experiments.convergence_bounds(quick, progress.track), out / "theorem2.csv")
        plots.theorem2(rows, out / "theorem2.png")

        rows, trials = experiments.error_against_time(quick, progress.track)
        _saved(trials, out / "figure2_tuning.csv")
        plots.figure2(_saved(rows, out / "figure2.csv"), out / "figure2.png")

        rows = _saved(timing.subproblem_times(quick, progress.track), out / "table1.csv")
        (out / "table1.md").write_text(timing.as_markdown(rows), encoding="utf-8")
        plots.table1(rows, out / "table1.png")
    progress.console.print(f"The figures and their numbers are in {out}", markup=False)


def _saved(rows: list[dict[str, Any]], path: Path) -> list[dict[str, Any]]:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return rows
