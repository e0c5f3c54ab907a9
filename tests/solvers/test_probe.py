"""The probe ends a run of the paper's scheme soon after it is right, and changes nothing else."""

from types import SimpleNamespace

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.solvers.consensus.probe import Probe

RESTART = (0.01, "crash"), (0.02, "restart")
RANDOM = np.random.default_rng(0)
SETS = {
    "box": wp.Box(-1, np.ones(9)),
    "l1": wp.L1Ball(9),
    "l2": wp.L2Ball(9),
    "lp": wp.LpBall(9, 3),
    "groups": wp.GroupL1Ball([[0, 1, 2], [3, 4], [5, 6, 7, 8]]),
    "simplex": wp.Simplex(9),
    "sparse": wp.KSparse(9, 3),
    "birkhoff": wp.Birkhoff(3),
    "nuclear": wp.NuclearBall((3, 3)),
    "spectrahedron": wp.Spectrahedron(3),
    "hull": wp.ConvexHull(RANDOM.normal(size=(20, 9))),
    "polytope": wp.Polytope(RANDOM.normal(size=(6, 9)), np.ones(6), lower=-1, upper=1),
    "product": wp.Product(wp.L1Ball(4), wp.Simplex(5)),
    "oracle": SimpleNamespace(shape=(9,), lmo=wp.L1Ball(9).lmo),
}


def bowls(centre, agents=3):
    """Costs of unlike curvatures, and their mean. Its gradient is 0 at the centre."""
    random = np.random.default_rng(1)
    bends = random.uniform(1, 3, (agents, *centre.shape))
    pulls = random.normal(size=bends.shape)
    pulls -= pulls.mean(axis=0)

    def cost(bend, pull):
        def bowl(x):
            offset = x - centre
            return 1 + np.sum(bend * offset**2 / 2 + pull * offset), bend * offset + pull

        return bowl

    return list(map(cost, bends, pulls)), cost(bends.mean(axis=0), 0)


def solve(costs, feasible_set, method="frank_wolfe", **options):
    options = {"launcher": "simulator", "seed": 0, "record": True, **options}
    return wp.solve(costs, feasible_set, method=method, **options)


def ends_soon(result, objective, optimum, tol):
    """The true error is that of the root's own point, the first time that it is small enough."""
    assert result.status == "converged"
    assert -1e-12 <= objective(result.x)[0] - optimum <= result.gap + 1e-12
    trace = result.traces[0]
    errors = np.array([objective(x)[0] - optimum for x in trace.x])
    met = min(trace.steps[errors <= tol * optimum], default=np.inf)
    assert trace.steps[-1] <= 3 * met


@pytest.mark.parametrize("name", SETS)
def test_an_optimum_inside_any_set_is_proven_soon(name):
    held, random = SETS[name], np.random.default_rng(2)
    centre = np.mean([held.lmo(random.normal(size=held.shape)) for _ in range(12)], axis=0)
    costs, mean = bowls(centre)
    ends_soon(solve(costs, held, tol=1e-3), mean, 1, 1e-3)


def test_the_problem_of_the_papers_figure_2_is_proven_soon():
    centre = np.linspace(-3, 3, 16)
    costs, mean = bowls(centre, agents=4)
    result = solve(costs, wp.Box(-2, np.full(16, 2)), graph="directed_ring")
    ends_soon(result, mean, mean(centre.clip(-2, 2))[0], 1e-4)


def test_every_step_is_the_papers_while_the_probe_is_audited(monkeypatch):
    probes, learn = [], Probe.learn
    monkeypatch.setattr(Probe, "learn", lambda *given: probes.append(learn(*given)))
    box, (costs, _) = SETS["box"], bowls(np.linspace(-2, 2, 9))
    traces = solve(costs, box, graph="directed_ring", tol=0, max_steps=150).traces
    assert probes
    for own, neighbour in zip(traces, np.roll(traces, 1), strict=True):
        assert own.steps.tolist() == list(range(len(own.x)))
        for k in own.steps[2:]:
            share = 2 / (k + 1)
            mix = (own.x[k] - share * box.lmo(own.tracked[k - 1])) / (1 - share)
            other = 2 * mix - own.x[k - 1]  # The two are mixed in equal shares.
            points = np.vstack([neighbour.x, own.x[k - 1]])
            assert np.abs(points - other).max(axis=1).min() < 1e-12


def test_the_probe_gives_the_bound_but_never_the_answer():
    still = SimpleNamespace(step=lambda mix, *_: mix)
    costs, mean = bowls(np.full(9, 0.5))
    faults = {"events": [{"at": t, "kind": kind, "agent": 1} for t, kind in RESTART]}
    result = solve(costs, SETS["box"], still, max_steps=200, faults=faults)
    assert (result.status, result.x.tolist()) == ("max_steps", [0] * 9)
    assert 1 <= result.gap / (mean(result.x)[0] - 1) < 1.11


@pytest.mark.parametrize("method", ["auto", "frank_wolfe"])
@pytest.mark.parametrize("penalty", [0, 0.3])
def test_a_run_that_cannot_end_for_a_kink_says_so(method, penalty):
    def penalized(cost):
        return (
            lambda x: cost(x)[0] + penalty * abs(x).sum(),
            lambda x: cost(x)[1] + penalty * np.sign(x),
        )

    costs = map(penalized, bowls(np.linspace(-0.5, 0.5, 9))[0])
    result = solve(costs, SETS["box"], method, tol=0, atol=0, max_steps=600, x0=np.ones(9))
    assert ("not smooth" in result.message and "l1 ball" in result.message) == bool(penalty)
