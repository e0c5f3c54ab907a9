"""Sharing a machine's cores among its agents, wherever the user has not said how."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ..protocol.roster import RELAYED

OPENMP = "OMP_NUM_THREADS"
# Each library, as threadpoolctl calls it, and the variables that it obeys before OpenMP's.
LIBRARIES = {
    "openmp": (OPENMP,),
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
    "accelerate": ("VECLIB_MAXIMUM_THREADS",),
}
THREAD_VARIABLES = tuple(name for names in LIBRARIES.values() for name in names)
THIS_PROCESS = Path("/proc/self")


def cores() -> int:
    """How many cores this process can keep busy."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(min([count or 1, *_quotas()])))


def thread_variables(threads: int, environment: Mapping[str, str]) -> dict[str, str]:
    """What to add to `environment`, so that libraries that it says nothing to use `threads`."""
    if chosen := environment.get(OPENMP):
        # It speaks to every library but Apple's. A list is for nested loops, outermost first.
        [apples] = LIBRARIES["accelerate"]
        return {apples: environment.get(apples) or chosen.partition(",")[0]}
    unset = (names for names in LIBRARIES.values() if not any(map(environment.get, names)))
    return {names[0]: str(max(1, threads)) for names in unset}


def share_cores(addresses: Sequence[str], agent: int) -> None:
    """Keep this running agent to its share, among all whose addresses have its host."""
    import threadpoolctl

    # An address at a relay says nothing of where its agent is.
    hosts = [each if each.startswith(RELAYED) else each.rpartition(":")[0] for each in addresses]
    threads = max(1, cores() // hosts.count(hosts[agent]))
    variables = thread_variables(threads, os.environ)
    os.environ.update(variables)  # For libraries that are yet to load, and a cost's subprocesses.
    for library in threadpoolctl.ThreadpoolController().lib_controllers:
        if LIBRARIES.get(library.internal_api, (OPENMP,))[0] in variables:
            library.set_num_threads(min(threads, library.get_num_threads() or threads))


def _quotas() -> Iterator[float]:
    """The CPU quotas that bind this process, in cores."""
    for folder in _control_groups():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # cgroup v2, v1
            with contextlib.suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:  # No quota is "max" in v2, and -1 in v1.
                    yield quota / period


def _control_groups() -> Iterator[Path]:
    """The folders of this process's cgroups for the CPU, and of all that contain them."""
    try:
        groups, mounts = (
            os.fsdecode((THIS_PROCESS / name).read_bytes()).splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    own = {}
    for _, controllers, path in (line.split(":", 2) for line in groups):
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for mount in mounts:
        root, point = mount.split()[3:5]
        kind = mount.partition(" - ")[2].partition(" ")[0]
        if kind in own:
            # A container's mount may show only its own part of the tree.
            inside = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            yield from (point / group for group in (inside, *inside.parents))
