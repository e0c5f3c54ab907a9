"""A story of control loops: agents solve at each tick, and cancel, delay and skip their calls.

Every call has a cost of its own. So a result shows which calls it rests on, and those must be this
call and others with its number. After the last fault, one solve must bring all back in step.
"""

import copy
import itertools
import math
import random
from dataclasses import replace

import numpy as np

from wolfepack.agents.host import Start
from wolfepack.agents.io.fault_injection import FaultInjector
from wolfepack.agents.series_call import SeriesCall, outline_of
from wolfepack.coordinator.series import Series
from wolfepack.launchers.simulated.agent import SimulatedAgent, World
from wolfepack.launchers.simulated.clock import Clock
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.problems.given_site import GivenSite
from wolfepack.protocol.codec import Decoder, encode
from wolfepack.protocol.coordination.reports import INTERVAL, REPLIES, Hello
from wolfepack.protocol.coordination.series import Seat, Turn
from wolfepack.protocol.roster import agent_party
from wolfepack.protocol.transport.keys import generate_keys

TICKS, PATIENCE, FOR_EVER = 5, 6.0, 400.0
FAULTS = ("cancel and retry", "cancel and retry", "cancel", "late", "skip", "hang", "crash")


class Swarm:
    """It stands in for the coordinator's socket, whose links keep the order but take time."""

    def __init__(self, story):
        self.chance, self.seen, self.bowls = story.chance, story.seen, story.version.bowls
        chance, agents, options = self.chance, self.bowls.agents, story.version.options
        pace = dict.fromkeys(range(agents), chance.choice([20, 100] if options["leaps"] else [3]))
        options = options | {"patience": PATIENCE, "faults": options["faults"] | {"slow": pace}}
        self.settings = parse_settings(options | {"agents": agents, "max_time": None})
        self.period, self.lag = chance.choice([0.3, 1, 3]), chance.choice([0, 0.001, 0.03])
        self.keys = generate_keys(agents) if self.settings.private else None
        self.clock, self.clients, self.serials = Clock(), {}, itertools.count(1)
        disk = {} if chance.random() < 0.5 else None
        injector = FaultInjector(self.settings.faults, chance.randrange(10**6))
        self.world = World(self.clock, self, injector, random.Random(0), disk, self.observe)
        self.decoder, self.calls = Decoder(REPLIES, agents), []
        self.programs = [Program(self, agent) for agent in range(agents)]
        self.start_coordinator()
        self.tick()
        self.may_restart = chance.random() < 0.6

    def restart_coordinator(self):
        """Once, at a bad moment: a call that comes meanwhile can only resume from a checkpoint."""
        if self.may_restart:
            self.may_restart, self.series = False, None
            self.clock.at(self.clock.now + self.chance.choice([0.1, 3, 3]), self.start_coordinator)

    def start_coordinator(self):
        self.series = Series(self.bowls.agents, lambda: f"run-{next(self.serials)}")

    def tick(self):
        self.reply(self.series.tick(self.clock.now) if self.series else ())
        self.clock.at(self.clock.now + INTERVAL, self.tick)

    def observe(self, core):
        """The worst moment to cancel is when the verdict is on its way."""
        for program in self.programs if core.verdict else ():
            if program.call and program.call.fault and program.call.is_connected:
                self.clock.at(self.clock.now, program.cancel, program.call)

    def send(self, seat):
        def arrive():
            if self.series:
                route = b"%d" % seat.agent
                self.reply(self.series.handle(route, encode(seat), None, self.clock.now))

        self.clock.at(self.clock.now + self.lag, arrive)

    def reply(self, replies):
        for route, turn in replies:
            self.clock.at(self.clock.now + self.lag, self.programs[int(route)].hear, turn)

    def check(self, call, result):
        assert call.clock.now <= call.stop_at + 1e-9, "a deadline did not hold"
        self.seen[f"calls that ended as {result.status}"] += 1
        if result.x is None:
            assert result.status != "converged"
            return None
        assert result.status != "missed"
        peers = [each for each in self.calls if each.number == call.number]
        peers = [each for each in peers if each is call or each.agent != call.agent]
        bowls = copy.deepcopy(self.bowls)
        choices = ([each for each in peers if each.agent == agent] for agent in result.agents)
        for calls in itertools.product(*choices):
            bowls.centres[list(result.agents)] = [each.centre for each in calls]
            if abs(bowls.value(result.x, result.agents) - result.objective) < 1e-12:
                return bowls.check(result.x, result.objective, result.gap, result.agents)
        raise AssertionError(f"a result of solve {call.number} rests on no calls of its number")


class Program:
    """One agent's loop, and what `wolfepack.Agent` does between calls."""

    def __init__(self, swarm, agent):
        self.swarm, self.agent, self.clock, self.chance = swarm, agent, swarm.clock, swarm.chance
        self.call, self.last, self.down_until = None, None, 0.0
        self.start()
        self.attend()
        self.plan(0)

    def start(self):
        self.token, self.next_solve = f"program-{next(self.swarm.serials)}", 0
        self.take_seat(0)

    def take_seat(self, number):
        swarm = self.swarm
        self.seat = Seat(self.token, self.agent, swarm.bowls.agents, number, next(swarm.serials))

    def attend(self, again=True):
        if not self.call and self.clock.now >= self.down_until:
            self.swarm.send(replace(self.seat, solve=self.next_solve))
        if again:
            self.clock.at(self.clock.now + 2 * INTERVAL, self.attend)

    def hear(self, turn):
        if turn.call != self.seat.call:
            return
        reply = self.swarm.decoder.decode(turn.reply) if turn.reply else turn
        if self.call and not self.call.is_hanging:
            self.call._hear(reply)
        elif not self.call and isinstance(reply, Turn):
            self.next_solve = max(self.next_solve, reply.solve)

    def plan(self, tick, delay=0.0):
        chance, period = self.chance, self.swarm.period
        is_calm = tick >= TICKS or chance.random() > 1.5 / self.swarm.bowls.agents
        fault = None if is_calm else chance.choice(FAULTS)
        self.swarm.seen[f"calls with the fault: {fault}"] += 1
        at = tick * period + chance.uniform(0, 2 * period if fault == "late" else 0.01)
        if fault == "skip":
            return self.plan(tick + 1, delay)
        return self.clock.at(max(at, self.clock.now + delay), self.solve, tick, fault)

    def solve(self, tick, fault):
        swarm, chance, now = self.swarm, self.chance, self.clock.now
        if tick < self.next_solve:
            assert tick < TICKS, "the swarm is out of step"
            return self.plan(tick + 1)
        is_timed = tick < TICKS and (fault == "hang" or chance.random() < 0.6)
        self.next_solve = tick
        self.take_seat(tick)
        self.call = call = Call(self, tick, now + 0.8 * swarm.period if is_timed else math.inf)
        soon = now + chance.choice([0.02, 0.2, swarm.period, 10]) * chance.random()
        if fault == "hang":
            self.clock.at(soon, call.hang)
        elif fault in ("cancel", "cancel and retry", "crash"):
            call.fault = fault
            self.clock.at(soon, self.cancel, call)
        return None

    def cancel(self, call):
        fault = call.fault
        if call is not self.call or call.result or (call.is_connected and call.core.verdict):
            return
        self.call, delay = None, self.chance.choice([0, 0, 0.05, 0.5])
        if call.is_connected:
            self.swarm.restart_coordinator()
        if fault == "crash":
            call.crash()
            self.start()
            delay += 2  # Until then the old process holds the id.
            self.down_until = self.clock.now + delay
        else:
            call.interrupt()
            self.rest(call)
        self.plan(call.number + (fault == "cancel"), delay)

    def rest(self, call):
        self.call, self.next_solve = None, max(self.next_solve, call.lifecycle.next_solve)
        self.take_seat(self.next_solve)
        if self.next_solve == call.number:
            self.attend(again=False)

    def finish(self, call):
        assert call.result, call.lifecycle.error
        self.rest(call)
        if call.number < TICKS:
            self.plan(call.number + 1)
        else:
            self.last = call.result


class Call(SimulatedAgent):
    is_hanging, fault = False, None

    def __init__(self, program, number, stop_at):
        swarm, agent, now = program.swarm, program.agent, program.clock.now
        settings, serial = swarm.settings, next(swarm.serials)
        masks = swarm.keys and swarm.keys[agent_party(agent)].masks(settings.agents)
        start = Start(agent, f"call-{serial}", 1000 * serial, masks=masks, solve=number)
        super().__init__(swarm.world, settings, {}, start)
        self.program, self.seat, self.number, self.stop_at = program, program.seat, number, stop_at
        self.lifecycle = SeriesCall(self, settings, {}, start, now, stop_at)
        bowls = copy.deepcopy(swarm.bowls)
        bowls.centres += np.random.default_rng(serial).normal(size=bowls.centres.shape)
        self.centre = bowls.centres[agent]
        swarm.calls.append(self)
        self.load(GivenSite(bowls.costs[agent], bowls.feasible_set))
        if stop_at < math.inf:
            self.clock.at(stop_at, self.leave_the_cost)

    def hang(self):
        if self.is_connected and not self.result:
            self.compute(FOR_EVER)
            self.is_hanging = True

    def leave_the_cost(self):
        if self.is_running and not self.result:
            self.busy_until, self.is_connected, self.is_hanging = 0.0, False, False
            self._wake(self.clock.now)

    def request(self, request):
        outline = outline_of(self.lifecycle.settings, self.stop_at < math.inf)
        outline = outline if isinstance(request, Hello) else None
        self.program.swarm.send(replace(self.seat, request=encode(request), outline=outline))

    def deliver(self, result, error):
        assert not error, error
        self.result = result
        self.program.swarm.seen["calls that resumed a run"] += (
            self.is_connected and self.core.is_returning
        )
        self.program.swarm.check(self, result)

    def crash(self):
        super().crash()
        if self.program.call is self:
            self.program.finish(self)


def a_series_of_calls(story):
    swarm = Swarm(story)
    while not all(program.last for program in swarm.programs):
        swarm.clock.run_next()
        assert swarm.clock.now < FOR_EVER, "an agent waits for ever"
    for program in swarm.programs:
        ending = program.last.status, program.last.missing
        assert ending == ("converged", ()), f"the swarm is out of step: {program.last.message}"
