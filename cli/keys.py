from pathlib import Path
from typing import Annotated

import typer

from ..common.limits import MAX_AGENTS
from ..common.text import printable
from ..protocol.transport.keys import write_keys
from .options import option


def keys(
    folder: Annotated[Path, typer.Argument(help="Where to put them.", metavar="DIR")],
    agents: Annotated[int, option("agents", "How many agents.", "N", min=1, max=MAX_AGENTS)],
) -> None:
    """Make key pairs, in one folder for each party."""
    write_keys(folder, agents)
    print(printable(f"Hand each party its own folder in {folder}, and no other."))
