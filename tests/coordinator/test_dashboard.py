"""The dashboard's server, over real loopback sockets."""

import asyncio
import contextlib
import csv
import io
import json
import re
import socket
import sys
from urllib.request import urlopen

import aiohttp
import numpy as np
import pytest
from commands import free_address, wolfepack
from imagined.statuses import (
    AWKWARD,
    allocation_record,
    at_agent,
    at_launcher,
    infeasible_record,
    result_record,
    small_problem,
    status,
)
from prometheus_client.parser import text_string_to_metric_families

from wolfepack import ProblemError
from wolfepack.coordinator.dashboard.http import serve_http
from wolfepack.coordinator.server import CoordinatorConfig, checked_hosts
from wolfepack.results.exports import Labelled

ROUTES = ["/", "/plotly.js", "/status.json", "/metrics", "/healthz", "/answer.csv", "/history.csv"]


@contextlib.asynccontextmanager
async def visiting(seen, public=False, hosts=()):
    address = free_address()
    server = serve_http(lambda: seen, address, public, hosts)
    async with server, aiohttp.ClientSession(f"http://{address}") as client:
        yield client


async def text_of(client, route):
    async with client.get(route, raise_for_status=True) as response:
        return await response.text()


async def code_of(client, route, method="GET", **headers):
    async with client.request(method, route, headers=headers) as response:
        return response.status


async def test_every_route_reads_and_none_writes():
    async with visiting(status(result_record())) as client:
        for route in ROUTES:
            assert await code_of(client, route, "HEAD") == 200
            assert await code_of(client, route, "POST") == 405
        assert await text_of(client, "/healthz") == "ok\n"
        assert await code_of(client, "/page.py") == 404


async def test_the_keys_of_the_status():
    async with visiting(status(result_record(names=("a", "b", "c")))) as client:
        seen = json.loads(await text_of(client, "/status.json"))
    assert " ".join(seen) == (
        "version run phase terms seconds epochs progress agents links incidents history "
        "estimates activity result"
    )
    assert (seen["version"], seen["terms"]["swarm.agents"]) == (1, "3")
    keys = {name: " ".join(seen[name][0]) for name in seen if isinstance(seen[name], list)}
    assert keys == {
        "agents": "agent health address steps steps_per_second messages bytes lost dropped "
        "estimate restarts",
        "links": "sender receiver health round_trip rate",
        "incidents": "seconds kind agent text",
        "history": "seconds objective gap steps agents",
        "estimates": "seconds low median high",
    }
    assert " ".join(seen["result"]) == (
        "status message objective gap method agents missing warnings steps messages bytes "
        "audits answer units radius path score"
    )
    largest = [{"name": "b", "value": -2}, {"name": "a", "value": 0.5}, {"name": "c", "value": 0}]
    answer = {"shape": [3], "nonzero": 2, "largest": largest, "corner": None}
    assert seen["result"]["answer"] == answer


async def test_the_metrics():
    async with visiting(status()) as client:
        families = text_string_to_metric_families(await text_of(client, "/metrics"))
    values = {
        (sample.name.removeprefix("wolfepack_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }
    expected = {
        ("phase", "running"): 1,
        ("result", "converged"): 0,
        ("run_seconds",): 2,
        ("epochs_total",): 1,
        ("objective",): 4,
        ("gap",): 1,
        ("agents", "up"): 3,
        ("agents", "silent"): 0,
        ("links", "up"): 3,
        ("agent_up", "2"): 1,
        ("agent_steps_total", "2"): 40,
        ("agent_sent_messages_total", "2"): 80,
        ("agent_sent_bytes_total", "2"): 4000,
        ("agent_lost_messages_total", "2"): 3,
        ("agent_dropped_messages_total", "2"): 1,
        ("agent_restarts_total", "2"): 0,
        ("agent_error_estimate", "2"): 0.25,
    }
    assert expected.items() <= values.items()
    assert {key[0] for key in values} == {key[0] for key in expected}


async def test_a_gap_that_is_not_proven_is_no_metric():
    async with visiting(status(result_record(status="failed", gap=None))) as client:
        text = await text_of(client, "/metrics")
    assert 'wolfepack_result{status="failed"} 1' in text
    assert "wolfepack_gap" not in text


async def test_there_is_no_answer_before_the_end():
    async with visiting(status()) as client:
        assert await code_of(client, "/answer.csv") == 404
        assert await code_of(client, "/prices.csv") == 404


@pytest.mark.parametrize(
    "ended", [at_agent(allocation_record(), 1), at_launcher(allocation_record())]
)
async def test_an_allocation_shows_its_totals_and_no_plan(ended):
    async with visiting(status(ended)) as client:
        assert await code_of(client, "/answer.csv") == 404
        routes = "/status.json", "/metrics", "/prices.csv", "/history.csv"
        texts = [await text_of(client, route) for route in routes]
    assert not re.search(r"\.125|buy", "".join(texts))
    assert json.loads(texts[0])["result"]["allocation"] == {
        "maximizes": False,
        "violation": 0,
        "fits": True,
        "totals": {
            "resources": ["steel", "shifts", "water"],
            "lower": [None, 4, 1],
            "upper": [10, None, 8],
            "usage": [10, 4, 2.5],
            "prices": [1.5, -3, 0],
            "scales": None,
        },
    }
    assert "wolfepack_violation 0.0" in texts[1]
    assert texts[2].splitlines()[1] == "steel,,10.0,10.0,1.5"


async def test_an_infeasible_allocation_has_no_figures():
    async with visiting(status(infeasible_record())) as client:
        assert await code_of(client, "/prices.csv") == 404
        text = await text_of(client, "/metrics")
    assert 'wolfepack_result{status="infeasible"} 1' in text
    assert not re.search("objective|gap|violation", text)


async def test_names_stay_text_in_the_download():
    async with visiting(status(result_record([1, -2, 3, 0.1], names=AWKWARD))) as client:
        rows = list(csv.reader(io.StringIO(await text_of(client, "/answer.csv"))))
    names = ["name", AWKWARD[0], "'=1+1", *AWKWARD[2:]]
    assert list(zip(*rows, strict=True)) == [(*names,), ("value", "1.0", "-2.0", "3.0", "0.1")]


@pytest.mark.parametrize("shape", [(1_000_000,), (943, 1682)])
async def test_a_huge_answer_leaves_the_status_small(shape):
    x = np.ones(shape)
    x.flat[-1] = -7
    async with visiting(status(result_record(x))) as client:
        text = await text_of(client, "/status.json")
    answer = json.loads(text)["result"]["answer"]
    last = ", ".join(str(length - 1) for length in shape)
    assert answer["largest"][:2] == [
        {"name": f"x[{last}]", "value": -7},
        {"name": "x[0]" if x.ndim == 1 else "x[0, 0]", "value": 1},
    ]
    assert answer["nonzero"] == x.size
    assert len(text) < 20_000


async def test_a_reader_that_stalls_holds_up_only_its_own_download(monkeypatch):
    made = []

    def endless(answer):
        while len(made) < 1000:
            made.append(None)
            yield "0" * 100_000

    monkeypatch.setattr(Labelled, "csv", endless)
    address, seen = free_address(), status(result_record())
    async with serve_http(lambda: seen, address, False), aiohttp.ClientSession() as client:
        reader, writer = await asyncio.open_connection(*address.split(":"))
        writer.write(b"GET /answer.csv HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b"200" in await reader.readline()
        before = None
        while before != len(made):
            before = len(made)
            assert await text_of(client, f"http://{address}/healthz") == "ok\n"
    writer.close()
    assert 0 < len(made) < 500


async def test_on_loopback_only_local_names_are_answered():
    async with visiting(status()) as client:
        for host in ["localhost:1", "127.0.0.1", "[::1]:80"]:
            assert await code_of(client, "/status.json", Host=host) == 200
        for host in ["rebound.invalid:80", "localhost.invalid", "127.0.0.1.invalid"]:
            assert await code_of(client, "/status.json", Host=host) == 403
    async with visiting(status(), public=True) as client:
        assert await code_of(client, "/status.json", Host="proxy.invalid") == 200


@pytest.mark.parametrize("public", [False, True])
async def test_named_hosts_are_answered_and_no_others(public):
    async with visiting(status(), public, checked_hosts(["Head, [2001:db8::1],"])) as client:
        for host in ["localhost:1", "head:8000", "HEAD.", "[2001:db8::1]:80"]:
            assert await code_of(client, "/status.json", Host=host) == 200
        for host in ["rebound.invalid", "head.invalid", ":80"]:
            assert await code_of(client, "/status.json", Host=host) == 403


@pytest.mark.parametrize("text", ["head:8000", "http://head", "*"])
def test_what_is_no_host_is_refused(text):
    with pytest.raises(ProblemError, match="without ports"):
        checked_hosts([text])


@pytest.mark.parametrize("command", [pytest.param("run", marks=pytest.mark.slow), "coordinator"])
async def test_naming_hosts_allows_every_interface_and_keeps_the_check(command, start, tmp_path):
    own = ("--launcher", "simulator") if command == "run" else ("--listen", free_address())
    serving = "--http", "0.0.0.0:0", "--http-hosts", "head", "--stay"
    party = start(command, small_problem(tmp_path), *own, *serving)
    party.says("dashboard at")
    port = re.search(r"localhost:(\d+)", party.stderr)[1]
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as client:
        codes = [await code_of(client, "/metrics", Host=host) for host in ("head", "other.invalid")]
    assert codes == [200, 403]


async def refusal(address):
    with pytest.raises(ProblemError) as caught:
        async with serve_http(status, address, public=False):
            pass
    return str(caught.value)


async def test_refusals_name_their_cause(monkeypatch):
    assert "--http-public" in await refusal("0.0.0.0:0")
    assert "HOST:PORT" in await refusal("8080")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use" in await refusal(f"127.0.0.1:{port}")
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    with pytest.raises(ProblemError, match=r"wolfepack\[dashboard\]"):
        CoordinatorConfig("", http="127.0.0.1:0").serving_http(status)


async def test_an_open_page_is_shown_the_end_before_the_server_stops(monkeypatch):
    monkeypatch.setattr("wolfepack.coordinator.dashboard.http.LAST_LOOK", 600)
    address, seen = free_address(), status()
    url = f"http://{address}/status.json"
    async with aiohttp.ClientSession() as client:
        async with serve_http(lambda: seen, address, False):
            await text_of(client, url)
            seen = status(result_record())
            last_look = asyncio.create_task(text_of(client, url))
        assert json.loads(await last_look)["phase"] == "ended"


def test_a_run_that_stays_serves_what_it_wrote(start, tmp_path):
    options = "--launcher", "simulator", "--http", "127.0.0.1:0", "--stay", "--out", tmp_path
    run = start("run", small_problem(tmp_path), *options)
    run.says("stays up")
    url = re.search(r"dashboard at (\S+)", run.stderr)[1]
    for name in ["status.json", "answer.csv", "history.csv"]:
        with urlopen(url + name) as response:
            assert response.read().strip() == (tmp_path / name).read_bytes().strip()
    run.process.terminate()
    assert run.wait() == 0
    assert re.search(r"<script> +1\.\d+\n +=1\+1 +0\.\d+", run.stdout)
    assert "\n'=1+1," in (tmp_path / "answer.csv").read_text()


def test_the_status_command_prints_what_the_coordinator_serves(start, tmp_path):
    listen, http = free_address(), free_address()
    problem = small_problem(tmp_path)
    coordinator = start("coordinator", problem, "--listen", listen, "--http", http)
    coordinator.says(listen)
    printed = json.loads(wolfepack("status", "--coordinator", listen, "--json").stdout)
    with urlopen(f"http://{http}/status.json") as response:
        assert json.load(response) == printed
    assert printed["phase"] == "waiting"
