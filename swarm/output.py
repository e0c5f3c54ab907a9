"""The result files of an `--out` folder. `docs/cli.md` describes them."""

import csv
import dataclasses
import io
import json
import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..optim.base import ProblemError
from ..protocol.files import keep_aside, write_atomically
from ..protocol.reports import Progress, Status
from .result import FORMAT, Result, label_of

FILES = ("result.json", "answer.csv", "history.csv", "status.json", "report.html")
log = logging.getLogger("wolfepack")


def prepare(folder: Path) -> None:
    """Make the folder, and move any earlier result out of the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if shelf := keep_aside(folder, FILES):
            log.info("the earlier result is kept in %s", shelf)
    except OSError as error:
        raise ProblemError(f"cannot use {folder} for --out: {error.strerror}") from None


def write(folder: Path, result: Result, status: Status | None) -> bool:
    """Returns whether the result is now on disk."""
    history = map(dataclasses.astuple, result.history)
    files = {
        "result.json": result.to_json() + "\n",
        "answer.csv": answer_csv(result),
        "history.csv": _csv([field.name for field in dataclasses.fields(Progress)], history),
    }
    if status:
        files["status.json"] = status_json(status) + "\n"
    try:
        for name, text in files.items():
            write_atomically(folder / name, text.encode(errors="replace"))
    except OSError as error:
        log.warning("cannot write the result to %s: %s", folder, error.strerror)
        return False
    return True


def status_json(status: Status) -> str:
    plain = dataclasses.asdict(dataclasses.replace(status, conclusion=None))
    del plain["conclusion"]
    return json.dumps({"version": FORMAT, **plain, "terms": dict(status.terms)})


def answer_csv(result: Result) -> str:
    """A vector as rows of name and value; a matrix as a grid with its labels."""
    x = np.zeros(0) if result.x is None else result.x
    if x.ndim == 2:
        rows, columns = result.axes or [list(map(str, range(length))) for length in x.shape]
        return _csv(["", *columns], ([row, *x[i].tolist()] for i, row in enumerate(rows)))
    entries = ((label_of(result, index), float(value)) for index, value in np.ndenumerate(x))
    return _csv(["name", "value"], entries)


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """Spreadsheets run text that looks like a formula, unless an apostrophe comes first."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_risky else cell
