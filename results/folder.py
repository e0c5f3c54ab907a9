"""Writing and reading the result files of an `--out` folder. `docs/watching.md` describes them."""

import contextlib
import csv
import fcntl
import itertools
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from ..common.arrays import LowRank
from ..common.errors import ProblemError
from ..common.files import keep_aside, read_json, reading, write_atomically
from ..common.log import log
from ..common.options import plain
from ..protocol.codec import decode_as, encode
from ..protocol.coordination.status import ResultRecord, Status
from ..protocol.history import Progress
from .exports import FORMAT, Labelled, history_csv, status_json
from .result import Result

T = TypeVar("T")
FILES = ("result.json", "answer.csv", "model.json", "history.csv", "status.json", "report.html")
# The keys that a result of an earlier release lacks.
ADDED = {"audits": 0, "factors": None, "units": "", "radius": None, "path": (), "score": ""}


def prepare_folder(folder: Path, files: Iterable[str] = FILES) -> None:
    """Make the folder, and move any earlier result out of the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            shelf = keep_aside(folder, files)
    except OSError as error:
        raise ProblemError(f"cannot use {folder} for --out: {error.strerror}") from None
    if shelf:
        log.info("the earlier result is kept in %s", shelf)


def write_folder(
    folder: Path, result: Result, status: Status | None, replaces: bool = False
) -> bool:
    """Returns whether the result, or a better one from another party, is now on disk.

    In a series of solves, each result `replaces` the last.
    """
    files: dict[str, Iterable[str]] = {"history.csv": history_csv(result.history)}
    if result.x is not None:
        files["answer.csv"] = Labelled(result.x, result.names, result.axes).csv()
    if result.model:
        files["model.json"] = [result.model._json()]
    if status:
        files["status.json"] = [status_json(status), "\n"]
    # Last, so that whoever waits for this file finds the others too.
    files["result.json"] = itertools.chain(result._json(), "\n")
    try:
        with _locked(folder):
            for stale in {"answer.csv", "model.json"}.difference(files) if replaces else ():
                (folder / stale).unlink(missing_ok=True)
            if replaces or _make_way(folder, result):
                for name, text in files.items():
                    write_atomically(folder / name, (t.encode(errors="replace") for t in text))
    except OSError as error:
        log.warning("cannot write the result to %s: %s", folder, error.strerror)
        return False
    return True


def _make_way(folder: Path, ours: Result) -> bool:
    """False if a party that shares the folder has left a better result there."""
    try:
        theirs = read_json(folder / "result.json", FORMAT)
        their_rank = theirs["status"] == "converged", theirs["objective"] is not None
        their_answer = theirs.get("factors") or theirs["x"]
    except (OSError, ValueError, KeyError):
        return True
    our_rank = ours.status == "converged", ours.objective is not None
    if their_rank > our_rank:
        log.info("%s holds a better result, which is left as it is", folder)
    elif theirs["status"] == "converged" and their_answer != plain(ours.factors or ours.x):
        keep_aside(folder, FILES)
    return our_rank >= their_rank


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Parties that share a folder take turns, if its file system has locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def read_folder(folder: Path) -> Status:
    """The run as it was at its end. An agent's folder has only the result and the history."""
    if not (folder / "result.json").is_file():
        reason = "holds no result.json" if folder.is_dir() else "is not a folder"
        raise ProblemError(f"{folder} {reason}; name the output folder of a run that has ended")
    result = _read_result(folder / "result.json", _read_history(folder / "history.csv"))
    if not (folder / "status.json").exists():
        return Status().ended_with(result)
    return replace(_read_status(folder / "status.json"), result=result)


def _read_history(path: Path) -> tuple[Progress, ...]:
    with reading(path), path.open(newline="", encoding="utf-8") as file:
        rows = ({key: json.loads(row[key]) for key in row} for row in csv.DictReader(file))
        return tuple(_checked(Progress, row) for row in rows)


def _read_result(path: Path, history: tuple[Progress, ...]) -> ResultRecord:
    with reading(path):
        saved: dict[str, Any] = (
            ADDED | read_json(path, FORMAT) | dict.fromkeys(("model", "culprit", "allocation"))
        )
        answer: dict[str, Any] = {"shape": ()}
        if saved["factors"] is not None:
            factors = LowRank(*(np.array(side, dtype=float) for side in saved["factors"]))
            answer = {"x": None, "factors": factors, "shape": factors.shape}
        elif saved["x"] is not None:
            x = np.array(saved["x"], dtype=float)
            answer = {"x": x.ravel(), "shape": x.shape}
        return _checked(ResultRecord, saved | answer | {"effort": saved, "history": history})


def _read_status(path: Path) -> Status:
    with reading(path):
        saved = read_json(path, FORMAT)
        saved["links"] = [{"round_trip": None, "rate": None} | link for link in saved["links"]]
        return _checked(Status, saved | {"terms": list(saved["terms"].items()), "result": None})


def _record(hint: Any, saved: Any) -> Any:
    """Make records of JSON's objects. Keys that a later release has added are passed over."""
    kind = (*get_args(hint), hint)[0]  # what a tuple holds, or a field that may be None
    if not (isinstance(saved, list | dict) and isinstance(kind, type) and is_dataclass(kind)):
        return saved
    if get_origin(hint) is tuple:
        return [_record(kind, item) for item in saved]
    by_name: Any = saved  # A list in an object's place raises TypeError.
    return kind(*(_record(field.type, by_name[field.name]) for field in fields(kind)))


def _checked(kind: type[T], saved: dict[str, Any]) -> T:
    """A file is held to the same rules as a message, by sending it through the decoder."""
    return decode_as(kind, encode(_record(kind, saved)))
