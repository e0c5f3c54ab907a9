"""Random schedules for the production agents and coordinator. One seed gives one history.

Each has a network that misbehaves, and then either scripted faults or one of `stories.py`. Safety
is checked all the way through, and progress once the faults have healed. The problem is a set of
bowls, and every even seed has a second run, with one of `kinds.py` under scripted faults.
"""

import argparse
import collections
import itertools
import math
import random
import sys
import traceback

from known.bowls import SETS, Bowls, mass_error

from faults.kinds import KINDS, leaping
from faults.masks import watching_masks
from faults.stories import STORIES, Story
from wolfepack.agents.lifecycle import NobodyFound
from wolfepack.common.arrays import dense
from wolfepack.launchers.simulator import Simulation
from wolfepack.optim.graphs.graph import GRAPHS
from wolfepack.results.plans import LOST_PLAN

PATIENCE = 3.0
LONGEST_OUTAGE = 0.3  # short enough that several in a row stay within PATIENCE


def draw_swarm(chance, seed, fewest=1):
    """A problem, and the options of a swarm on a bad network."""
    agents = max(fewest, chance.choice([1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7, 9]))
    bowls = Bowls(agents, chance.randint(1, 4), chance.choice(SETS), seed)
    method = chance.choice(["frank_wolfe", "sliding", "projected"])
    leaps = method != "frank_wolfe" and chance.random() < 0.6
    # Leaps need so few evaluations that most faults would come too late, were those not slower.
    slow = dict.fromkeys(range(agents), 10 if leaps else 1)
    slow[chance.randrange(agents)] *= chance.choice([1, 1, 3, 10])
    links = random.Random(f"links/{seed}")
    is_private = leaps and agents >= 3 and links.random() < 0.4
    return bowls, {
        "graph": chance.choice(list(GRAPHS)),
        "on_loss": chance.choice(["wait", "wait" if is_private else "continue"]),
        "private": is_private,
        "patience": PATIENCE,
        "method": method,
        "leaps": leaps,
        "tol": 2e-2 if method == "frank_wolfe" else 1e-5,
        "max_time": 300,
        "faults": {
            "loss": chance.choice([0, 0, 0.1, 0.3, 0.5]),
            "duplicate": chance.choice([0, 0, 0.2]),
            "delay": chance.choice([0, 0, 0.0003, 0.002]),
            "slow": slow,
            "latency": links.choice([0, 0, 0, 0.001, 0.02]),
            "bandwidth": links.choice([None, None, None, 1e6, 5e4]),
        },
    }


def draw_events(chance, agents, span=(0, 0.01)):
    """Scripted faults that begin within `span`, and the agents that go away for good."""
    events, gone = [], set()
    for agent in chance.sample(range(agents), min(agents, chance.randint(0, 2))):
        at, seconds = (
            chance.uniform(*span),
            chance.uniform(0, LONGEST_OUTAGE) ** chance.choice([1, 4]),
        )
        kind = chance.choice(["restart", "restart", "pause", "partition", "vanish", "isolate"])
        if kind in ("partition", "isolate") and agents > 1:
            side = {agent} if kind == "isolate" else chance.sample(range(agents), agents // 2)
            one_way = chance.random() < 0.5
            events.append({"at": at, "kind": "partition", "agents": list(side), "one_way": one_way})
            if kind == "isolate":
                gone.add(agent)
            else:
                events.append({"at": at + seconds + 1e-6, "kind": "heal"})
        elif kind == "pause":
            events.append({"at": at, "kind": "pause", "agent": agent, "seconds": seconds + 1e-6})
        elif kind == "restart":
            events.append({"at": at, "kind": "crash", "agent": agent})
            events.append({"at": at + seconds, "kind": "restart", "agent": agent})
        elif agents > 1:
            events.append({"at": at, "kind": "crash", "agent": agent})
            gone.add(agent)
    at, seconds = chance.uniform(*span), chance.uniform(0.01, LONGEST_OUTAGE)
    coordinator = {"at": at, "agent": "coordinator"}
    if (kind := chance.choice([None, None, "pause", "restart"])) == "pause":
        events.append({**coordinator, "kind": "pause", "seconds": seconds})
    elif kind:
        events += [
            {**coordinator, "kind": "crash"},
            {**coordinator, "kind": kind, "at": at + seconds},
        ]
    return events, gone


def draw_blackout(chance, agents, span):
    """Every agent crashes at once, and perhaps the coordinator. They come back in any order."""
    at, events = chance.uniform(*span), []
    for party in [*range(agents), *["coordinator"] * chance.randint(0, 1)]:
        back = at + chance.uniform(0.01, LONGEST_OUTAGE)
        events.append({"at": at, "kind": "crash", "agent": party})
        events.append({"at": back, "kind": "restart", "agent": party})
    return events, set()


def play(seed):
    """Run one schedule, which raises AssertionError on any breach. Returns what it counted."""
    seen = play_bowls(seed)
    return seen if seed % 2 else seen + play_kind(list(KINDS)[seed // 2 % len(KINDS)], seed)


def play_bowls(seed):
    return tell(STORIES[seed // 2 % len(STORIES)], seed) if seed % 2 else play_events(seed)


def tell(story, seed):
    chance = random.Random(seed)
    bowls, options = draw_swarm(chance, seed, fewest=3)
    told = Story(bowls, options, chance)
    with watching_masks(told.seen):
        story(told)
    return told.seen


def play_events(seed):
    chance = random.Random(seed)
    bowls, options = draw_swarm(chance, seed)
    options["faults"]["events"], gone = draw_events(chance, bowls.agents)
    seen, latest = collections.Counter(), {}

    def observe(core):
        seen["turns"] += 1
        assert not core.has_begun or bowls.contains(core.member.x), "an x left the set"
        latest[core.agent] = core
        if seen["turns"] % 11 == 0 and len(latest) == bowls.agents:
            cores = {core.agent: core} | latest
            if core.worker and (error := mass_error(cores, bowls)) is not None:
                seen["mass checks"] += 1
                assert error < 1e-9, f"mass is off by {error:.1e}"

    def check(ended):
        gap = math.inf if ended.gap is None else ended.gap
        bowls.check(ended.x, ended.objective, gap, ended.agents)

    simulation = bowls.simulation(seed, observe, saves=chance.random() < 0.5, **options)
    run_checked(simulation, options, check, seen)
    check_progress(simulation, options, gone, seen)
    return seen


def draw_kind(name, chance, seed, is_slow):
    kind, is_private = KINDS[name]
    is_private = chance.random() < 0.5 if is_private is None else is_private
    bowls, options = draw_swarm(chance, seed, fewest=3 if is_private else 2)
    options["private"] = is_private
    if is_private:
        options = leaping(options) | {"on_loss": "wait"}
    if is_slow:  # so that checkpoints are written along the way
        options = leaping(options)
        options["faults"]["slow"] = {i: chance.uniform(1000, 2000) for i in range(bowls.agents)}
    problem = kind(bowls.agents, seed)
    return problem, problem.suited(options)


def play_kind(name, seed):
    """A run without events shows when each stage begins and ends, so that they can strike any."""
    chance, seen = random.Random(f"{name}/{seed}"), collections.Counter()
    is_blackout = chance.random() < 0.25
    problem, options = draw_kind(name, chance, seed, is_slow=is_blackout or chance.random() < 0.2)
    saves = is_blackout or chance.random() < 0.5
    simulations, resumed, epochs, starts = [], set(), collections.defaultdict(set), {}

    def observe(core):
        if core.has_begun:
            problem.check_point(core.member)
        if core.unchecked and (core.unchecked.count or core.stage):
            resumed.add(core.agent)
        stage = core.stage.number if core.stage else 0
        epochs[stage].add(core.epoch)
        starts.setdefault(stage, simulations[-1].clock.now)

    def run(events, gone):
        options["faults"]["events"] = events
        settings, sites, terms = problem.setup(options)
        simulation = Simulation(settings, sites, seed, terms, observe, saves)
        simulations.append(simulation)
        counts = collections.Counter()
        run_checked(simulation, options, problem.check, counts)
        problem.check_together(simulation.results.values(), has_lost_nobody=not gone)
        check_progress(simulation, options, gone, counts)
        return counts

    run([], set())
    times = [*starts.values(), simulations[0].best.seconds]
    start, end = chance.choice(list(itertools.pairwise(times)))
    epochs.clear()
    draw = draw_blackout if is_blackout else draw_events
    counts = run(*draw(chance, problem.agents, (start, start + 0.99 * (end - start))))
    seen[f"{name}: drawn"] = 1
    seen[f"{name}: hit by an event"] = counts["hit by an event"]
    seen[f"{name}: masked"] = counts["masks"] > 0
    seen[f"{name}: went on without an agent"] = counts["went on without an agent"]
    seen[f"{name}: all resumed"] = is_blackout and len(resumed) == problem.agents
    for stage, begun in epochs.items():
        seen[f"{name}: new epoch in stage {stage}"] = len(begun) > 1
    return seen


def run_checked(simulation, options, check, seen):
    """Safety: whatever has happened, every result must be true."""
    with watching_masks(seen):
        while not simulation.is_over:
            simulation.run(events=1000)
            assert simulation.clock.now < 2 * options["max_time"], "an agent waits for ever"
    assert not simulation.traceback, simulation.traceback
    for ended in simulation.results.values():
        assert 2 * len(ended.agents) > len(simulation.sites), "a minority gave an answer of its own"
        assert options["on_loss"] == "continue" or not ended.missing
        if ended.answer is not None:
            check(ended)
        if ended.status == "converged":
            assert ended.gap <= options["tol"] * ended.objective


def check_progress(simulation, options, gone, seen):
    """Those who stay must converge, unless they had to wait for an agent that is gone."""
    agents, saves = len(simulation.sites), simulation.world.disk is not None
    stayers = [agent for agent in range(agents) if agent not in gone]
    if gone and len(stayers) == 1 and simulation.errors:
        return  # The last agent and the coordinator both restarted, and nobody knew the run.
    back_at = {e["agent"]: e["at"] for e in options["faults"]["events"] if e["kind"] == "restart"}
    if simulation.errors and simulation.best and simulation.best.status == "converged":
        # The run ended while these and the coordinator were all down, so none of them can know it.
        # With no checkpoint, an agent is as good as down until the coordinator is back.
        for party in ("coordinator", *(simulation.errors if saves else ())):
            assert back_at.get(party, 0) > simulation.best.seconds, simulation.errors
        assert all(isinstance(error, NobodyFound) for error in simulation.errors.values())
        stayers = [agent for agent in stayers if agent not in simulation.errors]
        seen["came back to a forgotten run"] += 1
    assert set(stayers) <= set(simulation.results), simulation.errors
    # An agent that crashed just before the verdict has lost its plan, and says so.
    endings = [simulation.results[agent] for agent in stayers]
    if planless := [agent for agent in stayers if simulation.results[agent].message == LOST_PLAN]:
        assert set(planless) <= back_at.keys()
        endings = [ended for ended in endings if ended.message != LOST_PLAN]
    if not gone or (options["on_loss"] == "continue" and 2 * len(stayers) > agents):
        assert {ended.status for ended in endings} == {"converged"}, [e.message for e in endings]
    else:
        assert {ended.status for ended in endings} <= {"converged", "failed"}
    if not options["faults"]["events"]:
        shared = (ended.allocation.usage if ended.allocation else ended.answer for ended in endings)
        assert len({dense(each).tobytes() for each in shared}) == 1, "agents hold different answers"

    first_event = min((event["at"] for event in options["faults"]["events"]), default=float("inf"))
    seen["hit by an event"] = any(ended.seconds > first_event for ended in endings)
    seen["hit while leaping"] = seen["hit by an event"] and options["leaps"]
    seen["went on without an agent"] = any(ended.missing for ended in endings)
    seen["failed for want of an agent"] = any(ended.status == "failed" for ended in endings)


def replay_command(seed, kind=None):
    return f"make schedules FIRST={seed} COUNT=1" + f" KIND='{kind}'" * bool(kind)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--kind", choices=KINDS, help="play only this kind, with every seed")
    arguments = parser.parse_args()
    seen, failures = collections.Counter(), 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        try:
            seen += play_kind(arguments.kind, seed) if arguments.kind else play(seed)
        except Exception:
            failures += 1
            print(traceback.format_exc(limit=-3), end="")
            print(f"replay with: {replay_command(seed, arguments.kind)}\n", flush=True)
    print(dict(sorted(seen.items())))
    print(f"{arguments.count - failures} passed, {failures} failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
