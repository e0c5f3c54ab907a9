"""The `simulator` launcher."""

import asyncio
import logging
import secrets
import time
from dataclasses import replace

from ..protocol.reports import ResultRecord
from .job import Job, Watcher, empty_result
from .simulation import Simulation

log = logging.getLogger("wolfepack")


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> tuple[ResultRecord, str]:
    launched_at = watched_at = time.monotonic()
    seed = secrets.randbelow(1_000_000) if job.seed is None else job.seed
    log.info("simulating with seed %d; add --seed %d to the same command to replay it", seed, seed)
    sites = [load(agent) for agent, load in enumerate(job.loaders)]
    simulation = Simulation(job.settings, sites, seed, job.terms)
    startup_seconds = time.monotonic() - launched_at
    while not simulation.is_over:
        simulation.run(events=50)
        await asyncio.sleep(0)
        if stop.is_set():
            simulation.interrupt()
        elif time.monotonic() > watched_at + 0.2:
            watched_at = time.monotonic()
            watch(simulation.monitor.status(simulation.now, job.wants_detail))
    result = simulation.best or empty_result(job.settings, "failed", "every agent has crashed")
    watch(simulation.monitor.status(simulation.now, full=True))
    return replace(result, startup_seconds=startup_seconds), simulation.traceback
