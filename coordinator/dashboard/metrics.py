"""A run's status as Prometheus metrics. `docs/reference/output.md` lists them."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from ...protocol.coordination.status import AgentHealth, LinkHealth, Phase, Status
from ...protocol.messages import StopReason

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Each metric's name, the field of `AgentStatus` that it shows, and its help.
AGENT_COUNTERS = (
    ("steps", "steps", "Steps since the agent last started."),
    ("sent_messages", "messages", "Messages sent since the agent last started."),
    ("sent_bytes", "bytes", "Bytes sent since the agent last started."),
    ("lost_messages", "lost", "States of in-neighbours that never came, or came too late."),
    ("dropped_messages", "dropped", "Messages that the agent refused as malformed."),
    ("restarts", "restarts", "Times that the agent has been started again."),
)


def metrics_text(status: Status) -> bytes:
    return generate_latest(_Snapshot(status))


@dataclass
class _Snapshot(Collector):
    status: Status

    def collect(self) -> Iterator[Metric]:
        return itertools.chain(_of_the_run(self.status), _of_the_agents(self.status))


def _of_the_run(status: Status) -> Iterator[Metric]:
    result, best = status.result, status.result or status.progress
    yield _census("phase", "1 for the phase that the run is in.", "phase", Phase, [status.phase])
    endings = [result.status] if result else []
    yield _census("result", "1 for the way that the run ended.", "status", StopReason, endings)
    yield GaugeMetricFamily("wolfepack_run_seconds", "Time since the first step.", status.seconds)
    yield CounterMetricFamily("wolfepack_epochs", "Epochs begun.", status.epochs)
    if best and best.objective is not None:
        yield GaugeMetricFamily("wolfepack_objective", "Best audited objective.", best.objective)
    if best and best.gap is not None:
        yield GaugeMetricFamily("wolfepack_gap", "Proven bound on the error.", best.gap)
    if result and result.allocation and (violation := result.allocation.violation) is not None:
        yield GaugeMetricFamily("wolfepack_violation", "Largest excess over a limit.", violation)
    agents = [a.health for a in status.agents]
    links = [link.health for link in status.links]
    yield _census("agents", "Agents in each state of health.", "health", AgentHealth, agents)
    yield _census("links", "Links in each state of health.", "health", LinkHealth, links)


def _of_the_agents(status: Status) -> Iterator[Metric]:
    for name, field, text in AGENT_COUNTERS:
        counter = CounterMetricFamily(f"wolfepack_agent_{name}", text, labels=["agent"])
        for agent in status.agents:
            counter.add_metric([str(agent.agent)], getattr(agent, field))
        yield counter
    gauge = partial(GaugeMetricFamily, labels=["agent"])
    up = gauge("wolfepack_agent_up", "1 if the agent is reporting or has finished.")
    estimates = gauge("wolfepack_agent_error_estimate", "The agent's own, unproven, estimate.")
    for agent in status.agents:
        up.add_metric([str(agent.agent)], agent.health in ("up", "waiting", "busy", "done"))
        if agent.estimate is not None:
            estimates.add_metric([str(agent.agent)], agent.estimate)
    yield from (up, estimates)


def _census(name: str, text: str, label: str, choices: object, found: Iterable[str]) -> Metric:
    """A count for every choice, zeros included, so that no series comes and goes."""
    gauge = GaugeMetricFamily(f"wolfepack_{name}", text, labels=[label])
    counts = Counter(found)
    for choice in get_args(choices):
        gauge.add_metric([choice], counts[choice])
    return gauge
