"""`wolfepack report`: an output folder as one self-contained page."""

import contextlib
import csv
import json
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..common.files import write_atomically
from ..coordinator.dashboard.page import require_extra, saved_page
from ..optim.base import ProblemError
from ..protocol.codec import decode_as, encode
from ..protocol.messages import Effort
from ..protocol.reports import (
    AgentStatus,
    Conclusion,
    Estimates,
    Incident,
    LinkStatus,
    Progress,
    Status,
)
from ..results.exports import FORMAT, Labelled, history_csv, status_json

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

T = TypeVar("T", bound="DataclassInstance")
LARGEST_EMBEDDED = 100_000  # A larger answer is left in answer.csv, and the page links to that.


def write_report(folder: Path) -> Path:
    require_extra("a report", "plotly")
    if not (folder / "result.json").is_file():
        reason = "holds no result.json" if folder.is_dir() else "is not a folder"
        raise ProblemError(f"{folder} {reason}; name the --out folder of a run that has ended")
    ended = _read_result(folder / "result.json", _read_history(folder / "history.csv"))
    status = _read_status(folder / "status.json", ended)
    downloads = {"history.csv": "".join(history_csv(ended.history))}
    if (answer := Labelled.of(ended)) and answer.x.size <= LARGEST_EMBEDDED:
        downloads["answer.csv"] = "".join(answer.csv())
    path = folder / "report.html"
    try:
        write_atomically(path, saved_page(status_json(status), downloads).encode())
    except OSError as error:
        raise ProblemError(f"cannot write {path}: {error.strerror}") from None
    return path


def _read_history(path: Path) -> tuple[Progress, ...]:
    with _reading(path), path.open(newline="", encoding="utf-8") as file:
        rows = (
            {key: json.loads(cell) for key, cell in row.items()} for row in csv.DictReader(file)
        )
        return tuple(_checked(_record(Progress, row)) for row in rows)


def _read_result(path: Path, history: tuple[Progress, ...]) -> Conclusion:
    with _reading(path):
        saved = _load(path)
        x = None if saved["x"] is None else np.array(saved["x"], dtype=float)
        answer = {"x": x, "shape": () if x is None else x.shape}
        rest = {"culprit": None, "effort": _record(Effort, saved), "history": history}
        return _checked(_record(Conclusion, saved | answer | rest))


def _read_status(path: Path, ended: Conclusion) -> Status:
    """What the coordinator knew, where the folder has it. An agent's folder has not."""
    if not path.exists():
        history = ended.history
        progress = history[-1] if history else None
        return Status("", "ended", (), ended.seconds, 0, progress, (), (), (), history, (), ended)
    kinds: dict[str, Any] = {
        "agents": AgentStatus,
        "links": LinkStatus,
        "incidents": Incident,
        "estimates": Estimates,
        "history": Progress,
    }
    with _reading(path):
        saved = _load(path)
        lists = {key: [_record(kind, item) for item in saved[key]] for key, kind in kinds.items()}
        progress = saved["progress"] and _record(Progress, saved["progress"])
        rest = {"terms": list(saved["terms"].items()), "progress": progress, "conclusion": None}
        return replace(_checked(_record(Status, saved | lists | rest)), conclusion=ended)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ProblemError:
        raise
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}") from None
    except KeyError as error:
        raise ProblemError(f"{path} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError, csv.Error) as e:
        raise ProblemError(f"{path} is damaged: {str(e)[:200]}") from None


def _load(path: Path) -> dict[str, Any]:
    saved = json.loads(path.read_bytes())
    if not isinstance(saved, dict):
        raise ValueError("expected a JSON object")
    if saved["version"] != FORMAT:
        raise ProblemError(
            f"{path} is in version {saved['version']!r} of the format, and this release reads "
            f"version {FORMAT}; upgrade Wolfepack"
        )
    return saved


def _record(kind: type[T], saved: dict[str, Any]) -> T:
    """Keys that a later release has added to the same version are passed over."""
    return kind(*(saved[field.name] for field in fields(kind)))


def _checked(record: T) -> T:
    """A file is held to the same rules as a message, by sending it through the decoder."""
    return decode_as(type(record), encode(record))
