"""The two errors that users see, and the words with which a failed solver ends a run."""


class ProblemError(ValueError):
    """Bad input. It is a `ValueError`, whose message says what is wrong, where, and what to do."""


class AgentError(RuntimeError):
    """A cost, an oracle or a step rule failed inside an agent. It is a `RuntimeError`.

    The code raised an exception, returned NaN or the wrong shape, was infinite at the start, or
    crashed its process; or a step rule left the set. The `message` says which.

    Attributes:
        agent: That agent's id.
        traceback: The traceback from that agent as text, or an empty string.
    """

    def __init__(self, message: str, agent: int | None = None, traceback: str = "") -> None:
        super().__init__(message)
        self.agent = agent
        self.traceback = traceback
        if traceback:
            self.add_note(traceback)


class BadAnswer(ValueError):
    """A cost or an oracle returned something that cannot be used."""


def describe_failure(agent: int, error: BaseException, is_private: bool) -> str:
    """Every party hears this, so in a private swarm it lacks the message, which may quote data."""
    if isinstance(error, BadAnswer) or not (last := error.__traceback__):
        return f"agent {agent} failed: {error}"
    while last.tb_next:  # By hand, since the `traceback` module would open the source files.
        last = last.tb_next
    where = f"{last.tb_frame.f_code.co_filename.rpartition('/')[2]}, line {last.tb_lineno}"
    message = "" if is_private else f": {str(error)[:1000]}"
    return f"agent {agent} failed: {type(error).__name__}{message} ({where})"
