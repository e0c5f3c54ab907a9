"""Keys that each party makes for itself."""

import json
import stat

import pytest
from commands import wolfepack

from wolfepack import ProblemError
from wolfepack.protocol.transport.keys import load_keys, write_keys
from wolfepack.protocol.transport.trust import make_key, trust

PARTIES = ["coordinator", "relay", "agent-0", "agent-1"]


@pytest.fixture
def files(tmp_path):
    return {party: make_key(tmp_path / party, party)[0] for party in PARTIES}


@pytest.mark.slow
def test_only_public_keys_travel_and_all_see_the_same_fingerprints(tmp_path, files):
    made = wolfepack("keys", tmp_path / "agent-2", "--party", "agent-2", umask=0)
    files["agent-2"] = tmp_path / "agent-2/agent-2.pub"
    others = [path for party, path in files.items() if party != "agent-2"]
    shown = wolfepack("keys", tmp_path / "agent-2", "--trust", *reversed(others)).stdout
    assert shown == wolfepack("keys", tmp_path / "relay", "--trust", *files.values()).stdout
    assert [line.split()[0] for line in shown.splitlines()[:-1]] == [*files, "all"]
    assert made.stdout.partition("fingerprint is ")[2] in shown

    keys = load_keys(tmp_path / "agent-2", "agent-2", 3)
    assert keys.public == {
        party: json.loads(path.read_text())["public"] for party, path in files.items()
    }
    [holder] = [p for p in tmp_path.rglob("*") if p.is_file() and keys.secret in p.read_text()]
    assert stat.S_IMODE(holder.stat().st_mode) == 0o600


def test_a_secret_is_kept_when_its_key_is_asked_for_again(tmp_path):
    write_keys(tmp_path, 2)
    before = load_keys(tmp_path, "agent-1")
    assert make_key(tmp_path, "agent-1")[1] == before.public["agent-1"]
    assert load_keys(tmp_path, "agent-1") == before


@pytest.mark.parametrize("name", ["", "agent", "agent-01", "agent--1", "Agent-1", "../agent-1"])
def test_what_is_no_party_is_refused(tmp_path, name):
    with pytest.raises(ProblemError, match="there is no party"):
        make_key(tmp_path / "keys", name)
    assert not list(tmp_path.iterdir())


def test_a_list_that_makes_no_swarm_is_refused(tmp_path, files):
    def refused(reason, *paths):
        with pytest.raises(ProblemError, match=reason):
            trust(tmp_path / "agent-1", paths)

    def written(content):
        (tmp_path / "odd.pub").write_text(content)
        return tmp_path / "odd.pub"

    everyone, genuine = list(files.values()), files["agent-0"].read_text()
    refused('no key for "agent-0"', files["coordinator"])
    refused("different keys for agent-1", *everyone, make_key(tmp_path / "again", "agent-1")[0])
    refused("have the same key", *everyone, written(genuine.replace("agent-0", "agent-2")))
    refused("is a secret", tmp_path / "relay/relay/secret.json")
    refused("in version 2 of the format", written(genuine.replace('"version": 1', '"version": 2')))
    for key in ("0" * 40, "short", "~" * 40, "#" * 40, 7):
        record = {"version": 1, "party": "agent-0", "public": key}
        refused("is not a .pub file", written(json.dumps(record)))
    for content in ("", "[]", "ssh-ed25519 AAAA"):
        refused("is not a .pub file", written(content))
    with pytest.raises(ProblemError, match=r"has no allow-list.*--trust"):
        load_keys(tmp_path / "agent-1", "agent-1")
