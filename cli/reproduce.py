"""Repeat the paper's experiments, writing a picture of each and the numbers behind it."""

import csv
from importlib.util import find_spec
from pathlib import Path

from ..optim.base import ProblemError
from ..paper.experiments import convergence_bounds, error_against_time, four_agents
from ..paper.problems import Rows
from ..paper.timing import as_markdown, subproblem_times


def reproduce(out: Path, quick: bool) -> None:
    """Write Figures 1 and 2, Table I and Theorem 2's bounds into `out`, as PNG and CSV files."""
    if find_spec("matplotlib") is None:
        raise ProblemError(
            "the pictures need Matplotlib, which comes with the plots extra: "
            "pip install 'wolfepack[plots]'"
        )
    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / "figure1.csv").touch()
    except OSError as error:
        raise ProblemError(f"cannot write to the folder {out}: {error.strerror}") from None

    from rich.console import Console
    from rich.progress import Progress
    from threadpoolctl import threadpool_limits

    from ..paper import plots

    # CPU time is the whole process's, so neither BLAS nor the progress bar may run a thread.
    progress = Progress(console=Console(stderr=True), auto_refresh=False)
    with threadpool_limits(1), progress:
        rows = _saved(four_agents(), out / "figure1.csv")
        plots.figure1(rows, out / "figure1.png")

        rows = _saved(convergence_bounds(quick, progress.track), out / "theorem2.csv")
        plots.theorem2(rows, out / "theorem2.png")

        rows, trials = error_against_time(quick, progress.track)
        _saved(trials, out / "figure2_tuning.csv")
        plots.figure2(_saved(rows, out / "figure2.csv"), out / "figure2.png")

        rows = _saved(subproblem_times(quick, progress.track), out / "table1.csv")
        (out / "table1.md").write_text(as_markdown(rows), encoding="utf-8")
        plots.table1(rows, out / "table1.png")
    progress.console.print(f"The figures and their numbers are in {out}", markup=False)


def _saved(rows: Rows, path: Path) -> Rows:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return rows
