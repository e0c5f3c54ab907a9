"""The two errors that users see, and the one that ends a run with its own words."""


class ProblemError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do."""


class AgentError(RuntimeError):
    """A cost or an oracle failed inside an agent."""

    def __init__(self, message: str, agent: int | None = None, traceback: str = "") -> None:
        super().__init__(message)
        self.agent = agent
        self.traceback = traceback
        if traceback:
            self.add_note(traceback)


class BadAnswer(ValueError):
    """A cost or an oracle returned something that cannot be used."""
