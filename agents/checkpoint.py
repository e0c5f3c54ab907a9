"""What an agent resumes from, and its bytes: a header with the version, a checksum, and a frame."""

import hashlib
import math
import struct
from dataclasses import dataclass
from typing import Any, Self

import msgpack

from ..problems.config.settings import Settings
from ..protocol.codec import VERSION, Malformed, decode_as, encode
from ..protocol.coordination.reports import Plan
from ..protocol.coordination.summaries import Layout
from ..protocol.roles import SavedState

MAGIC = b"wolfepack state "
HEADERS = tuple(MAGIC + b"%d\n" % version for version in (1, 2, 3))
HEADER = HEADERS[-1]


# These do not say what to solve, so a run may be resumed with them changed.
FREE_TERMS = ("leaps", "patience", "on_loss", "tol", "atol", "max_time", "max_steps")


def identity_of(terms: dict[str, str], data: str) -> str:
    """What must be the same for a saved run to be this one."""
    kept = sorted(item for item in terms.items() if item[0].split(".")[-1] not in FREE_TERMS)
    return hashlib.sha256("\0".join([data, *map("=".join, kept)]).encode()).hexdigest()


def identities_of(settings: Settings, terms: dict[str, str], data: str) -> list[str]:
    """The run's identity, and any other under which it may have been saved.

    Unless the user has set `min_count`, a private run that began without it may be finished.
    """
    earlier = {key: value for key, value in terms.items() if key != "swarm.min_count"}
    return [identity_of(terms, data), identity_of(terms if settings.min_count else earlier, data)]


@dataclass(frozen=True)
class CheckpointRecord:
    identity: str
    agents: int
    is_finished: bool
    plan: bytes  # a frame, as is `state`: their sizes are known only once this record is read
    state: bytes
    set_digest: str | None  # unknown in a file of version 1
    solve: int  # its number in a series, or 0
    all_data: str  # the launcher's part of `identity`; unknown in a file of version 1 or 2


@dataclass(frozen=True)
class Checkpoint:
    identity: str
    set_digest: str | None
    plan: Plan
    state: SavedState
    is_finished: bool = False
    solve: int = 0
    all_data: str = ""

    def to_bytes(self) -> bytes:
        frames = encode(self.plan), encode(self.state)
        heading = self.identity, len(self.plan.digests), self.is_finished
        record = CheckpointRecord(*heading, *frames, self.set_digest, self.solve, self.all_data)
        content = encode(record)
        return HEADER + hashlib.sha256(content).digest() + content

    @classmethod
    def from_bytes(cls, file: bytes) -> Self:
        """Raises Malformed."""
        if not file.startswith(HEADERS):
            is_ours = file.startswith(MAGIC)
            raise Malformed("a later release wrote it" if is_ours else "it is not a state file")
        checksum = file[len(HEADER) : len(HEADER) + 32]
        content = file[len(HEADER) + 32 :]
        if hashlib.sha256(content).digest() != checksum:
            raise Malformed("its checksum does not match")
        try:
            for migrate in (_from_version_1, _from_version_2)[HEADERS.index(file[: len(HEADER)]) :]:
                content = migrate(content)
        except (ValueError, TypeError, IndexError, struct.error) as error:
            raise Malformed(f"it is not a Wolfepack record ({error})") from None
        record = decode_as(CheckpointRecord, content)
        plan = decode_as(Plan, record.plan, record.agents)
        size = math.prod(decode_as(Layout, plan.layout).shape)
        state = decode_as(SavedState, record.state, record.agents, size)
        identity = record.identity, record.set_digest
        return cls(*identity, plan, state, record.is_finished, record.solve, record.all_data)


def _from_version_1(content: bytes) -> bytes:
    """It has no tokens or digest of the set, and has the best answer where we keep its point."""
    *heading, plan, state = _fields(content)
    run, layout, digests, roster = _fields(plan)
    x, count, best = _fields(state)
    revision, members, endpoints = roster
    roster = revision, members, [(*endpoint, "") for endpoint in endpoints], None
    plan = _frame(Plan, run, _frame(Layout, *_fields(layout), (), ()), digests, roster)
    state = _frame(SavedState, x, count, best[1:2] if best else [])
    return _frame(CheckpointRecord, *heading, plan, state, None, 0)


def _from_version_2(content: bytes) -> bytes:
    """Its layout has no census and leaves factors to each agent. Its one stage is a radius."""
    *heading, plan, state, set_digest, solve = _fields(content)
    run, layout, digests, roster = _fields(plan)
    x, *rest = _fields(state)
    *roster, chosen = roster
    stage = chosen and (1, struct.pack("<d", chosen[0]) + chosen[1])
    on_factors = isinstance(x, list) and x[0] == "factors"
    layout = _frame(Layout, *_fields(layout), None, on_factors, None)
    plan, state = _frame(Plan, run, layout, digests, (*roster, stage)), _frame(SavedState, x, *rest)
    return _frame(CheckpointRecord, *heading, plan, state, set_digest, solve, "")


def _fields(frame: bytes) -> list[Any]:
    return list(msgpack.unpackb(frame)[2:])


def _frame(kind: type, *values: object) -> bytes:
    return bytes(msgpack.packb([VERSION, kind.__name__, *values]))
