"""Which agent a process is: `--id` says, or else its only key, or else a scheduler's rank."""

import os
from pathlib import Path

from ..common.errors import ProblemError
from ..protocol.roster import agent_party
from ..protocol.transport.keys import Keys, load_keys

# Innermost first: `mpiexec` inside a Slurm job sets Slurm's variable too.
RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "SLURM_PROCID",
    "JOB_COMPLETION_INDEX",
)
# Slurm numbers its own steps, such as the batch script and the shell of `salloc`, from here up.
SLURMS_OWN_STEPS = 0xFFFFFFF0


def identify(agent: int | None, folder: Path | None, agents: int) -> tuple[int | None, Keys | None]:
    """The agent's id, if anything settles it, and its keys from `folder`."""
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
