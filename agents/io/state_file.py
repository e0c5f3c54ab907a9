"""An agent's checkpoint on disk: locked by one process, and replaced atomically."""

import contextlib
import fcntl
import threading
from pathlib import Path

from ...common.errors import ProblemError
from ...common.files import keep_aside, write_atomically
from ...common.log import log
from ...protocol.codec import Malformed
from ..checkpoint import Checkpoint


def saved_agents(folder: Path) -> list[int]:
    ids = (path.stem.removeprefix("agent-") for path in folder.glob("state/agent-*.state"))
    return sorted(int(agent) for agent in ids if agent.isdecimal())


def saved_checkpoint(folder: Path | None, agent: int | None) -> Checkpoint | None:
    with contextlib.suppress(OSError, Malformed):
        if folder:
            return Checkpoint.from_bytes((folder / f"state/agent-{agent}.state").read_bytes())
    return None


def has_finished(folder: Path, run: str) -> bool:
    """Whether an agent that shares the folder has seen that run to its end."""
    found = (saved_checkpoint(folder, agent) for agent in saved_agents(folder))
    return any(saved and saved.is_finished and saved.plan.run == run for saved in found)


class StateFile:
    """One agent's file in an output folder, which other parties may share."""

    def __init__(self, folder: Path, agent: int) -> None:
        self.folder, self.name = folder, f"state/agent-{agent}.state"
        self.path = folder / self.name
        self.writing = threading.Lock()
        self.is_sealed = self.has_warned = False
        self.claim = contextlib.ExitStack()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self.claim.enter_context(self.path.with_suffix(".lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.claim.close()
            raise ProblemError(f"agent {agent} is already running with --out {folder}") from None
        except OSError as error:
            self._warn(error)

    def close(self) -> None:
        with self.writing:
            self.is_sealed = True
            self.claim.close()

    def read(self) -> bytes | None:
        try:
            return self.path.read_bytes() if self.path.exists() else None
        except OSError as error:
            self.keep_aside(f"is unreadable ({error.strerror})")
            return None

    def keep_aside(self, reason: str | None) -> None:
        """Move the file out of the way, with a warning if there is a reason to give."""
        try:
            with self.writing:
                shelf = keep_aside(self.folder, [self.name])
            if reason and shelf:
                log.warning("%s %s; it is kept in %s", self.path, reason, shelf)
        except OSError as error:
            self.is_sealed = True  # What cannot be moved must not be overwritten.
            self._warn(error)

    def write(self, checkpoint: Checkpoint, is_last: bool) -> None:
        """A full disk costs the means to resume, but not the run."""
        content = checkpoint.to_bytes()
        with self.writing:
            try:
                if not self.is_sealed:
                    write_atomically(self.path, content)
            except OSError as error:
                self._warn(error)
            self.is_sealed |= is_last

    def _warn(self, error: OSError) -> None:
        if not self.has_warned:
            path, reason = self.path, error.strerror
            log.warning("cannot save %s (%s); the run goes on without it", path, reason)
        self.has_warned = True
