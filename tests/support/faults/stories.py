"""Stories of a swarm's life, in which people stop parties, change things, and start them again.

Whatever happens, a result that says `converged` must be true for the problem as it was while the
process lived, and for that process's own set and tolerance.
"""

import collections
from dataclasses import dataclass

from known.bowls import Bowls

from faults.ticks import a_series_of_calls
from wolfepack.common.errors import ProblemError
from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.problems.given_site import GivenSite

PATIENCE = 12.0
FOR_EVER = 1000.0


@dataclass
class Version:
    """The problem at one time. A change that is "hidden" leaves the digests as they were."""

    bowls: Bowls
    options: dict
    digests: tuple
    set_digest: str = "set"

    def changed(self, what, agent):
        bowls, options, digests = self.bowls, dict(self.options), list(self.digests)
        if what in ("data", "hidden cost"):
            bowls = bowls.moved(agent)
            digests[agent] += "'" * (what == "data")
        elif what in ("set", "hidden set"):
            bowls = bowls.tightened()
        elif what == "tol":
            options["tol"] = 0.5
        elif what == "graph":
            options["graph"] = "ring" if options["graph"] == "complete" else "complete"
        return Version(bowls, options, tuple(digests), self.set_digest + "'" * (what == "set"))

    def setup(self):
        settings = parse_settings({"agents": self.bowls.agents, **self.options})
        terms = {f"solve.{key}": str(self.options[key]) for key in ("tol", "graph")}
        pairs = zip(self.bowls.costs, self.digests, strict=True)
        feasible_set = self.bowls.feasible_set
        sites = [GivenSite(cost, feasible_set, None, each, self.set_digest) for cost, each in pairs]
        return settings, terms, sites


class Story:
    def __init__(self, bowls, options, chance):
        self.chance, self.agents = chance, list(range(bowls.agents))
        self.seen = collections.Counter()
        # Slow steps, so that a run lasts long enough for checkpoints to be written.
        pace = {
            agent: chance.uniform(100, 300) * (1 + 9 * options["leaps"]) for agent in self.agents
        }
        options = options | {"patience": PATIENCE, "max_time": FOR_EVER}
        options["faults"] = options["faults"] | {"slow": pace}
        self.version = Version(bowls, options, ("data",) * bowls.agents)

    def begin(self, saves, bad_site=None, **options):
        self.version.options.update(options)
        settings, terms, sites = self.version.setup()
        if bad_site is not None:
            sites[bad_site] = ProblemError("site.csv, line 3: a cell is not a number")
        seed = self.chance.randrange(10**6)
        self.simulation = Simulation(settings, sites, seed, terms, self._observe, saves)
        self.coordinator, self.processes = self.simulation.coordinator, self.simulation.processes
        self.versions = dict.fromkeys(self.processes.values(), self.version)

    def _observe(self, core):
        bowls = self.versions[self.processes[core.agent]].bowls
        assert not core.has_begun or bowls.contains(core.member.x), "an x left the set"

    def use(self, version):
        simulation, self.version = self.simulation, version
        simulation.settings, simulation.terms, simulation.sites = version.setup()

    def start(self, agent, skew=0.0):
        self.versions[self.simulation.start_agent(agent, skew=skew)] = self.version

    def start_coordinator(self):
        self.coordinator.start(self.simulation.settings, self.simulation.terms)

    def start_in_any_order(self, with_coordinator):
        parties = self.agents + [None] * with_coordinator
        for party in self.chance.sample(parties, len(parties)):
            skew = self.chance.choice([0, 0, 3600, -3600])
            self.start_coordinator() if party is None else self.start(party, skew)
            self.wait(self.chance.choice([0, 0.1, 1]) * 6 / len(parties))

    def wait(self, seconds, until=lambda: False):
        clock = self.simulation.clock
        clock.at(end := clock.now + seconds, lambda: None)
        while clock.now < end and not until():
            clock.run_next()

    def has_verdict(self):
        cores = (getattr(process, "core", None) for process in self.processes.values())
        return any(core and core.verdict for core in cores)

    def have_all_seen_an_audit(self):
        cores = (getattr(process, "core", None) for process in self.processes.values())
        return all(core and (core.member.best or core.verdict) for core in cores)

    def is_under_way_after(self, seconds):
        """If the run is over too soon for the story, see that it has ended well."""
        self.wait(seconds, until=self.has_verdict)
        if self.has_verdict():
            running = [agent for agent in self.agents if self.processes[agent].is_running]
            self.expect_converged(running, members=self.agents)
            return False
        return True

    def finish(self):
        self.wait(FOR_EVER, until=lambda: self.simulation.is_over)
        assert self.simulation.is_over, "an agent waits for ever"
        assert not self.simulation.traceback, self.simulation.traceback

    def expect_converged(self, agents=None, members=None):
        self.finish()
        agents = self.agents if agents is None else agents
        for agent in agents:
            result = self.processes[agent].result
            assert result, self.simulation.errors.get(agent)
            assert result.status == "converged", result.message
            assert list(result.agents) == (members or agents), "an agent was left out"
            self.version.bowls.check_result(result, self.version.options["tol"])

    def expect_news(self):
        """The coordinator has told of one end since we last asked, which is the agents'."""
        self.wait(3)
        ends = [status.result for status in self.coordinator.handler.news if status.result]
        self.coordinator.handler.news.clear()
        assert [end.status for end in ends] == ["converged"], "the coordinator tells another end"
        self.version.bowls.check_result(ends[0], self.version.options["tol"])


def all_stop_and_start_again(story):
    chance = story.chance
    what = chance.choice([None, "data", "set", "tol", "graph", "hidden cost", "hidden set"])
    story.begin(saves=chance.random() < 0.8)
    if not story.is_under_way_after(chance.uniform(0, 3)):
        return
    for process in story.processes.values():
        process.crash()
    if restarts_coordinator := what in ("tol", "graph") or chance.random() < 0.5:
        story.coordinator.crash()
    story.wait(chance.choice([0, 2, 30]))
    story.use(story.version.changed(what, chance.choice(story.agents)))
    story.start_in_any_order(restarts_coordinator)
    story.expect_converged()
    story.seen[f"all came back after a change of {what}"] += 1


def one_comes_back_changed(story):
    """It is turned away until the change is undone, unless nothing shows the change."""
    chance, first = story.chance, story.version
    what = chance.choice(["data", "set", "tol", "tol", "hidden cost", "hidden cost"])
    agent = chance.choice([0, chance.choice(story.agents)])
    story.begin(saves=True, patience=60)
    # Before the first audit no work is at stake, and other data would start another run.
    story.wait(FOR_EVER, until=story.have_all_seen_an_audit)
    if not story.is_under_way_after(chance.uniform(0.1, 3)):
        return
    story.processes[agent].crash()
    if is_down := chance.random() < 0.5:
        story.coordinator.crash()
    if not story.is_under_way_after(2):
        return
    story.use(first.changed(what, agent))
    story.start(agent)
    if what != "hidden cost":
        story.wait(15, until=lambda: not story.processes[agent].is_running)
        assert not story.simulation.results, "a run ended on terms that not all had agreed to"
        assert story.processes[agent].lifecycle.state != "running", "another problem was let in"
        assert agent in story.simulation.errors or (is_down and what != "tol")
        story.processes[agent].crash()
        story.use(first)
        if is_down:
            story.start_coordinator()
        story.start(agent)
    story.expect_converged()
    story.seen[f"one came back after a change of {what}"] += 1


def one_problem_follows_another(story):
    chance = story.chance
    story.begin(saves=chance.random() < 0.5)
    for _ in range(2):
        story.expect_converged()
        story.expect_news()
        what = chance.choice([None, "data", "data", "set", "hidden cost"])
        story.use(story.version.changed(what, chance.choice(story.agents)))
        story.start_in_any_order(with_coordinator=False)
    story.expect_converged()
    story.expect_news()
    story.seen["three problems in a row"] += 1


def a_clock_is_an_hour_fast(story):
    chance = story.chance
    agent, other = chance.sample(story.agents, 2)
    story.begin(saves=True)
    story.wait(0.01)
    story.processes[other].compute(chance.uniform(0, 3))
    story.processes[agent].crash()
    if not story.is_under_way_after(0.5):
        return
    # The replacement is on another machine, so the first machine's checkpoint stays as it is.
    checkpoint = story.simulation.world.disk.pop(agent)
    story.start(agent, skew=3600)
    if not story.is_under_way_after(chance.uniform(1.5, 4)):
        return
    story.processes[agent].crash()
    if chance.random() < 0.5:
        story.coordinator.crash()
    if not story.is_under_way_after(2):
        return
    story.simulation.world.disk[agent] = checkpoint
    story.start(agent)
    story.expect_converged()
    story.seen["came back from a fast clock"] += 1


def one_site_has_bad_data(story):
    chance = story.chance
    agent = chance.choice(story.agents)
    story.begin(saves=chance.random() < 0.5, bad_site=agent)
    if chance.random() < 0.5:
        story.wait(chance.uniform(0.1, 0.9 * PATIENCE))
        story.use(story.version)
        story.start(agent)
        story.expect_converged()
    else:
        story.finish()
        assert sorted(story.simulation.errors) == story.agents, "the others were not told"
        for party, error in story.simulation.errors.items():
            may_know = party == agent or not story.version.options["private"]
            assert ("site.csv, line 3" in str(error)) == may_know
            assert party == agent or f"agent {agent} cannot take part" in str(error)
    story.seen["bad data"] += 1


def one_is_late_for_the_start(story):
    """The others start without it, and take it in unless they have finished."""
    chance = story.chance
    late = chance.choice(story.agents)
    others = [agent for agent in story.agents if agent != late]
    story.begin(saves=chance.random() < 0.5, on_loss="continue", private=False)
    story.processes[late].crash()
    story.wait(PATIENCE - 1)
    assert story.simulation.status(full=False).phase == "waiting"
    story.wait(3, until=lambda: story.processes[others[0]].is_connected)
    if is_in_time := chance.random() < 0.7:
        story.processes[others[0]].compute(3)
        story.start(late)
    story.finish()
    if not is_in_time:
        return story.expect_converged(others)
    members = list(story.processes[late].result.agents)
    story.seen["a latecomer was taken in"] += late in members
    return story.expect_converged(members=story.agents if late in members else others)


def a_gradient_outlasts_patience(story):
    """Meanwhile another agent crashes, and the rest must count the busy one among them."""
    chance = story.chance
    busy, lost = chance.sample(story.agents, 2)
    story.begin(saves=False, on_loss="continue", private=False)
    story.wait(0.01)
    story.processes[busy].compute(chance.uniform(1.2, 3) * PATIENCE)
    story.wait(chance.uniform(0, 0.1) * PATIENCE)
    story.processes[lost].crash()
    story.wait(PATIENCE)
    health = story.simulation.status(full=False).agents[busy].health
    story.expect_converged([agent for agent in story.agents if agent != lost])
    assert health == "busy", f"the busy agent shows as {health}"
    story.seen["a long gradient"] += 1


def the_coordinator_freezes(story):
    chance = story.chance
    seconds = chance.uniform(1.1, 3) * PATIENCE
    story.begin(saves=False)
    story.wait(0.01)
    story.coordinator.pause(seconds)
    story.processes[chance.choice(story.agents)].compute(seconds + chance.uniform(0, 2))
    story.expect_converged()
    story.expect_news()
    story.seen["a frozen coordinator"] += 1


STORIES = (
    all_stop_and_start_again,
    one_comes_back_changed,
    one_problem_follows_another,
    a_clock_is_an_hour_fast,
    all_stop_and_start_again,
    one_site_has_bad_data,
    one_comes_back_changed,
    a_gradient_outlasts_patience,
    the_coordinator_freezes,
    a_series_of_calls,
    one_is_late_for_the_start,
    a_series_of_calls,
)
