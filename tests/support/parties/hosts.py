"""Hosts made of network namespaces, on a switch of their own with no route anywhere else."""

import os
import secrets
import shutil
import subprocess

import pytest


class Host:
    def __init__(self, name):
        self.name, self.prefix = name, ("ip", "netns", "exec", name)
        subprocess.run(["ip", "netns", "add", name], check=True)
        self.configure("link set lo up")

    def configure(self, *commands):
        text = "\n".join(commands)
        subprocess.run(["ip", "-n", self.name, "-batch", "-"], input=text, text=True, check=True)

    def filter(self, rules):
        subprocess.run([*self.prefix, "nft", "-f", "-"], input=rules, text=True, check=True)

    def drop(self, hook, match):
        """Silently lose the packets that match, on their way in ("input") or out ("output")."""
        chain = f"chain {hook} {{ type filter hook {hook} priority 0; {match} drop; }}"
        self.filter(f"table inet faults {{\n{chain}\n}}\n")

    def heal(self):
        self.filter("delete table inet faults\n")

    def processes(self):
        listing = subprocess.run(["ip", "netns", "pids", self.name], capture_output=True, text=True)
        return [int(pid) for pid in listing.stdout.split()]


class Lab:
    """Use it as a context manager, which removes the hosts."""

    def __init__(self):
        if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
            pytest.skip("network namespaces need root, iproute2 and nftables")
        self.name, self.hosts = f"wolfepack-{secrets.token_hex(3)}", []
        self.switch = self.island()
        self.switch.configure("link add lan type bridge", "link set lan up")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for host in self.hosts:
            subprocess.run(["ip", "netns", "delete", host.name], check=True)

    def island(self):
        """A host with loopback alone."""
        self.hosts.append(Host(f"{self.name}-{len(self.hosts)}"))
        return self.hosts[-1]

    def host(self):
        host, number = self.island(), len(self.hosts)
        host.ip, host.ipv6 = f"10.77.0.{number}", f"fd77::{number}"
        self.switch.configure(
            f"link add port{number} type veth peer name eth0 netns {host.name}",
            f"link set port{number} master lan up",
        )
        host.configure(
            f"address add {host.ip}/24 dev eth0",
            f"address add {host.ipv6}/64 dev eth0 nodad",
            "link set eth0 up",
        )
        return host

    def host_behind_nat(self, public_port, port):
        """A host that the others reach only through one forwarded port of `host.gateway`."""
        gateway, host = self.host(), self.island()
        host.gateway, host.ip = gateway, "10.78.0.2"
        gateway.configure(
            f"link add inside type veth peer name eth0 netns {host.name}",
            "address add 10.78.0.1/24 dev inside",
            "link set inside up",
        )
        host.configure(
            f"address add {host.ip}/24 dev eth0",
            "link set eth0 up",
            "route add 10.77.0.0/24 via 10.78.0.1",
        )
        forwarding = "echo 1 > /proc/sys/net/ipv4/ip_forward"
        subprocess.run([*gateway.prefix, "sh", "-c", forwarding], check=True)
        gateway.filter(f"""
            table ip nat {{
                chain arriving {{
                    type nat hook prerouting priority -100
                    iifname eth0 tcp dport {public_port} dnat to {host.ip}:{port}
                }}
                chain leaving {{
                    type nat hook postrouting priority 100
                    oifname eth0 masquerade
                }}
            }}
        """)
        return host
