"""Narrow, distant and lossy links, and private sums, in real processes."""

import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits

import wolfepack as wp
from common import median_of, table

sys.path.append(str(Path(__file__).parents[2] / "tests/support"))
from commands import WOLFEPACK, free_address
from parties.proxy import Proxy
from problem_files import write_problem

TEN_MEGABITS = 1.25e6


def behind_proxies(path, agents, **line):
    """The result, and the bytes that crossed, with each agent's port behind a TCP proxy."""
    address = free_address()
    with contextlib.ExitStack() as stack:
        ports = [free_address() for _ in range(agents)]
        proxies = [stack.enter_context(Proxy(port, **line)) for port in ports]
        commands = [["coordinator", path, "--listen", address]]
        for agent, (port, proxy) in enumerate(zip(ports, proxies, strict=True)):
            where = "--id", str(agent), "--listen", port, "--advertise", proxy.address
            commands.append(["agent", path, "--coordinator", address, *where])
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        parties = [subprocess.Popen([*WOLFEPACK, *each, "--json"], **streams) for each in commands]
        result = [json.loads(party.communicate()[0]) for party in reversed(parties)][-1]
    assert result["status"] == "converged", result["message"]
    return result, sum(proxy.bytes for proxy in proxies)


def narrow(folder):
    chance = np.random.default_rng(0)
    np.save(
        folder / "centres.npy", 2 * chance.normal(size=20_000) + chance.normal(size=(2, 20_000))
    )
    cost, box = {"kind": "squared_distance", "data": "centres.npy"}, {"kind": "box", "radius": 2}
    methods = {
        "The default": {"tol": 1e-6},
        "`projected` by steps": {"method": "projected", "leaps": False, "tol": 1e-6},
        "`sliding` by steps": {"method": "sliding", "leaps": False, "tol": 3e-2},
        "`frank_wolfe`": {"method": "frank_wolfe", "tol": 3e-2},
    }
    for name, solve in methods.items():
        path = write_problem(folder, cost, box, 2, **solve)
        _, needed = behind_proxies(path, 2)
        slow, sent = behind_proxies(path, 2, bandwidth=TEN_MEGABITS)
        # Leaps use one link at a time, and steps use both at once.
        allowed = needed / TEN_MEGABITS / (2 if "method" in solve else 1)
        figures = needed / 1e6, sent / 1e6, slow["seconds"], slow["seconds"] / allowed
        yield name, f"{solve['tol']:g}", *(f"{figure:.3g}" for figure in figures)


def logistic(load=load_breast_cancer):
    rows, labels = load(return_X_y=True)
    rows = (rows - rows.mean(axis=0)) / np.maximum(rows.std(axis=0), 1e-9)
    costs = [wp.Logistic(rows[i::4], labels[i::4] % 2) for i in range(4)]
    return costs, wp.L1Ball(rows.shape[1], 3.0)


def distant(folder, repeats):
    np.savetxt(
        folder / "rows.csv", np.column_stack(load_breast_cancer(return_X_y=True)), delimiter=","
    )
    cost = {"kind": "logistic", "data": "rows.csv", "standardize": True}
    for name, solve in {"Leaps": {}, "Steps alone": {"leaps": False}}.items():

        def seconds(solve=solve, **faults):
            return median_of(
                repeats, lambda: wp.solve(*logistic(), tol=1e-6, faults=faults, **solve).seconds
            )

        path = write_problem(folder, cost, {"kind": "l1", "radius": 3}, 4, tol=1e-6, **solve)
        proxied, clean = behind_proxies(path, 4, latency=0.1)[0]["seconds"], seconds(latency=0.04)
        lossy = seconds(latency=0.04, loss=0.3)
        yield name, f"{proxied / 0.1:.0f}", f"{clean:.2g}", f"{lossy:.2g}", f"{lossy / clean:.2f}×"


def private(repeats):
    for name, load in {"569 × 30": load_breast_cancer, "1,797 × 64": load_digits}.items():
        runs = [
            [wp.solve(*logistic(load), tol=1e-8, private=p) for p in (False, True)]
            for _ in range(3 * repeats)
        ]
        plain, masked = (
            sorted(each, key=lambda run: run.seconds)[len(runs) // 2]
            for each in zip(*runs, strict=True)
        )
        audits, sent = f"{plain.audits}; {masked.audits}", f"{masked.bytes / plain.bytes:.1f}×"
        yield (
            name,
            audits,
            sent,
            f"{plain.seconds:.2g}; {masked.seconds:.2g}",
            f"{masked.seconds / plain.seconds:.2f}×",
        )


def main(out, repeats):
    with tempfile.TemporaryDirectory() as folder:
        header = ["Method", "Certified", "MB when fast", "MB when slow", "Seconds", "Ratio"]
        table("Two agents, n = 20,000, 10 Mbit/s", header, narrow(Path(folder)))
        header = ["Method", "Latencies at 100 ms", "Seconds at 40 ms", "With 30 % loss", "Ratio"]
        table("Four agents, logistic, to 1e-6", header, distant(Path(folder), repeats))
    header = ["Table", "Audits", "Bytes", "Seconds", "Ratio"]
    table("Plain and private sums, to 1e-8", header, private(repeats))
