import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...common.log import log
from ...common.options import Options
from ...readers.source import Source
from ...results.csv_text import csv_of
from ...results.model import Model
from ...sites.cost_spec import read_hints
from ..options import option


def predict(
    model: Annotated[Path, typer.Argument(help="A model.json, or its folder.", metavar="MODEL")],
    data: Annotated[Path, typer.Argument(help="The new rows.", metavar="DATA")],
    decimal: Annotated[
        str | None, option("decimal", "The decimal mark, if unclear.", "MARK")
    ] = None,
) -> None:
    """Print a prediction for each new row, as CSV."""
    fitted = Model.load(model)
    hints = read_hints(Options({"decimal": decimal}))
    scores, notes = fitted._inner.scores(Source(data.absolute(), hints))
    for note in notes:
        log.warning("%s", note)
    columns = fitted._inner.predictions(scores)
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = (["" if cell is None or cell != cell else cell for cell in row] for row in cells)
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.buffer.writelines(text.encode() for text in csv_of(list(columns), rows, "\n"))
        sys.stdout.flush()
