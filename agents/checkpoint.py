"""The state that an agent restarts from: one versioned, checksummed file, replaced atomically."""

import fcntl
import hashlib
import logging
import math
import threading
from dataclasses import replace
from pathlib import Path

from ..common.errors import ProblemError
from ..common.files import keep_aside, write_atomically
from ..common.log import log
from ..protocol.codec import Malformed, decode_as, encode, relabelled
from ..protocol.reports import Plan
from ..protocol.saved import CheckpointRecord, SavedState
from ..protocol.summaries import Layout

MAGIC = b"wolfepack state "
FIRST_HEADER, HEADER = MAGIC + b"1\n", MAGIC + b"2\n"
# These say when to stop, not what to solve, so a run may be resumed with them changed.
STOPPING_TERMS = ("patience", "on_loss", "tol", "atol", "max_time", "max_steps")


def identity_of(terms: dict[str, str], data: str) -> str:
    """What must be the same for a saved run to be this one."""
    kept = sorted(item for item in terms.items() if item[0].split(".")[-1] not in STOPPING_TERMS)
    return hashlib.sha256("\0".join([data, *map("=".join, kept)]).encode()).hexdigest()


def saved_agents(folder: Path) -> list[int]:
    ids = (path.stem.removeprefix("agent-") for path in folder.glob("state/agent-*.state"))
    return sorted(int(agent) for agent in ids if agent.isdecimal())


class Checkpoint:
    """One agent's file in an output folder, which other parties may share."""

    def __init__(self, folder: Path, agent: int, identity: str) -> None:
        self.folder, self.identity = folder, identity
        self.name = f"state/agent-{agent}.state"
        self.path = folder / self.name
        self.finished_run: str | None = None
        self.writing = threading.Lock()
        self.is_sealed = self.has_warned = False
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.claim = self.path.with_suffix(".lock").open("w")
            fcntl.flock(self.claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ProblemError(f"agent {agent} is already running with --out {folder}") from None
        except OSError as error:
            self._warn(error)

    def load(self) -> tuple[Plan, SavedState] | None:
        """The unfinished run of this problem, if there is one. Anything else is kept aside."""
        if not self.path.exists():
            return None
        try:
            saved, plan, state = parse(self.path.read_bytes())
        except (ValueError, OSError) as error:
            self.keep_aside(f"is damaged or unreadable ({error})")
            return None
        if saved.identity != self.identity:
            self.keep_aside("belongs to another problem")
        elif saved.is_finished:
            self.finished_run = plan.run
            self.keep_aside("is of a finished run", logging.DEBUG)
        else:
            return plan, state
        return None

    def keep_aside(self, reason: str, level: int = logging.WARNING) -> None:
        try:
            shelf = keep_aside(self.folder, [self.name])
            log.log(level, "%s %s; it is kept in %s", self.path, reason, shelf)
        except OSError as error:
            self.is_sealed = True  # What cannot be moved must not be overwritten.
            self._warn(error)

    def save(self, plan: Plan, state: SavedState, is_finished: bool, is_last: bool) -> None:
        """Write the state. A full disk costs the means to resume, but not the run."""
        frames = encode(plan), encode(state)
        saved = CheckpointRecord(self.identity, len(plan.digests), is_finished, *frames)
        content = encode(saved)
        with self.writing:
            try:
                if not self.is_sealed:
                    write_atomically(self.path, HEADER + hashlib.sha256(content).digest() + content)
            except OSError as error:
                self._warn(error)
            self.is_sealed |= is_last

    def _warn(self, error: OSError) -> None:
        if not self.has_warned:
            log.warning(
                "cannot save %s (%s); the run goes on without it", self.path, error.strerror
            )
        self.has_warned = True


def parse(file: bytes) -> tuple[CheckpointRecord, Plan, SavedState]:
    if not file.startswith((FIRST_HEADER, HEADER)):
        is_ours = file.startswith(MAGIC)
        raise Malformed("a later release wrote it" if is_ours else "it is not a state file")
    checksum, content = file[len(HEADER) : len(HEADER) + 32], file[len(HEADER) + 32 :]
    if hashlib.sha256(content).digest() != checksum:
        raise Malformed("its checksum does not match")
    # Version 1 has the same fields, in records of other names.
    upgraded = relabelled if file.startswith(FIRST_HEADER) else lambda frame, kind: frame
    saved = decode_as(CheckpointRecord, upgraded(content, CheckpointRecord))
    plan = decode_as(Plan, upgraded(saved.plan, Plan), saved.agents)
    plan = replace(plan, layout=upgraded(plan.layout, Layout))
    size = math.prod(decode_as(Layout, plan.layout).shape)
    return saved, plan, decode_as(SavedState, upgraded(saved.state, SavedState), saved.agents, size)
