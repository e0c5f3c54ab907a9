"""Fault stories in the simulator: start, break something, perhaps mend it, expect."""

import pytest
from known.bowls import Bowls

from wolfepack.agents.core.outbox import Outbox
from wolfepack.protocol.messages import Tally

TOL = 1e-8
both_ways = pytest.mark.parametrize("leaps", [False, True], ids=["steps", "leaps"])


def crash(agent, at=0.004):
    return {"at": at, "kind": "crash", "agent": agent}


def restart(agent, at=0.3):
    return {"at": at, "kind": "restart", "agent": agent}


def cut(agents, one_way=False, at=0.004):
    return {"at": at, "kind": "partition", "agents": agents, "one_way": one_way}


def heal(at):
    return {"at": at, "kind": "heal"}


def play(*events, agents=5, faults=(), seed=0, leaps=False, **options):
    bowls = Bowls(agents)
    options = {"graph": "directed_ring", "tol": TOL, "patience": 2, "leaps": leaps, **options}
    if leaps:  # Or the run would be over before the faults begin.
        faults = {"slow": dict.fromkeys(range(agents), 40), **dict(faults)}
    simulation = bowls.simulation(seed, faults={"events": list(events), **dict(faults)}, **options)
    simulation.run()
    return bowls, simulation


def expect_answer(bowls, simulation, members, after=0.0):
    endings = [simulation.results[agent] for agent in members]
    assert len({ended.x.tobytes() for ended in endings}) == 1
    for ended in endings:
        assert (ended.status, ended.agents) == ("converged", tuple(members)), ended.message
        assert ended.seconds > after
        assert ended.gap <= TOL * ended.objective
        bowls.check(ended.x, ended.objective, ended.gap, members)


def test_a_network_that_misbehaves_changes_nothing_but_the_time():
    faults = {"loss": 0.5, "duplicate": 0.3, "delay": 0.002, "slow": {2: 10}}
    bowls, simulation = play(faults=faults)
    expect_answer(bowls, simulation, range(5), after=3 * play()[1].best.seconds)
    assert all(process.core.lost for process in simulation.processes.values())


@both_ways
def test_the_root_and_another_agent_restart_at_once(leaps):
    bowls, simulation = play(crash(0), crash(3), restart(0), restart(3), leaps=leaps)
    expect_answer(bowls, simulation, range(5), after=0.3)


def test_a_returning_agent_takes_up_its_neighbours_step_count():
    _, simulation = play(crash(2, 0.03), restart(2), method="frank_wolfe", max_steps=200)
    returned = simulation.processes[2].core.member
    assert returned.count > returned.steps + 50


@both_ways
def test_an_agent_without_saved_state_waits_for_the_coordinator(leaps):
    down, up = crash("coordinator"), restart("coordinator", at=1.0)
    bowls, simulation = play(down, crash(1), restart(1, at=0.1), up, leaps=leaps)
    expect_answer(bowls, simulation, range(5), after=1.0)


def test_a_restarted_agent_gives_up_when_nobody_is_left_who_knows_the_run():
    events = crash(0), crash(1), restart("coordinator"), restart(1, at=0.5)
    _, simulation = play(*events, agents=2)
    assert str(simulation.errors[1]) == "found nobody in 10 s: waiting for agent 0"


@both_ways
def test_a_frozen_agent_carries_on(leaps):
    bowls, simulation = play(
        {"at": 0.004, "kind": "pause", "agent": 1, "seconds": 1.5}, leaps=leaps
    )
    expect_answer(bowls, simulation, range(5), after=1.5)


@pytest.mark.parametrize("one_way", [False, True])
@both_ways
def test_a_partition_heals(one_way, leaps):
    bowls, simulation = play(cut([1, 2], one_way), heal(1.5), leaps=leaps)
    expect_answer(bowls, simulation, range(5), after=1.5)


@both_ways
def test_waiting_names_the_absent_and_fails_with_the_best_answer(leaps):
    bowls, simulation = play(crash(3, at=0.02), leaps=leaps)
    for agent in (0, 1, 2, 4):
        ended = simulation.results[agent]
        assert ended.status == "failed"
        assert ended.message.startswith("agent 3 did not answer for 2 s")
        assert 2 < ended.seconds < 2.5
        bowls.check(ended.x, ended.objective, ended.gap)


def test_waiting_agents_come_to_rest():
    def effort(patience):
        _, simulation = play(crash(3), graph="exponential", patience=patience)
        cores = [process.core for process in simulation.processes.values()]
        return sum(core.member.steps for core in cores), sum(core.messages for core in cores)

    (steps, messages), (later_steps, later_messages) = effort(10), effort(70)
    assert later_steps == steps
    assert (later_messages - messages) / 60 / 4 < 12  # a second, for each of the four


@pytest.mark.parametrize("graph", ["directed_ring", "exponential", "grid"])
@both_ways
def test_survivors_repair_the_graph_and_solve_their_own_problem(graph, leaps):
    bowls, simulation = play(crash(0), crash(2), on_loss="continue", graph=graph, leaps=leaps)
    expect_answer(bowls, simulation, [1, 3, 4], after=2)
    assert simulation.best.missing == (0, 2)


@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("side", [[0, 1], [2, 3, 4]])
@both_ways
def test_only_the_majority_goes_on(side, one_way, leaps):
    bowls, simulation = play(
        crash("coordinator"), cut(side, one_way), on_loss="continue", leaps=leaps
    )
    expect_answer(bowls, simulation, [2, 3, 4], after=2)
    for agent in (0, 1):
        ended = simulation.results[agent]
        assert ended.status == "failed" or ended.agents == (2, 3, 4)


@pytest.mark.parametrize("side", [[1], [1, 3]])
def test_agents_that_hear_busy_members_but_are_not_heard_stay_out(side):
    """The coordinator would carry the roster in which they had added themselves again."""
    options = {"graph": "complete", "on_loss": "continue", "leaps": True, "max_time": 60}
    faults = {"slow": dict.fromkeys(range(5), 4000)}
    bowls, simulation = play(cut(side, one_way=True), faults=faults, **options)
    expect_answer(bowls, simulation, [agent for agent in range(5) if agent not in side], after=2)


def test_an_agent_that_is_heard_again_joins_busy_members():
    options = {"graph": "complete", "on_loss": "continue", "leaps": True, "max_time": 60}
    faults = {"slow": dict.fromkeys(range(5), 4000)}
    bowls, simulation = play(cut([1], one_way=True), heal(3.5), faults=faults, **options)
    assert any(row.agents == 4 for row in simulation.results[0].history)
    expect_answer(bowls, simulation, range(5), after=3.5)


@pytest.mark.parametrize("seed", range(8))
@both_ways
def test_heavy_loss_does_not_make_the_living_look_absent(seed, leaps):
    options = {"faults": {"loss": 0.5}, "on_loss": "continue", "patience": 1}
    bowls, simulation = play(crash(2, at=0.001), agents=3, seed=seed, leaps=leaps, **options)
    expect_answer(bowls, simulation, [0, 1], after=1)


@both_ways
def test_half_is_no_majority(leaps):
    _, simulation = play(cut([0, 1]), agents=4, on_loss="continue", leaps=leaps)
    assert {ended.status for ended in simulation.results.values()} == {"failed"}
    assert "2 of 4 agents are no majority" in simulation.best.message


def test_an_agent_that_was_left_out_rejoins_the_objective():
    events = crash(4), restart(4, at=3.0)
    bowls, simulation = play(*events, on_loss="continue", faults={"slow": {1: 100}})
    expect_answer(bowls, simulation, range(5), after=3)
    assert {row.agents for row in simulation.best.history} == {4, 5}


def test_a_slow_agent_holds_nobody_to_its_pace():
    _, simulation = play(graph="exponential", faults={"slow": {2: 10}})
    steps = [process.core.member.steps for process in simulation.processes.values()]
    assert min(steps[:2] + steps[3:]) > 3 * steps[2]


def test_audits_are_under_a_tenth_of_the_work():
    _, simulation = play(method="frank_wolfe", max_steps=500)
    for process in simulation.processes.values():
        steps = process.core.member.steps
        assert steps < process.core.audit_log.evaluations < 1.05 * steps


def test_frank_wolfe_shows_nobody_its_curvature():
    sent = []

    def observe(core):
        tally = core.outbox.entries.get(Tally)
        sent.extend([tally.message.terms.sums] if tally else [])

    Bowls(3).simulation(observe=observe, method="frank_wolfe", max_steps=200).run()
    assert len(sent) > 10
    assert all([term is not None and len(term) for term in sums] == [5, 3, False] for sums in sent)


@pytest.mark.slow
@both_ways
def test_one_seed_gives_one_history(leaps):
    def history(seed):
        faults = {"loss": 0.3, "delay": 0.001}
        return play(crash(1), restart(1), faults=faults, seed=seed, leaps=leaps)[1].best.history

    assert history(7) == history(7) != history(8)


@pytest.mark.slow
def test_a_thousand_agents():
    bowls = Bowls(1000)
    simulation = bowls.simulation(tol=2e-2)
    simulation.run()
    assert [ended.status for ended in simulation.results.values()] == ["converged"] * 1000
    bowls.check(simulation.best.x, simulation.best.objective, simulation.best.gap)


@pytest.mark.parametrize("is_mended", [True, False])
def test_the_verdict_gets_past_an_agent_that_crashes_with_it(is_mended, monkeypatch):
    def observe(core):
        if core.agent == 1 and core.verdict:
            simulation.processes[2].crash()
            simulation.coordinator.crash()

    if not is_mended:
        monkeypatch.setattr(Outbox, "also_tell", lambda self, agent: None)
    bowls = Bowls(9)
    simulation = bowls.simulation(0, observe, graph="directed_ring", tol=TOL, patience=8)
    simulation.run()
    statuses = {result.status for result in simulation.results.values()}
    assert (len(simulation.results), statuses == {"converged"}) == (8, is_mended)
