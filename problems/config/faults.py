"""Faults that a user injects on purpose: the `[faults]` table, or `faults=` in Python."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from ...common.options import Options, is_whole

COORDINATOR = -1

_EVENT_KEYS = {
    "crash": ("agent",),
    "restart": ("agent",),
    "pause": ("agent", "seconds"),
    "partition": ("agents", "one_way"),
    "heal": (),
}


@dataclass(frozen=True)
class Event:
    """Something that happens `at` seconds after the first step.

    A partition cuts `agents` off from the rest; if it is `one_way` they hear but are not heard.
    A heal ends every partition.
    """

    at: float
    kind: str
    agent: int | None = None
    agents: tuple[int, ...] = ()
    seconds: float = 0.0
    one_way: bool = False


@dataclass(frozen=True)
class Faults:
    """What befalls each message, how many times slower some agents are, and events by time."""

    loss: float = 0.0
    duplicate: float = 0.0
    delay: float = 0.0
    slow: Mapping[int, float] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    latency: float = 0.0
    bandwidth: float = math.inf
    flicker: tuple[float, float] | None = None  # the mean seconds that a link is up, and down


def parse_faults(table: Mapping[str, object], agents: int) -> Faults:
    options = Options(table, "faults")
    options.allow([each.name for each in fields(Faults)])
    tables = enumerate(options.items("events"))
    events = [_event(Options(table, f"faults.events[{i}]"), agents) for i, table in tables]
    return Faults(
        loss=options.number("loss", least=0, below=1) or 0.0,
        duplicate=options.number("duplicate", least=0, most=1) or 0.0,
        delay=options.number("delay", least=0) or 0.0,
        latency=options.number("latency", least=0) or 0.0,
        bandwidth=options.number("bandwidth", above=0) or math.inf,
        slow=_slow(Options(options.values.get("slow", {}), "faults.slow"), agents),
        events=tuple(sorted(events, key=lambda event: event.at)),
        flicker=_flicker(options.values["flicker"]) if "flicker" in options else None,
    )


def _flicker(table: object) -> tuple[float, float]:
    (options := Options(table, "faults.flicker")).allow(("up", "down"))
    up, down = (
        options.number(key, above=0)
        or options.missing(key, f"the mean seconds that a link stays {key}")
        for key in ("up", "down")
    )
    return up, down


def _slow(options: Options, agents: int) -> dict[int, float]:
    ids = {str(agent) for agent in range(agents)}
    for key in options.values:
        if key not in ids:
            options.fail(key, f"names no agent; the ids are 0 to {agents - 1}")
    return {int(key): options.number(key, least=1) or 1.0 for key in options.values}


def _event(options: Options, agents: int) -> Event:
    kinds = ", ".join(_EVENT_KEYS)
    kind = options.choice("kind", _EVENT_KEYS) or options.missing("kind", f"one of {kinds}")
    keys = _EVENT_KEYS[kind]
    options.allow(("at", "kind", *keys), f"a {kind}")
    at = options.number("at", least=0)
    if at is None:
        options.missing("at", "the seconds after the first step")
    if kind == "pause" and "seconds" not in options:
        options.missing("seconds", "the length of the pause")
    return Event(
        at,
        kind,
        agent=_party(options, agents) if "agent" in keys else None,
        agents=_side(options, agents) if "agents" in keys else (),
        seconds=options.number("seconds", above=0) or 0.0,
        one_way=options.flag("one_way"),
    )


def _party(options: Options, agents: int) -> int | None:
    if options.values.get("agent") == "coordinator":
        return COORDINATOR
    if not is_whole(options.values.get("agent"), 0, agents - 1):
        options.expected("agent", f'an id from 0 to {agents - 1}, or "coordinator"')
    return options.integer("agent", 0)


def _side(options: Options, agents: int) -> tuple[int, ...]:
    ids = options.items("agents")
    if not all(is_whole(agent, 0, agents - 1) for agent in ids) or not 0 < len(set(ids)) < agents:
        options.expected("agents", f"a list of some, but not all, of the ids 0 to {agents - 1}")
    return tuple(agent for agent in range(agents) if agent in ids)
