"""Progress on standard error: one live line in a terminal, and plain lines anywhere else."""

import logging
import math
import sys
import time
from typing import TYPE_CHECKING, Self

from ..common.log import log, send_log_to
from ..common.text import name_agents, printable
from ..protocol.coordination.status import Incident, Status
from ..protocol.history import Progress

if TYPE_CHECKING:
    from rich.status import Status as Spinner

SHORTEST_QUIET, LONGEST_QUIET = 2.0, 60.0  # between plain lines, which thin out over a long run


def log_to_stderr() -> None:
    def write(record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        # Looked up at each call, since a live display puts itself in the stream's place.
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)

    send_log_to(write, logging.INFO)


def describe_progress(progress: Progress | None) -> str:
    if progress is None:
        return "no audit yet"
    if math.isinf(progress.gap):
        return f"choosing the radius, {progress.steps:,} steps so far"
    return f"objective {progress.objective:.9g}  gap {progress.gap:.2e}"


def describe_status(status: Status) -> str:
    if status.phase == "waiting":
        absent = [agent.agent for agent in status.agents if agent.health == "absent"]
        return f"waiting for {name_agents(absent)}" if absent else "starting"
    up = sum(agent.health != "excluded" for agent in status.agents)
    rate = sum(agent.steps_per_second for agent in status.agents)
    swarm = f"{rate:,.0f} steps/s  {up}/{len(status.agents)} agents up"
    if busy := [agent.agent for agent in status.agents if agent.health == "busy"]:
        swarm = f"the cost or oracle of {name_agents(busy)} has not returned"
    if silent := [agent.agent for agent in status.agents if agent.health == "silent"]:
        swarm = f"no word from {name_agents(silent)}"
    is_choosing = not status.progress and "set.folds" in dict(status.terms)
    progress = "choosing the radius" if is_choosing else describe_progress(status.progress)
    if status.activity:
        progress = printable(status.activity.text)
    if (result := status.result) and result.gap is None:
        progress = "no answer" if result.objective is None else f"objective {result.objective:.9g}"
    return f"{status.seconds:.1f} s  {progress}  {swarm}"


class Display:
    def __init__(self) -> None:
        self.spinner: Spinner | None = None
        self.said = ""
        self.began_at = time.monotonic()
        self.quiet_until = self.began_at + 1.0
        self.noted: set[Incident] = set()

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            from rich.console import Console

            console = Console(stderr=True, markup=False, highlight=False, emoji=False)
            self.spinner = console.status("starting", refresh_per_second=8)
            self.spinner.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.spinner:
            self.spinner.stop()

    def show(self, line: str) -> None:
        if self.spinner:
            self.spinner.update(line)
        elif line != self.said and (now := time.monotonic()) > self.quiet_until:
            log.info("%s", line)
            quiet = min(LONGEST_QUIET, max(SHORTEST_QUIET, (now - self.began_at) / 5))
            self.said, self.quiet_until = line, now + quiet

    def watch(self, status: Status) -> None:
        for incident in status.incidents:
            if incident not in self.noted and incident.kind != "end":
                log.info("%.1f s  %s", incident.seconds, incident.text)
        self.noted = set(status.incidents)
        if status.phase != "ended":
            self.show(describe_status(status))
