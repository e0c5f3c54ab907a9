"""The result that is in an output folder already, and how it makes way for another.

Invariant: every plan in the folder belongs to the audit that its `result.json` names.
"""

import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from ..common.files import keep_aside, read_json
from ..common.options import plain
from ..protocol.coordination.status import PROVEN
from .exports import FORMAT
from .result import Result

FILES = ("result.json", "answer.csv", "model.json", "history.csv", "status.json", "report.html")
ALLOCATION_FILES, TRACE_FILES = r"(prices|plan-\d+)\.csv", r"trace-\d+\.npz"


class Occupant:
    """Use it only while the folder is locked. A result that cannot be read counts as none."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def saved(self) -> dict[str, Any]:
        """Read only when it is needed, since it may hold a large matrix."""
        try:
            return read_json(self.folder / "result.json", FORMAT)
        except (OSError, ValueError, KeyError):
            return {}

    def has_audit_of(self, ours: Result) -> bool:
        """Whether the plans in the folder go together with ours."""
        return bool(ours.audit_id) and self.saved.get("audit_id") == ours.audit_id

    def outranks(self, ours: Result, is_series: bool) -> bool:
        if is_series:  # A call that came too late must not take the others' plans away.
            return ours.status == "missed" and bool(self.saved.get("audit_id"))
        return _rank(self.saved) > _rank(vars(ours))

    def keep_aside(self) -> Path | None:
        traces = _files_in(self.folder, TRACE_FILES)
        return keep_aside(self.folder, [*FILES, *traces, *self._other_files()])

    def make_way(self, ours: Result, is_series: bool) -> None:
        """Afterwards, all that `ours` does not overwrite may stand beside it."""
        if self.has_audit_of(ours):
            return
        if is_series:
            contents = {"answer.csv": ours._answer, "model.json": ours.model}
            stale = [name for name, content in contents.items() if content is None]
            for name in stale + self._other_files():
                (self.folder / name).unlink(missing_ok=True)
        elif self._is_worth_keeping_from(ours):
            self.keep_aside()
        if ours._is_allocation:  # Any that are left are of no result that we know.
            keep_aside(self.folder, _files_in(self.folder, ALLOCATION_FILES))

    def _is_worth_keeping_from(self, ours: Result) -> bool:
        status, answer = self.saved.get("status"), self.saved.get("factors") or self.saved.get("x")
        differs = status != ours.status or answer != plain(ours.factors or ours.x)
        return bool(self.saved.get("audit_id")) or (status in PROVEN and differs)

    def _other_files(self) -> list[str]:
        """Beside a result that has none, a `prices.csv` or `estimates.csv` is the user's own."""
        if (self.folder / "estimates.csv").exists() and self.saved.get("inference"):
            return ["estimates.csv"]
        names = _files_in(self.folder, ALLOCATION_FILES)
        return names if names and "audit_id" in self.saved else []


def _files_in(folder: Path, pattern: str) -> list[str]:
    return [path.name for path in folder.iterdir() if re.fullmatch(pattern, path.name)]


def _rank(result: Mapping[str, Any]) -> int:
    """A proof comes before an answer, and that before none."""
    return 2 if result.get("status") in PROVEN else int(result.get("objective") is not None)
