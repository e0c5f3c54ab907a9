"""Writing and reading the files of an `--out` folder. `docs/reference/output.md` describes them."""

import contextlib
import csv
import fcntl
import io
import itertools
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from ..common.arrays import LowRank
from ..common.errors import ProblemError
from ..common.files import read_json, reading, write_atomically
from ..common.log import log
from ..protocol.codec import decode_as, encode
from ..protocol.coordination.status import Allocation, ResultRecord, Status
from ..protocol.history import Progress
from .exports import FORMAT, history_csv, status_json
from .occupant import Occupant
from .result import Result

T = TypeVar("T")
# The keys that a result of an earlier release lacks.
ADDED = {"audits": 0, "factors": None, "units": "", "radius": None, "path": (), "score": ""}
ADDED |= {"positive": ()}  # which only a logistic cost has
ADDED |= {"inference": None}


def prepare_folder(folder: Path, clears: bool = True) -> None:
    """Make the folder, and if it `clears`, move any earlier result out of the way."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            shelf = Occupant(folder).keep_aside() if clears else None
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
    plans = {f"plan-{agent}.csv": plan.csv() for agent, plan in result._plans.items()}
    try:
        with _locked(folder):
            occupant = Occupant(folder)
            if occupant.outranks(result, replaces):
                log.info("%s holds a better result, which is left as it is", folder)
                files: Mapping[str, Iterable[str]] = plans if occupant.has_audit_of(result) else {}
            else:
                occupant.make_way(result, replaces)
                files = plans | _files_of(result, status)
            for agent, trace in result._traces.items():
                np.savez(packed := io.BytesIO(), version=FORMAT, **vars(trace))
                write_atomically(folder / f"trace-{agent}.npz", packed.getvalue())
            _write(folder, files)
    except OSError as error:
        log.warning("cannot write the result to %s: %s", folder, error.strerror)
        return False
    return True


def _files_of(result: Result, status: Status | None) -> dict[str, Iterable[str]]:
    files: dict[str, Iterable[str]] = {"history.csv": history_csv(result.history)}
    if answer := result._answer:
        files["answer.csv"] = answer.csv()
    if ledger := result._ledger:
        files["prices.csv"] = ledger.csv()
    if table := result._estimates:
        files["estimates.csv"] = table.csv()
    if result.model:
        files["model.json"] = [result.model._json()]
    if status:
        files["status.json"] = [status_json(status), "\n"]
    # Last, so that whoever waits for this file finds the others too.
    return files | {"result.json": itertools.chain(result._json(), "\n")}


def _write(folder: Path, files: Mapping[str, Iterable[str]]) -> None:
    for name, text in files.items():
        write_atomically(folder / name, (piece.encode(errors="replace") for piece in text))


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
        saved["traces"] = ()
        answer: dict[str, Any] = {"shape": ()}
        if "audit_id" in saved:
            answer |= {"x": None, "names": None, "allocation": _totals_of(saved)}
        elif saved["factors"] is not None:
            factors = LowRank(*(np.array(side, dtype=float) for side in saved["factors"]))
            answer = {"x": None, "factors": factors, "shape": factors.shape}
        elif saved["x"] is not None:
            x = np.array(saved["x"], dtype=float)
            answer = {"x": x.ravel(), "shape": x.shape}
        return _checked(ResultRecord, saved | answer | {"effort": saved, "history": history})


def _totals_of(saved: dict[str, Any]) -> Allocation:
    """Of an allocation, without its plans."""
    usage, prices = (saved[key] and np.array(saved[key], float) for key in ("usage", "prices"))
    known = saved["resources"] or (), saved["lower"], saved["upper"], saved["maximizes"]
    return Allocation(*known, saved["audit_id"], usage, prices, saved["violation"])


def _read_status(path: Path) -> Status:
    with reading(path):
        saved = read_json(path, FORMAT)
        saved["links"] = [{"round_trip": None, "rate": None} | link for link in saved["links"]]
        saved["activity"] = None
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
