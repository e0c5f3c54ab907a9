"""CURVE key pairs: one for each party, and everyone's public keys as the allow-list."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from ...common.errors import ProblemError
from ...common.files import read_json, reading, write_atomically
from ...common.log import log
from ..private.masks import Masks
from ..roster import agent_party

FORMAT = 1
COORDINATOR, RELAY = "coordinator", "relay"
PARTY = re.compile(r"coordinator|relay|agent-(0|[1-9][0-9]{0,3})")


@dataclass(frozen=True)
class Keys:
    """What one party is handed."""

    party: str
    secret: str = field(repr=False)
    public: dict[str, str]

    @property
    def agent(self) -> int | None:
        return int(self.party.removeprefix("agent-")) if self.party.startswith("agent-") else None

    def masks(self, agents: int) -> Masks:
        assert self.agent is not None
        public = [raw(self.public[agent_party(agent)]) for agent in range(agents)]
        return Masks(self.agent, raw(self.secret), public)


def raw(key: str) -> bytes:
    return bytes(z85.decode(key.encode()))


def require_keys(keys: Keys | None, what: str = "private = true") -> Keys:
    if keys is None:
        raise ProblemError(f"{what} needs --keys DIR, from `wolfepack keys`")
    return keys


def missing_parties(listed: Collection[str]) -> list[str]:
    """Those without whom the listed parties are no swarm."""
    agents = sum(party.startswith("agent-") for party in listed)
    return [party for party in _parties(max(agents, 1)) if party not in listed]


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
        write_secret(folder / party, party, keys.secret)
        write_allow_list(folder / party, keys.public)


def write_secret(home: Path, party: str, secret: str) -> None:
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_record(home / "secret.json", 0o600, party=party, secret=secret)


def write_allow_list(home: Path, public: dict[str, str]) -> None:
    write_record(home / "public.json", public=public)


def write_record(path: Path, mode: int = 0o666, **fields: object) -> None:
    write_atomically(path, json.dumps({"version": FORMAT, **fields}, indent=1).encode(), mode)


def load_keys(folder: Path, party: str | None, agents: int | None = None) -> Keys:
    """Read a party's own folder, or find it inside `folder`. With no `party`, any will do."""
    homes = [folder, *sorted(path.parent for path in folder.glob(f"{party or '*'}/secret.json"))]
    home = next((home for home in homes if (home / "secret.json").exists()), None)
    if home is None:
        raise ProblemError(
            f"{folder} holds no key{f' for {party}' if party else ''}; "
            f"make one with `wolfepack keys DIR --party {party or 'NAME'}`"
        )
    if not (home / "public.json").exists():
        raise ProblemError(
            f"{home} has no allow-list; make it from every party's .pub file, with "
            "`wolfepack keys DIR --trust FILE...`"
        )
    with reading(home, "holds damaged keys", "copy them again"):
        secret = read_json(home / "secret.json", FORMAT)
        public = read_json(home / "public.json", FORMAT)["public"]
        keys = Keys(secret["party"], secret["secret"], public)
        is_sound = all(map(PARTY.fullmatch, public)) and not missing_parties(public)
        is_sound &= all(len(key) == 40 and key.isascii() for key in (keys.secret, *public.values()))
        if not is_sound or zmq.curve_public(keys.secret.encode()).decode() != public[keys.party]:
            raise ValueError("secret.json does not belong with public.json")
    if party and keys.party != party:
        raise ProblemError(f"{home} holds the key of {keys.party}, not that of {party}")
    if agents and (listed := len(public.keys() - {COORDINATOR, RELAY})) < agents:
        raise ProblemError(f"the keys in {home} are for {listed} agents, not {agents}")
    if (home / "secret.json").stat().st_mode & 0o077:
        log.warning("other users can read %s; run chmod 600 on it", home / "secret.json")
    return keys
