"""The `wolfepack` command: its list of commands, and how it reports bad input."""

import sys
from typing import Annotated

import typer

from ..common.errors import ProblemError
from ..common.text import printable
from . import (
    agent,
    check,
    compose,
    coordinator,
    keys,
    predict,
    relay,
    report,
    reproduce,
    run,
    status,
)
from .display import log_to_stderr

app = typer.Typer(
    help="Decentralized constrained optimization with a certified answer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (
    run,
    coordinator,
    agent,
    relay,
    status,
    keys,
    compose,
    check,
    predict,
    report,
    reproduce,
):
    app.command()(getattr(module, module.__name__.rpartition(".")[2]))  # named as its file is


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
