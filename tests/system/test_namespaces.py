"""Agents on hosts of their own, each with its own address, data file and key."""

import json
import re

import pytest
from commands import until
from parties.braked import Braked
from parties.hosts import Lab

from wolfepack.protocol.transport.keys import write_keys

pytestmark = pytest.mark.system


class Swarm:
    """A coordinator on a host of its own, for three agents on a directed ring."""

    def __init__(self, lab, start, folder, **settings):
        self.start, self.folder = start, folder
        self.problem = Braked(folder / "problem", 3, **settings)
        write_keys(folder / "keys", 3)
        self.host = lab.host()
        self.keys = "--keys", folder / "keys" / "coordinator"
        serving = "coordinator", self.problem.path, "--listen", "[::]:7700", "--json"
        self.coordinator = start(*serving, *self.keys, prefix=self.host.prefix)
        self.agents = []

    def add(self, host, *options):
        agent = len(self.agents)
        problem = self.problem.hand_to(agent, self.folder / f"host-{agent}")
        keys = "--keys", self.folder / "keys" / f"agent-{agent}"
        joining = "agent", problem, "--json", "--coordinator", f"{self.host.ip}:7700"
        self.agents.append(self.start(*joining, *keys, *options, prefix=host.prefix))

    def fill(self, lab):
        hosts = [lab.host() for _ in range(3)]
        for host in hosts:
            self.add(host, "--listen", f"{host.ip}:7701")
        return hosts

    def show(self, *options):
        status = self.start("status", *self.keys, *options, prefix=self.host.prefix)
        status.wait()
        return status.stdout

    def status_when(self, down=()):
        """The status once every agent has stepped, and exactly these links are down."""

        def matching():
            status = json.loads(self.show("--json") or "{}")
            if status.get("phase") != "running" or not all(a["steps"] for a in status["agents"]):
                return None
            broken = {(k["sender"], k["receiver"]) for k in status["links"] if k["health"] != "up"}
            return broken == set(down) and status

        return until(matching, explain=self.show)

    def finish(self):
        self.problem.release()
        self.problem.check([party.result() for party in (self.coordinator, *self.agents)])


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


def test_agents_find_their_addresses_over_ipv4_ipv6_and_nat(lab, start, tmp_path):
    swarm = Swarm(lab, start, tmp_path)
    plain, modern, hidden = lab.host(), lab.host(), lab.host_behind_nat(9000, 7701)
    swarm.add(modern, "--coordinator", f"[{swarm.host.ipv6}]:7700", "--listen", "[::]:7701")
    swarm.add(plain)
    swarm.add(hidden, "--listen", "0.0.0.0:7701", "--advertise", f"{hidden.gateway.ip}:9000")

    first, second, third = (agent["address"] for agent in swarm.status_when()["agents"])
    assert second.startswith(f"{plain.ip}:")
    assert (first, third) == (f"[{modern.ipv6}]:7701", f"{hidden.gateway.ip}:9000")
    swarm.finish()


def test_a_blocked_port_is_named_with_both_ends(lab, start, tmp_path):
    swarm, hosts = Swarm(lab, start, tmp_path), [lab.host() for _ in range(3)]
    hosts[1].drop("input", "tcp dport 7701")
    for host in hosts:
        swarm.add(host, "--listen", "0.0.0.0:7701")

    complaint = f"agent 2 does not hear agent 1 at {hosts[1].ip}:7701"
    swarm.agents[2].says(complaint)
    assert "TCP port 7701 is open to agent 2" in swarm.agents[2].stderr
    until(lambda: f"1 -> 2  down: {complaint}" in swarm.show())

    hosts[1].heal()
    swarm.finish()


def test_one_way_and_two_way_partitions_heal(lab, start, tmp_path):
    swarm = Swarm(lab, start, tmp_path)
    hosts = swarm.fill(lab)
    swarm.status_when()

    hosts[0].drop("output", "tcp sport 7701")  # The audits' root hears, but is not heard.
    swarm.status_when(down=[(0, 1)])
    hosts[0].heal()
    swarm.status_when()

    others = f"{{ {hosts[0].ip}, {hosts[1].ip} }}"
    hosts[2].drop("input", f"ip saddr {others}")
    hosts[2].drop("output", f"ip daddr {others}")
    swarm.status_when(down=[(1, 2), (2, 0)])
    hosts[2].heal()
    swarm.finish()


def test_a_minority_reports_no_success_while_the_majority_goes_on(lab, start, tmp_path):
    swarm = Swarm(lab, start, tmp_path, on_loss="continue", patience=6)
    hosts = swarm.fill(lab)
    swarm.status_when()

    hosts[0].drop("input", "")
    hosts[0].drop("output", "")
    alone = swarm.agents[0].result(exit_status=1)
    assert alone["status"] == "failed" and "no majority" in alone["message"]

    swarm.problem.release()
    results = [party.result() for party in (swarm.coordinator, *swarm.agents[1:])]
    swarm.problem.check(results, members=[1, 2])
    assert all(result["missing"] == [0] for result in results)


def test_other_hosts_need_keys_or_insecure_and_get_no_loopback_address(lab, start, tmp_path):
    problem, hub, host = Braked(tmp_path, 2), lab.host(), lab.host()
    problem.release()
    serving = "coordinator", problem.path, "--listen", f"{hub.ip}:7700", "--json"
    joining = "agent", problem.path, "--coordinator", f"{hub.ip}:7700", "--json"
    coordinator = start(*serving, "--insecure", prefix=hub.prefix)

    keyless = start(*joining, "--id", 0, prefix=host.prefix)
    unreachable = start(*joining, "--id", 1, "--listen", "127.0.0.1:0", prefix=host.prefix)
    assert keyless.wait() == 2 and "needs --keys DIR" in keyless.stderr
    assert unreachable.wait() == 2 and "no other machine can reach 127.0.0.1" in unreachable.stderr

    agents = [start(*joining, "--insecure", prefix=each.prefix) for each in (hub, host)]
    problem.check([party.result() for party in (coordinator, *agents)])


def test_agents_that_can_only_dial_out_work_beside_one_that_is_reached_directly(
    lab, start, tmp_path
):
    swarm, hosts = Swarm(lab, start, tmp_path), [lab.host() for _ in range(3)]
    start("relay", "--listen", "[::]:7702", *swarm.keys, prefix=swarm.host.prefix)
    swarm.add(hosts[0])
    for host, relay in zip(hosts[1:], (swarm.host.ip, f"[{swarm.host.ipv6}]"), strict=True):
        host.drop("input", "tcp flags & (syn | ack) == syn")
        swarm.add(host, "--relay", f"{relay}:7702")

    status = swarm.status_when()
    assert [agent["address"].startswith("relay://") for agent in status["agents"]] == [
        False,
        True,
        True,
    ]
    until(lambda: len(re.findall(r"up  round trip [\d.,]+ ms  rate", swarm.show())) == 3)
    swarm.finish()
