from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import ProblemError
from ...common.extras import require_extra
from ...common.files import write_atomically
from ...common.text import printable
from ...coordinator.dashboard.page import saved_page
from ...results.estimates import EstimateTable
from ...results.exports import Labelled, history_csv, status_json
from ...results.folder import read_folder
from ...results.ledger import Ledger

LARGEST_EMBEDDED = 100_000  # A larger answer is left in answer.csv, and the page links to that.


def report(
    folder: Annotated[Path, typer.Argument(help="A run's output folder.", metavar="DIR")],
) -> None:
    """Make one self-contained page, DIR/report.html, from a run's output."""
    require_extra("dashboard", "a report", "plotly")
    status, path = read_folder(folder), folder / "report.html"
    assert status.result
    downloads = {"history.csv": "".join(history_csv(status.result.history))}
    if (answer := Labelled.of(status.result)) and answer.x.size <= LARGEST_EMBEDDED:
        downloads["answer.csv"] = "".join(answer.csv())
    if inference := status.result.inference:
        downloads["estimates.csv"] = "".join(EstimateTable(inference).csv())
    if ledger := Ledger.of(status.result):
        downloads["prices.csv"] = "".join(ledger.csv())
    try:
        write_atomically(path, saved_page(status_json(status), downloads).encode())
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror}") from None
    print(printable(str(path)))
