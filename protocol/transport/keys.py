"""CURVE key pairs: one for each party, and everyone's public keys as the allow-list."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from ...common.errors import ProblemError
from ...common.files import write_atomically
from ...common.log import log
from ..roster import agent_party

FORMAT = 1
COORDINATOR = "coordinator"


@dataclass(frozen=True)
class Keys:
    """What one party is handed."""

    party: str
    secret: str = field(repr=False)
    public: dict[str, str]

    @property
    def agent(self) -> int | None:
        return None if self.party == COORDINATOR else int(self.party.removeprefix("agent-"))


def _parties(agents: int) -> list[str]:
    return [COORDINATOR, *map(agent_party, range(agents))]


def generate_keys(agents: int) -> dict[str, Keys]:
    pairs = {party: zmq.curve_keypair() for party in _parties(agents)}
    public = {party: pair[0].decode() for party, pair in pairs.items()}
    return {party: Keys(party, pair[1].decode(), public) for party, pair in pairs.items()}


def write_keys(folder: Path, agents: int) -> None:
    """Make `folder/coordinator`, `folder/agent-0` and so on, each all that its party needs."""
    if any(folder.glob("*/secret.json")):
        raise ProblemError(f"{folder} holds keys already; name another folder, or delete this one")
    for party, keys in generate_keys(agents).items():
        home = folder / party
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        public = {"version": FORMAT, "public": keys.public}
        secret = {"version": FORMAT, "party": party, "secret": keys.secret}
        write_atomically(home / "public.json", json.dumps(public, indent=1).encode())
        write_atomically(home / "secret.json", json.dumps(secret, indent=1).encode(), 0o600)


def load_keys(folder: Path, party: str | None, agents: int | None = None) -> Keys:
    """Read a party's own folder, or find it inside `folder`. With no `party`, any will do."""
    homes = [folder, *sorted(path.parent for path in folder.glob(f"{party or '*'}/secret.json"))]
    home = next((home for home in homes if (home / "secret.json").exists()), None)
    if home is None:
        raise ProblemError(
            f"{folder} holds no key{f' for {party}' if party else ''}; "
            "make keys with `wolfepack keys DIR --agents N`"
        )
    try:
        secret, public = _read(home / "secret.json"), _read(home / "public.json")["public"]
        keys = Keys(secret["party"], secret["secret"], public)
        is_sound = set(public) == set(_parties(len(public) - 1))
        is_sound &= all(len(key) == 40 and key.isascii() for key in (keys.secret, *public.values()))
        if not is_sound or zmq.curve_public(keys.secret.encode()).decode() != public[keys.party]:
            raise ValueError("secret.json does not belong with public.json")
    except ProblemError:
        raise
    except OSError as error:
        raise ProblemError(f"cannot read {error.filename}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, zmq.ZMQError) as error:
        raise ProblemError(f"the keys in {home} are damaged ({error}); copy them again") from None
    if party and keys.party != party:
        raise ProblemError(f"{home} holds the key of {keys.party}, not that of {party}")
    if agents and len(public) - 1 < agents:
        raise ProblemError(f"the keys in {home} are for {len(public) - 1} agents, not {agents}")
    if (home / "secret.json").stat().st_mode & 0o077:
        log.warning("other users can read %s; run chmod 600 on it", home / "secret.json")
    return keys


def _read(path: Path) -> Any:
    content = json.loads(path.read_bytes())
    if content["version"] != FORMAT:
        raise ProblemError(f"{path} is in format {content['version']}; this release reads {FORMAT}")
    return content
