"""What an agent tells its user when a run fails."""

from ...common.errors import BadAnswer
from ...common.text import name_agents
from ...protocol.roster import describe_link
from .membership import Membership


def describe_failure(agent: int, error: BaseException, is_private: bool) -> str:
    """Every party hears this, so in a private swarm it lacks the message, which may quote data."""
    if isinstance(error, BadAnswer) or not (last := error.__traceback__):
        return f"agent {agent} failed: {error}"
    while last.tb_next:  # By hand, since the `traceback` module would open the source files.
        last = last.tb_next
    where = f"{last.tb_frame.f_code.co_filename.rpartition('/')[2]}, line {last.tb_lineno}"
    message = "" if is_private else f": {str(error)[:1000]}"
    return f"agent {agent} failed: {type(error).__name__}{message} ({where})"


def describe_absence(membership: Membership, now: float) -> str:
    """Why the run fails for want of `membership.absent`."""
    settings, absent = membership.settings, membership.absent
    waited = f"for {settings.patience:g} s (patience)"
    text = f"{name_agents(absent)} did not answer {waited}"
    if len(absent) == settings.agents - 1:
        text = f"agent {membership.agent} found nobody: {text}"
    if settings.on_loss == "continue":
        left = settings.agents - len(absent)
        text += f", and {left} of {settings.agents} agents are no majority to go on"
    for sender in membership.silent(now)[:1]:
        address = membership.roster.endpoints[sender].address
        text += f"; {describe_link(sender, membership.agent, address)}"
    return text
