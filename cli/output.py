"""Where a command's result goes: standard output, the output folder and the exit status."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ..common.log import log
from ..protocol.coordination.status import ResultRecord, Status
from ..results.folder import prepare_folder, write_folder
from ..results.result import Result


@dataclass
class Output:
    as_json: bool
    out: Path | None
    replaces: bool = False  # whether each result is to take the place of the last
    stdout: TextIO = sys.stdout
    exit_status: int | None = None
    is_cleared: bool = False

    @contextlib.contextmanager
    def reserving_stdout(self, clears_later: bool = False) -> Iterator[None]:
        """Keep standard output for the result alone."""
        if self.out and clears_later:
            prepare_folder(self.out, clears=False)
        else:
            self.clear()
        self.stdout = sys.stdout
        with contextlib.redirect_stdout(sys.stderr):
            yield

    def clear(self) -> None:
        """Move an earlier run's result out of the folder, once."""
        if self.out and not self.is_cleared:
            prepare_folder(self.out)
        self.is_cleared = True

    def deliver(self, record: ResultRecord, status: Status | None = None) -> None:
        self.clear()
        result = Result._of(record)
        is_safe = not self.out or write_folder(self.out, result, status, self.replaces)
        if self.as_json and (result.missing or result.status != "converged" or result.warnings):
            log.warning("%s", "\n".join(result._headlines(warning_prefix="")))
        with contextlib.suppress(BrokenPipeError):  # The peers still need to hear the verdict.
            if not self.as_json:
                print(result, file=self.stdout, flush=True)
            if self.as_json or not is_safe:  # With the disk full, this is the only whole copy.
                self.stdout.writelines(result._json())
                print(file=self.stdout, flush=True)
        if result.traces and not self.out:
            log.info("traces are kept only with --out DIR")
        if result._plans and not (self.as_json or self.out):
            log.info("plans are given in full only with --out DIR or --json")
        self.exit_status = {"converged": 0, "interrupted": 130}.get(result.status, 1)
