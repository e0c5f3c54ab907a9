"""What an agent is told when it starts, and for each problem that it is to solve."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ..common.errors import ProblemError
from ..common.log import log
from ..problems.config.settings import Settings
from ..protocol.coordination.status import ResultRecord
from ..protocol.history import Progress
from ..protocol.roster import IPC, agent_party
from ..protocol.transport import addresses
from ..protocol.transport.keys import Keys, load_keys, require_keys
from ..sites.site import Site
from .checkpoint import Checkpoint
from .core.core import Core

# Innermost first: `mpiexec` inside a Slurm job sets Slurm's variable too.
MPI_RANKS = "OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"
RANK_VARIABLES = *MPI_RANKS, "SLURM_PROCID", "JOB_COMPLETION_INDEX"
# Slurm numbers its own steps, such as the batch script and the shell of `salloc`, from here up.
SLURMS_OWN_STEPS = 0xFFFFFFF0


@dataclass(frozen=True)
class Assignment:
    """One problem. The agent's own thread calls the `on_` hooks."""

    settings: Settings
    terms: dict[str, str]
    load: Callable[[int], Site]  # reads the data of the agent with that id
    all_data: str = ""  # as in `Start`, and so is `age`
    age: float = 0.0
    starts_warm: bool = False
    number: int | None = None  # of the solve, in a series
    stop_at: float = math.inf  # the deadline, by `time.monotonic`
    watch: Callable[[Progress], bool] | None = None  # on the caller's thread; True stops the solve
    on_load: Callable[[Checkpoint | None], None] = lambda resumed: None
    on_start: Callable[[Core], None] = lambda core: None
    on_result: Callable[[ResultRecord, str], None] = lambda result, traceback: None


@dataclass(frozen=True)
class AgentConfig:
    """Who and where an agent is."""

    coordinator: str
    agents: int
    agent: int | None = None
    listen: str | None = None
    advertise: str | None = None
    relay: str | None = None
    keys: Keys | None = None
    insecure: bool = False
    out: Path | None = None
    seed: int | None = None
    patience: float = 60.0
    mask_keys: Keys | None = None  # for private sums, from a launcher whose sockets need no keys

    @classmethod
    def checked(
        cls,
        coordinator: str,
        settings: Settings,
        agent: int | None,
        keys: Path | None,
        insecure: bool,
        out: Path | None,
        **place: str | None,
    ) -> Self:
        """From what a user gave. `place` holds `listen`, `advertise` and `relay`."""
        agent, own_keys = identify(agent, keys, settings.agents)
        where: dict[str, Any] = {key: at and addresses.checked(at) for key, at in place.items()}
        config = cls(addresses.checked(coordinator), settings.agents, agent, **where, keys=own_keys)
        config.check(settings)
        return replace(config, insecure=insecure, out=out, patience=settings.patience)

    def check(self, settings: Settings) -> None:
        if settings.private:
            require_keys(self.keys)
        if any(event.agent is not None for event in settings.faults.events):
            log.warning("only `wolfepack run` acts on scripted crashes, restarts and pauses")

    def __post_init__(self) -> None:
        if self.relay:
            require_keys(self.keys, "--relay")
        if self.relay and self.listen:
            raise ProblemError("an agent with --relay opens no port, so leave --listen out")

    def default_listen(self, own_host: str) -> str:
        """With no --listen: the route's interface, or every one behind an advertised address."""
        if self.advertise is None:
            return addresses.join(own_host, 0)
        host, port = addresses.split(self.advertise)
        if addresses.is_loopback(host):
            return self.advertise
        return addresses.join("::" if ":" in host + own_host else "0.0.0.0", port)

    def advertised(self, bound: str, own_host: str) -> str:
        """The address to give to peers, never a wildcard."""
        if bound.startswith(IPC):
            return bound
        host, port = addresses.split(bound)
        if self.advertise is None:
            if host == "0.0.0.0" and ":" in own_host:
                raise ProblemError(
                    f"--listen {self.listen} is IPv4 alone, but the coordinator is reached over "
                    f"IPv6; listen on [::]:{port}, or give --advertise"
                )
            return addresses.join(own_host if addresses.is_wildcard(host) else host, port)
        host, public_port = addresses.split(self.advertise)
        if addresses.is_wildcard(host):
            raise ProblemError(f"--advertise {self.advertise} names no machine; give this one's")
        return addresses.join(host, public_port or port)

    @property
    def needs_route(self) -> bool:
        """Whether the address to give to peers depends on the route to them."""
        if self.listen is None:
            return True
        if self.advertise or self.listen.startswith(IPC):
            return False
        return addresses.is_wildcard(addresses.split(self.listen)[0])


def identify(agent: int | None, folder: Path | None, agents: int) -> tuple[int | None, Keys | None]:
    """The id by `--id`, or else by its only key or a scheduler's rank; and its keys."""
    keys = None
    if agent is None and folder and (home := _only_key(folder)):
        keys = load_keys(home, None, agents)
        if (agent := keys.agent) is None:
            raise ProblemError(f"{folder} holds the {keys.party}'s key, not an agent's")
    if agent is None:
        agent = _rank()
    if agent is not None and agent >= agents:
        raise ProblemError(f"there is no agent {agent}; the ids are 0 to {agents - 1}")
    if folder and not keys:
        keys = load_keys(folder, None if agent is None else agent_party(agent), agents)
        if agent is None:
            raise ProblemError(f"say whose key in {folder} is this agent's, with --id")
    return agent, keys


def _only_key(folder: Path) -> Path | None:
    """The party's folder, if `folder` is one or leaves an agent no choice."""
    if (folder / "secret.json").exists():
        return folder
    homes = [path.parent for path in folder.glob("agent-*/secret.json")]
    return homes[0] if len(homes) == 1 else None


def _rank() -> int | None:
    """The id that a cluster's scheduler has given this process."""
    for variable in RANK_VARIABLES:
        value = os.environ.get(variable)
        if not value or ((variable, value) == ("SLURM_PROCID", "0") and _is_outside_srun()):
            continue
        if not (value.isascii() and value.isdigit()):
            raise ProblemError(f"{variable} is {value!r}, which is not an id; give --id")
        return int(value)
    return None


def _is_outside_srun() -> bool:
    """Whether a job's own script or shell started this process. All that it starts are task 0."""
    step = os.environ.get("SLURM_STEP_ID", "")
    return "SLURM_JOB_ID" in os.environ and not (step.isdecimal() and int(step) < SLURMS_OWN_STEPS)
