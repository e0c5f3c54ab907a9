"""The result files of an `--out` folder. `docs/watching.md` describes them."""

import logging
from pathlib import Path

from ..common.files import keep_aside, write_atomically
from ..optim.base import ProblemError
from ..protocol.reports import Status
from .exports import Labelled, history_csv, status_json
from .result import Result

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
    files = {"history.csv": "".join(history_csv(result.history))}
    if result.x is not None:
        files["answer.csv"] = "".join(Labelled(result.x, result.names, result.axes).csv())
    if status:
        files["status.json"] = status_json(status) + "\n"
    # Last, so that whoever waits for this file finds the others too.
    files["result.json"] = result.to_json() + "\n"
    try:
        for name, text in files.items():
            write_atomically(folder / name, text.encode(errors="replace"))
    except OSError as error:
        log.warning("cannot write the result to %s: %s", folder, error.strerror)
        return False
    return True
