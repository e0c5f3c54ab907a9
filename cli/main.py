"""The `wolfepack` command: its list of commands, and how it reports bad input."""

import sys
from typing import Annotated

import typer

from ..common.errors import ProblemError
from ..common.text import printable
from .commands.agent import agent
from .commands.check import check
from .commands.compose import compose
from .commands.coordinator import coordinator
from .commands.keys import keys
from .commands.predict import predict
from .commands.relay import relay
from .commands.report import report
from .commands.reproduce import reproduce
from .commands.run import run
from .commands.status import status
from .display import log_to_stderr

COMMANDS = run, coordinator, agent, relay, status, keys, compose, check, predict, report, reproduce

app = typer.Typer(
    help="Decentralized constrained optimization with a certified answer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in COMMANDS:
    app.command()(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"wolfepack {version('wolfepack')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    log_to_stderr()


def main() -> None:
    try:
        app(prog_name="wolfepack")
    except (ProblemError, OSError) as error:
        text = str(error)
        if isinstance(error, OSError) and error.filename:
            text = f"{error.filename}: {error.strerror}"
        print(f"error: {printable(text)}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
