"""Parts made of CVXPY models, held against closed forms and CVXPY's own answers."""

import sys

import cloudpickle
import cvxpy as cp
import numpy as np
import pytest

import wolfepack as wp

PRICES = np.array([0.7, -1.3, 0.2])
TARGET = np.array([1.0, 2.5, -0.5])


def allocate(parts, **keywords):
    return wp.allocate(parts, launcher="simulator", tol=1e-6, **keywords)


def optimum(cost, constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)


def boxed(cost, *rules):
    """A model of three variables, as its variable, cost and constraints."""
    x = cp.Variable(3, name="x", bounds=[-2, 3])
    return x, cost(x), [rule(x) for rule in rules]


def part_of(x, cost, constraints):
    return wp.Part.from_cvxpy(cp.Problem(cp.Minimize(cost), constraints), x)


POLYHEDRAL = {
    "linear": (lambda x: TARGET @ x + 4, lambda x: cp.sum(x) == 1),
    "squares": (lambda x: cp.sum_squares(x - TARGET), lambda x: cp.cumsum(x) <= 2),
    "form": (lambda x: cp.quad_form(x, np.eye(3) + 0.5) - TARGET @ x,),
    "norm1": (lambda x: cp.norm1(x - TARGET),),
    "nested": (lambda x: cp.max(cp.abs(x - TARGET)) + cp.sum(cp.pos(cp.diff(x))),),
    "minimum": (lambda x: -cp.min(cp.minimum(x, 2 * x - TARGET)),),
    "abs_in_a_row": (lambda x: TARGET @ x, lambda x: cp.norm1(x) <= 2),
}
CONIC = {
    "ball": (lambda x: TARGET @ x, lambda x: cp.norm(x - 1) <= 2),
    "log": (lambda x: -cp.sum(cp.log(x + 1)),),
    "huber": (lambda x: cp.sum(cp.huber(x - TARGET, 0.5)),),
    "squared_excess": (lambda x: cp.sum_squares(cp.pos(TARGET - x)),),
    "cube": (lambda x: cp.sum(cp.power(cp.abs(x - TARGET), 3)),),
    "eigenvalue": (lambda x: cp.lambda_max(cp.diag(x) + 1),),
}


@pytest.mark.parametrize("name", POLYHEDRAL)
def test_a_linear_or_quadratic_model_becomes_a_cost_and_a_set(name):
    x, cost, constraints = boxed(*POLYHEDRAL[name])
    part = part_of(x, cost, constraints)
    assert type(part) is wp.Part and b"cvxpy" not in cloudpickle.dumps(part)
    result = allocate([part], shared_cost=wp.Linear(PRICES), method="interior")
    assert result.status == "converged" and x.value is None
    x.value = result.plans[0]
    actual, best = cost.value + PRICES @ x.value, optimum(cost + PRICES @ x, constraints)
    assert [result.objective, actual] == pytest.approx([best, best], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", CONIC)
def test_any_other_model_responds_to_prices(name):
    x, cost, constraints = boxed(*CONIC[name])
    pickled = cloudpickle.dumps(part_of(x, cost, constraints))
    plan, value, usage = cloudpickle.loads(pickled).respond(PRICES)
    assert b"cvxpy" not in pickled
    x.value = plan
    assert value == pytest.approx(cost.value, abs=1e-7) and usage == pytest.approx(plan)
    assert value + PRICES @ usage == pytest.approx(optimum(cost + PRICES @ x, constraints), 1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_response_is_accurate_at_any_size_of_prices(scale):
    x = cp.Variable(3)
    part = part_of(x, 0, [cp.norm(x) <= 2])
    np.testing.assert_allclose(
        part.respond(scale * PRICES)[0], -2 * PRICES / np.linalg.norm(PRICES), atol=1e-6
    )


@pytest.mark.parametrize("radius", [1e-3, 300])
def test_a_limit_on_squares_is_met_in_any_unit(radius):
    x = cp.Variable(3)
    part = part_of(x, cp.sum_squares(x), [cp.sum_squares(x) <= radius**2])
    plan = part.respond(10 * radius * PRICES)[0]
    np.testing.assert_allclose(plan / radius, -PRICES / np.linalg.norm(PRICES), atol=1e-5)


def test_the_least_use_is_within_the_domain_of_the_cost():
    part = part_of(*boxed(*CONIC["log"]))
    least = PRICES @ [-1, 3, -1]
    assert least - 1e-5 <= part._least_use(PRICES) <= least


def test_bounds_are_known_as_bounds_and_a_matrix_keeps_its_shape():
    x, top = cp.Variable((2, 3), name="charge", nonneg=True), np.arange(1.0, 7).reshape(2, 3)
    limit = cp.Parameter((2, 3), value=top)
    problem = cp.Problem(cp.Maximize(cp.sum(x) + 1), [2 * x <= 2 * limit])
    part = wp.Part.from_cvxpy(problem, [x[0, 1] + 10, x[1, 0]])
    limit.value = 0 * top
    assert isinstance(part.feasible_set, wp.Box) and part._names[1] == "charge[0,1]"
    result = allocate([part], upper=[10.5, 3])
    np.testing.assert_allclose(result.plans[0], [[1, 0.5, 3], [3, 5, 6]], atol=1e-4)
    assert [result.objective, *result.usage] == pytest.approx([19.5, 10.5, 3], rel=1e-5)


@pytest.mark.parametrize("attribute", ["symmetric", "PSD", "diag"])
def test_several_variables_are_laid_out_in_turn_whatever_their_attributes(attribute):
    y, S = cp.Variable(name="y"), cp.Variable((2, 2), name="S", **{attribute: True})
    target = np.array([[2.0, 0], [0, 1]] if attribute == "diag" else [[2.0, -1], [-1, 1]])
    cost = cp.Minimize(cp.square(y - 1) + cp.sum_squares(S - target) + 1)
    part = wp.Part.from_cvxpy(cp.Problem(cost, [cp.abs(S) <= 5, cp.abs(y) <= 5]), y)
    assert part._names == ("y", "S[0,0]", "S[0,1]", "S[1,0]", "S[1,1]")
    result = allocate([part], lower=2)
    np.testing.assert_allclose(result.plans[0], [2, *target.ravel()], atol=5e-3)


def test_parts_of_every_kind_reach_the_pooled_optimum():
    models = [boxed(*POLYHEDRAL["nested"]), boxed(*CONIC["ball"]), boxed(*CONIC["log"])]
    parts = [part_of(*model) for model in models]
    parts.append(wp.Part(wp.Linear(-TARGET), wp.Box(np.full(3, -2), 3)))
    variables, costs, rules = zip(*models, boxed(lambda x: -TARGET @ x), strict=True)
    best = optimum(sum(costs), [*(rule for own in rules for rule in own), sum(variables) <= 1])
    result = allocate(parts, upper=1)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-5)
    assert (sum(result.plans) <= 1 + 1e-5).all()
    assert allocate(parts, upper=-7).status == "infeasible"


x, y = cp.Variable(2, name="x"), cp.Variable(2, name="y")
WITHIN = [x >= 0, x <= 1]


@pytest.mark.parametrize(
    ("cost", "constraints", "usage", "message"),
    [
        (cp.Variable(name="n", integer=True), WITHIN, x, '"n" is integer or boolean'),
        (cp.Variable(name="on", boolean=True), WITHIN, x, '"on" is integer or boolean'),
        (cp.abs(cp.Variable(name="z", complex=True)), WITHIN, x, '"z" is complex'),
        (-cp.sum_squares(x), WITHIN, x, "the objective of the model is not convex"),
        (0, [*WITHIN, cp.norm(x) >= 1], x, r"constraints\[2\] of the model is not convex"),
        (cp.Parameter(name="p"), WITHIN, x, 'parameter "p" has no value'),
        (0, [cp.FiniteSet(x, [0, 1])], x, r"constraints\[0\] of the model is not convex"),
        (0, [x >= 0, x <= np.array([1, np.nan])], x, "holds NaN"),
        (0, [], x, "no variables"),
        (0, [*WITHIN, cp.sum(x) >= 3], x, r'empty: .* "constraints\[2\]"'),
        (0, [x >= [0, 2], x <= 1], x, r'empty: column "x\[1\]" must be at least 2'),
        (0, [x >= 2, cp.norm(x) <= 1], x, "set is empty"),
        (0, [x >= 0, x[0] <= 1], x, r'unbounded in column "x\[1\]"; give it an upper'),
        (cp.norm1(x), [x <= 0, x[1] >= -1], x, r'unbounded in .*"x\[0\]"; give it a lower'),
        (cp.norm(x), [cp.square(x[0]) <= x[1]], x, r'unbounded in "x\[1\]"; give it an upper'),
        (0, WITHIN, x + y, 'usage has the variable "y", but the model has not'),
        (0, WITHIN, cp.abs(x), "usage must be real and affine"),
        (0, WITHIN, cp.vstack([x, x]), r"usage has shape \(2, 2\)"),
        (0, WITHIN, [x, x], "a scalar for each resource"),
        (0, WITHIN, None, "not a NoneType"),
    ],
)
def test_a_model_that_cannot_be_used_is_refused_with_the_cause(cost, constraints, usage, message):
    with pytest.raises(wp.ProblemError, match=message):
        wp.Part.from_cvxpy(cp.Problem(cp.Minimize(cost), constraints), usage)


def test_the_extra_is_named_if_cvxpy_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(wp.ProblemError, match=r"wolfepack\[cvxpy\]"):
        wp.Part.from_cvxpy(None, None)
