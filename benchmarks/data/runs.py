"""Running a problem file as a user would, and reading what the command prints."""

import contextlib
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil

HEADER = ["Audits", "MB sent", "MiB an agent", "Seconds"]


def run(cost, feasible_set, tol, agents=4, watches_memory=True):
    """Takes the keys of `[cost]` and `[set]`. `memory` is the peak of the largest party."""
    tables = {"cost": cost, "set": feasible_set, "swarm": {"agents": agents}, "solve": {"tol": tol}}
    lines = []
    for name, keys in tables.items():
        lines += [f"[{name}]", *(f"{k} = {json.dumps(v, default=str)}" for k, v in keys.items())]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "problem.toml")).write_text("\n".join(lines))
        command, memory = [sys.executable, "-m", "wolfepack", "run", path], 0
        with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            while watches_memory and process.poll() is None:
                with contextlib.suppress(psutil.Error, subprocess.TimeoutExpired, OSError):
                    memory = max(memory, *map(peak_memory, process.children(recursive=True)), 0)
                    process.wait(0.1)
            text = process.stdout.read().decode()
    if not text.startswith("converged"):
        raise SystemExit(f"this problem did not converge:\n{text}\n" + "\n".join(lines))

    def figure(pattern):
        return float(re.search(pattern, text)[1].replace(",", ""))

    return SimpleNamespace(
        objective=figure(r"objective +(\S+)"),
        audits=figure(r"(\S+) audits"),
        megabytes=figure(r"(\S+) MB"),
        seconds=figure(r"time +(\S+) s"),
        memory=memory,
    )


def peak_memory(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return max(map(int, re.findall(r"VmHWM:\s*(\d+)", status)), default=0) / 1024


def middle_run(repeats, *arguments):
    """Watching the memory slows a short run, so that has a run of its own."""
    runs = [run(*arguments, watches_memory=False) for _ in range(repeats)]
    middle = sorted(runs, key=lambda each: each.seconds)[repeats // 2]
    middle.memory = run(*arguments).memory
    return middle


def figures(ran):
    return f"{ran.audits:.0f}", f"{ran.megabytes:,.1f}", f"{ran.memory:.0f}", f"{ran.seconds:.3g}"
