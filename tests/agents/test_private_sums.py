"""Private sums: as exact as plain ones, and showing nothing but totals."""

import collections
import contextlib
import itertools
import math
from fractions import Fraction

import msgpack
import numpy as np
import pytest
from faults.masks import watching_masks
from hypothesis import given
from hypothesis import strategies as st
from known.bowls import Bowls
from problem_files import write_problem

import wolfepack as wp
from wolfepack.agents.bootstrap import layout_of
from wolfepack.agents.core.private_sums import PrivateSums
from wolfepack.agents.host import Start
from wolfepack.launchers import simulator
from wolfepack.problems.config.file import load_problem
from wolfepack.protocol.messages import Audit
from wolfepack.protocol.private import fixed_point
from wolfepack.protocol.private.masks import Masks

AGENTS, COLUMNS = 4, 3
CHANCE = np.random.default_rng(0)
TABLES = [CHANCE.normal(agent, 1 + agent, (10 + agent, COLUMNS + 1)) for agent in range(AGENTS)]


def regression(folder, tables=TABLES, private=True, radius=0.5, **cost):
    files = {
        f"site-{agent}.csv": "\n".join(",".join(map(repr, row)) for row in table.tolist())
        for agent, table in enumerate(tables)
    }
    cost = {"kind": "least_squares", "data": "site-{agent}.csv", **cost}
    path = write_problem(folder, cost, {"kind": "l2", "radius": radius}, len(tables), files)
    problem = load_problem(path, {"private": private, "tol": 1e-8})
    sites = [problem.site(agent) for agent in range(len(tables))]
    return simulator.Simulation(problem.settings, sites, seed=0, saves=True)


def solve(costs, feasible_set, **options):
    options = {"tol": 1e-8, "launcher": "simulator", "seed": 0, **options}
    return wp.solve(costs, feasible_set, private=True, **options)


def of_kind(frames, kind):
    return [
        fields[2:] for fields in map(msgpack.unpackb, filter(None, frames)) if fields[1] == kind
    ]


def integers(masked, limbs):
    """As `docs/internals/protocol.md` says to read them."""
    columns = np.frombuffer(masked, "<u4").reshape(limbs, -1).T.tolist()
    return np.array([sum(d << 32 * i for i, d in enumerate(digits)) for digits in columns], object)


def nearest_miss(parts, truths, limbs, unit, whole=()):
    """How near any sum or difference of the parts comes to any sum of the truths, by number."""
    ring, least = 1 << 32 * limbs, math.inf
    subsets = [sum(c) for n in range(len(truths)) for c in itertools.combinations(truths, n + 1)]
    for signs in itertools.product((0, 1, -1), repeat=len(parts)):
        if any(signs) and signs not in (whole, tuple(-sign for sign in whole)):
            total = sum(sign * part for sign, part in zip(signs, parts, strict=True))
            read = (((total + ring // 2) % ring - ring // 2) / 2**unit).astype(float)
            least = np.minimum(least, np.abs(read - np.array(subsets)).min(axis=0))
    return least


@pytest.mark.parametrize("is_masked", [True, False])
def test_no_set_of_tallies_short_of_the_whole_is_near_a_true_sum(
    is_masked, frames, tmp_path, monkeypatch
):
    if not is_masked:
        monkeypatch.setattr(Masks, "_keystream", lambda self, _, __, shape: np.zeros(shape, int))
    (simulation := regression(tmp_path)).run()
    assert simulation.best.status == "converged"
    assert not of_kind(frames, "State")
    rows, audits = sum(map(len, TABLES)), of_kind(frames, "Audit")
    candidates = {number: np.frombuffer(asked[0]) for _, _, _, number, asked, *_ in audits if asked}
    assert len(candidates) >= 2
    for number, x in candidates.items():
        truths = []
        for table in TABLES:
            A, errors = table[:, :-1], table[:, :-1] @ x - table[:, -1]
            truths.append(np.r_[errors @ errors / 2, errors @ A, (A * A).sum(axis=0)] / rows)
        tallies = [sums for _, _, _, n, sums in of_kind(frames, "Tally") if n == number]
        assert len(tallies) == AGENTS - 1
        assert all(plain == [] for _, _, plain, _ in tallies)
        # Five counts; the value and eight other numbers; the gradient; one number; the diagonal.
        places = [5, *range(14, 14 + COLUMNS), *range(15 + COLUMNS, 15 + 2 * COLUMNS)]
        miss = nearest_miss([integers(sums[-1], 8)[places] for sums in tallies], truths, 8, 128)
        assert miss.min() > 1e20 if is_masked else miss.max() < 1e-12


@pytest.mark.parametrize("private", [True, False])
def test_the_coordinator_gets_no_sites_moments_or_hash(private, frames, tmp_path):
    simulation = regression(tmp_path, private=private, standardize=True)
    simulation.run()
    for table, site in zip(TABLES, simulation.sites, strict=True):
        moments = site.summary.columns.feature_moments
        np.testing.assert_allclose(moments.variance, table[:, :-1].var(axis=0))
        for secret in (
            moments.mean.tobytes(),
            moments.variance.tobytes(),
            site.summary.digest.encode(),
        ):
            assert any(secret in frame for frame in frames) != private
    rounds = sorted((*hello[-1], hello[1]) for hello in of_kind(frames, "Hello") if hello[-1])
    shares = {agent: masked for _, masked, agent in rounds}  # The moments come last.
    assert len(shares) == AGENTS * private
    if private:
        parts = [integers(share, 20)[COLUMNS + 1 :] for share in shares.values()]
        truths = [np.r_[table.sum(axis=0), (table**2).sum(axis=0)] for table in TABLES]
        assert nearest_miss(parts, truths, 20, 352, whole=(1,) * AGENTS).min() > 1e50
        assert nearest_miss(parts, truths, 20, 352).max() < 1e-9


def test_the_pooled_moments_are_exact_for_any_column(tmp_path):
    scale, shift = np.array([1e-9, 0, 1, 1e12]), np.array([0, 0.1, 1e18, -3e15])
    tables = [table * scale * [1, 1, 1e4, 1] + shift for table in TABLES]
    (simulation := regression(tmp_path, tables, standardize=True)).run()
    columns, rows = (
        layout_of(simulation.coordinator.handler.registry.plan).columns,
        np.vstack(tables),
    )
    found = columns.feature_moments, columns.target_moments
    mean, variance = (
        np.concatenate([getattr(m, key) for m in found]) for key in ("mean", "variance")
    )
    assert (mean[1], variance[1]) == (0.1, 0.0)
    np.testing.assert_allclose(mean, rows.mean(axis=0), rtol=1e-13)
    # A site's own mean near 1e18 is a double, and so is off by up to 64.
    np.testing.assert_allclose(variance[[0, 3]], rows.var(axis=0)[[0, 3]], rtol=1e-11)
    assert variance[2] == pytest.approx((rows[:, 2] - 1e18).var(), rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("party", [0, 3, "coordinator"])
def test_a_party_may_restart_at_any_moment_of_bootstrap(party, tmp_path):
    (plain := regression(tmp_path, private=False, standardize=True)).run()
    for events in range(2, 60, 3):
        simulation, seen = regression(tmp_path, standardize=True), collections.Counter()
        with watching_masks(seen):
            simulation.run(events)
            if party == "coordinator":
                simulation.coordinator.start(simulation.settings, simulation.terms)
            else:
                simulation.processes[party].crash()
                simulation.start_agent(party)
            simulation.run()
        assert seen["masks"] >= 3 * AGENTS
        np.testing.assert_allclose(simulation.best.x, plain.best.x, rtol=1e-6)


@pytest.mark.parametrize("has_tokens", [True, False])
def test_two_returns_from_one_checkpoint_with_a_slow_clock_share_no_mask(has_tokens, monkeypatch):
    def return_with(bowls):
        simulation.processes[2].crash()
        simulation.world.disk[2], simulation.sites = checkpoint, bowls.simulation().sites
        process = simulation.start_agent(2, skew=-3600)
        while not (process.is_connected and process.core.member.audited_gradient is not None):
            simulation.run(events=1)

    bowls, seen = Bowls(3), collections.Counter()
    if not has_tokens:
        monkeypatch.setattr(
            simulator, "Start", lambda a, _, *r, **k: Start(a, f"same-{a}", *r, **k)
        )
    options = {"private": True, "graph": "complete", "faults": {"slow": {1: 50_000}}}
    simulation = bowls.simulation(saves=True, **options)
    while 2 not in simulation.world.disk:
        simulation.run(events=1)
    checkpoint = simulation.world.disk[2]
    simulation.coordinator.crash()
    caught = (
        contextlib.nullcontext() if has_tokens else pytest.raises(AssertionError, match="covers")
    )
    with caught, watching_masks(seen):
        return_with(bowls)
        return_with(bowls.moved(2))
    assert seen["masks"]


def test_columns_that_differ_by_1e7_are_solved_as_exactly(tmp_path):
    tables = [table * [1e4, 1, 1e-3, 1] for table in TABLES]
    (simulation := regression(tmp_path, tables, radius=2000)).run()
    rows, best = np.vstack(TABLES), simulation.best
    optimum = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[1][0] / 2 / len(rows)
    (plain := regression(tmp_path, tables, private=False, radius=2000)).run()
    assert best.objective == pytest.approx(optimum, rel=1e-12)
    assert best.status == "converged" and best.effort.audits <= 2 * plain.best.effort.audits


@pytest.mark.parametrize("lacking", ["outside", "curvature", "matrix"])
def test_what_one_site_lacks_leaves_no_total_over_the_others(lacking, monkeypatch):
    def odd(x):
        is_outside = lacking == "outside" and x[0] > 0.5
        return (np.inf if is_outside else 0.5 * x @ x), x

    def reveal(self, masked, shapes):
        totals.append((list(shapes), fixed_point.to_floats(fixed_point.unpacked(masked))))
        return original(self, masked, shapes)

    totals, original = [], PrivateSums.reveal
    monkeypatch.setattr(PrivateSums, "reveal", reveal)
    if lacking == "matrix":
        odd.curvature = np.ones_like
    Q = np.array([[2.0, 1], [1, 2]])
    result = solve(
        [wp.Quadratic(Q, [-9, 0]), wp.Quadratic(Q, [-1, 0]), odd], wp.L2Ball(2, 9), max_steps=40
    )
    first = {"outside": "values", "curvature": "diagonal", "matrix": "rest"}[lacking]
    voided = [total for names, total in totals if first in names and total[names.index(first)]]
    assert voided and all(abs(total[-1]) > 1e25 for total in voided)
    if lacking != "outside":
        np.testing.assert_allclose(result.x, np.linalg.solve(2 * Q + np.eye(2), [10, 0]), rtol=1e-4)


def test_the_roots_own_gradient_chooses_no_coordinates(frames):
    centres = np.zeros((3, 2000))
    centres[0, 1000:1005], centres[1, 1000:1005], centres[2, :5] = 9, -9, 1
    result = solve([wp.SquaredDistance(centre) for centre in centres], wp.L1Ball(2000, 1))
    np.testing.assert_allclose(result.x[:6], [0.2] * 5 + [0], atol=1e-6)
    requests = [
        asked[1] for *_, asked, _, _ in of_kind(frames, Audit.__name__) if asked and asked[1]
    ]
    assert requests and not any(1002 in np.frombuffer(r[2] or b"", "<u4") for r in requests)


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=9))
def test_fixed_point_sums_are_exact_to_a_unit(numbers):
    parts = [fixed_point.packed(fixed_point.from_floats(np.array([x, -x]))) for x in numbers]
    total = fixed_point.to_floats(fixed_point.unpacked(fixed_point.added(parts)))
    exact = float(sum(map(Fraction, numbers)))
    assert total.tolist() == pytest.approx([exact, -exact], rel=4e-16, abs=9 * 2.0**-128)


@pytest.mark.parametrize(("scale", "remedy"), [(1e40, "smaller units"), (1e-40, "larger units")])
def test_what_fixed_point_cannot_hold_is_refused(scale, remedy, tmp_path):
    costs = [wp.Quadratic(scale * np.eye(2), [scale, 0])] * 3
    with pytest.raises(wp.AgentError, match=f"private sums cannot .*{remedy}"):
        solve(costs, wp.L2Ball(2, 9))
    simulation = regression(tmp_path, [scale * table for table in TABLES], standardize=True)
    simulation.run()
    assert all("in other units" in str(simulation.errors[agent]) for agent in range(AGENTS))


def test_a_leap_to_where_a_cost_overflows_is_shortened():
    def steep(x):
        return float(np.exp(x).sum() - 900 * x.sum()), np.exp(x) - 900

    steep.curvature = np.exp
    result = solve([steep] * 3, wp.Box(np.full(2, -300.0), 300))
    np.testing.assert_allclose(result.x, np.log(900), rtol=1e-6)


@pytest.mark.parametrize(
    ("agents", "options", "reason"),
    [
        (2, {}, "3 agents or more"),
        (3, {"on_loss": "continue"}, "before and after a loss"),
        (3, {"method": "frank_wolfe"}, "frank_wolfe.*each step shows"),
        (3, {"leaps": False}, "leaps = false.*each step shows"),
    ],
)
def test_what_cannot_be_private_is_refused(agents, options, reason):
    with pytest.raises(wp.ProblemError, match=f"private .*{reason}"):
        solve(Bowls(agents).costs, Bowls(agents).feasible_set, **options)


def test_ratings_cannot_be_private(tmp_path):
    with pytest.raises(wp.ProblemError, match="private cannot go with ratings"):
        solve([wp.MatrixCompletion((2, 2), [0], [1], [3.0])] * 3, wp.NuclearBall((2, 2), 1))
    cost, ball = {"kind": "matrix_completion", "data": "r.csv"}, {"kind": "nuclear", "radius": 1}
    with pytest.raises(wp.ProblemError, match="private cannot go with ratings"):
        load_problem(write_problem(tmp_path, cost, ball, 3), {"private": True})


def test_real_processes_outlast_loss_and_a_restart():
    bowls = Bowls(3)
    events = [{"at": 0.1, "kind": "crash", "agent": 1}, {"at": 0.2, "kind": "restart", "agent": 1}]
    faults = {"loss": 0.3, "latency": 0.05, "events": events}
    result = solve(bowls.costs, bowls.feasible_set, launcher="processes", faults=faults)
    bowls.check_result(result, 1e-8)
    assert any(event.kind == "restart" for event in result.events)
