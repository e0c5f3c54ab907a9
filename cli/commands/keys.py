from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import ProblemError
from ...common.limits import MAX_AGENTS
from ...common.text import printable
from ...protocol.transport.keys import write_keys
from ..options import option

_FILES = typer.Argument(help="The .pub files to trust.", metavar="[FILE...]")
_AGENTS = option("agents", "Make every party's key here, for N agents.", "N", min=1, max=MAX_AGENTS)
_PARTY = option("party", "Make one key: coordinator, relay or agent-I.", "NAME")


def keys(
    folder: Annotated[Path, typer.Argument(help="Where the keys are kept.", metavar="DIR")],
    files: Annotated[list[Path] | None, _FILES] = None,
    agents: Annotated[int | None, _AGENTS] = None,
    party: Annotated[str | None, _PARTY] = None,
    trust: Annotated[bool, option("trust", "Make the FILEs the allow-list.")] = False,
) -> None:
    """Make keys, and say whose are trusted."""
    from ...protocol.transport import trust as own

    if trust != bool(files):
        raise ProblemError("--trust goes with every party's .pub file: DIR --trust FILE...")
    if party is not None:
        path, key = own.make_key(folder, party)
        mark = own.fingerprint(key)
        print(printable(f"Hand {path} to every other party. Its fingerprint is {mark}"))
    if files:
        public = own.trust(folder, files)
        for name, key in public.items():
            print(f"{name:<12} {own.fingerprint(key)}")
        print(f"{'all':<12} {own.fingerprint(*public.values())}")
        print("Check with the other parties, say by telephone, that their last line is this one.")
    elif party is None and agents:
        write_keys(folder, agents)
        print(printable(f"Hand each party its own folder in {folder}, and no other."))
    elif party is None:
        raise typer.BadParameter("Missing option --party, --trust or --agents.")
