"""Keys that each party makes on its own machine. Only the public half, a .pub file, travels."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import zmq

from ...common.errors import ProblemError
from ...common.files import read_json, reading
from ...common.text import listed, quoted
from ..private.masks import shared_secret
from . import keys
from .keys import PARTY

LARGEST_FILE = 1000


def make_key(folder: Path, party: str) -> tuple[Path, str]:
    """Returns the .pub file and its key. A secret that is there already is kept."""
    if not PARTY.fullmatch(party):
        raise ProblemError(
            f"there is no party {quoted(party)}; write coordinator, relay, or agent-0, agent-1, ..."
        )
    if party not in (own := _own_keys(folder)):
        keys.write_secret(folder / party, party, zmq.curve_keypair()[1].decode())
        own = _own_keys(folder)
    public = own[party][1]
    keys.write_record(path := folder / f"{party}.pub", party=party, public=public)
    return path, public


def trust(folder: Path, files: Sequence[Path]) -> dict[str, str]:
    """Make the keys in these files, with the folder's own, the allow-list of its parties."""
    if not (own := _own_keys(folder)):
        raise ProblemError(f"{folder} holds no key; first run `wolfepack keys DIR --party NAME`")
    found = {party: (home / "secret.json", key) for party, (home, key) in own.items()}
    for path in files:
        party, key = _read_public(path)
        if (first := found.setdefault(party, (path, key)))[1] != key:
            raise ProblemError(
                f"{first[0]} and {path} hold different keys for {party}; drop the old one"
            )
    public = {party: found[party][1] for party in sorted(found, key=_in_order)}
    if missing := keys.missing_parties(public):
        raise ProblemError(f"there is no key for {listed(missing)}; name every party's .pub file")
    if shared := [party for party, key in public.items() if list(public.values()).count(key) > 1]:
        raise ProblemError(f"{listed(shared)} have the same key; each party must make its own")
    for home, _ in own.values():
        keys.write_allow_list(home, public)
    return public


def fingerprint(*texts: str) -> str:
    """128 bits, in groups that can be read out."""
    return hashlib.sha256("\n".join(texts).encode()).digest()[:16].hex(" ", 2)


def _in_order(party: str) -> tuple[bool, int, str]:
    is_agent = party.startswith("agent-")
    return is_agent, len(party) * is_agent, party


def _own_keys(folder: Path) -> dict[str, tuple[Path, str]]:
    """The folder and the public key of each party whose secret is here."""
    own = {}
    for path in (*folder.glob("secret.json"), *sorted(folder.glob("*/secret.json"))):
        with reading(path, remedy="restore it, or delete its folder"):
            record = read_json(path, keys.FORMAT)
            public = zmq.curve_public(record["secret"].encode()).decode()
            own[record["party"]] = path.parent, public
    return own


def _read_public(path: Path) -> tuple[str, str]:
    with reading(path, "is not a .pub file from `wolfepack keys DIR --party`"):
        if path.stat().st_size > LARGEST_FILE:
            raise ValueError("it is too long, or is a folder")
        record = read_json(path, keys.FORMAT)
        if "secret" in record:
            raise ProblemError(f"{path} is a secret, which must not leave its party; give its .pub")
        party, key = record["party"], record["public"]
        shared_secret(bytes(32), keys.raw(key))  # It refuses a key that would give no secret.
        if not PARTY.fullmatch(party):
            raise ValueError(f"there is no party {quoted(party)}")
    return party, key
