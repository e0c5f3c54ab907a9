import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...common.log import log
from ...common.text import one_of
from ...results.csv_text import csv_of
from ...results.model import Model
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
    scores, notes = fitted._scores(data, decimal, '--decimal "{}"')
    if fitted.positive:
        log.info("the probability is that of %s", one_of(fitted.positive))
    for note in notes:
        log.warning("%s", note)
    columns = fitted._inner.predictions(scores)
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    rows = (["" if cell is None or cell != cell else cell for cell in row] for row in cells)
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.buffer.writelines(text.encode() for text in csv_of(list(columns), rows, "\n"))
        sys.stdout.flush()
