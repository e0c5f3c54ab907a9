"""`wolfepack.solve` and its relatives, each of which launches a whole swarm."""

import asyncio
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from .common.errors import ProblemError
from .launchers.job import Job
from .optim.base import Cost, FeasibleSet
from .problems.config.file import load_problem
from .problems.config.keywords import Keywords, checked_seed, parse_settings
from .problems.config.settings import Settings
from .problems.fitting import fitting_problem, site_of
from .problems.layout import agree
from .problems.python_objects import Weights, given_sites
from .protocol.history import Callback, check_callback
from .readers.grid.frames import is_frame
from .results.result import Result
from .running import run, run_async
from .sharing.limits import Limit, Limits, limits_of
from .sharing.site import part_sites
from .sites.site import Site
from .solvers.allocation.task import module_of


def solve(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    *,
    x0: ArrayLike | None = None,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    weights: Weights = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize the mean of several costs over one set, with an agent for each cost.

    It starts the agents, waits for their answer, and stops them. It needs no `__main__` guard, and
    works in a notebook. On Ctrl-C it returns the best answer so far, as `interrupted`.
    `docs/guides/solving.md` shows it at work.

    Args:
        costs: One convex, differentiable cost for each agent: a built-in one, a function
            `x -> (value, gradient)`, or a pair `(fun, jac)` of functions as in SciPy.
        feasible_set: The closed, bounded, convex set that x must stay in: a built-in one, or any
            object with a `shape` and `lmo(direction)`.
        x0: Where to start: one point of the set, or one for each agent. By default it is the
            projection of 0 on a built-in set that has `project`, and otherwise a vertex.
        launcher: How to run the agents: as local `"processes"`, in the `"simulator"` inside this
            process, or on `"ray"`.
        seed: The random seed for injected faults. In the simulator, the same seed repeats the whole
            run exactly.
        callback: A function that is called with a `Progress` up to a few times a second, and at the
            end. If it returns True, the run stops as `interrupted`.
        weights: How much each cost counts in the mean: a number above 0 for each agent, or `"rows"`
            to weight each built-in cost by its number of rows. By default all count alike, and the
            result has a warning if one has over twice the rows of another.
        **keywords: The settings below. They are the keys of a problem file's `[swarm]` and
            `[solve]`, and its `[faults]` table.

    Keyword Args:
        tol (float): The relative tolerance, 1e-4 by default. The run stops once
            `gap <= atol + tol * abs(objective)`, where the gap is the proven bound on the
            objective's error. A `Poisson` cost's tolerance is tighter.
        atol (float): The absolute tolerance. By default it is 0, but with a small allowance for an
            optimum of 0, which `Result` describes. Set it, even to 0, to accept only a proof.
        max_time (float): Stop after this many seconds.
        max_steps (int): Stop when any one agent has taken this many steps. A leap counts as one.
        method (str | StepRule): `"auto"`, the default, picks `"projected"` or `"sliding"` to suit
            the set. `"projected"` needs the set's `project`, and `"sliding"` only its oracle.
            `"frank_wolfe"` is the paper's scheme. Any object with a method like `FrankWolfe.step`
            is a step rule of your own, as in `docs/guides/research.md`.
        leaps (bool): Whether `"projected"` and `"sliding"` may move by leaps, for which all agents
            wait. It is True by default. With False they take asynchronous steps alone.
        step (dict): The step size of `"frank_wolfe"`, as a dict of any of the arguments of
            `FrankWolfe`.
        delta (float): How far each step moves an agent towards its neighbours' points, between 0
            and 1. By default it is chosen from the graph.
        graph (str | Any): Which agents send to which: `"exponential"` (the default), `"ring"`,
            `"directed_ring"`, `"grid"`, `"random"` or `"complete"`; or a list of edges, an
            adjacency matrix or a NetworkX graph. See `docs/reference/sets.md`.
        edges (list): In place of `graph`, a list of `[sender, receiver]` or
            `[sender, receiver, weight]`.
        agents (int): The number of agents. Only an `Agent` needs to be told.
        patience (float): How many seconds to wait for an agent that has gone silent, 60 by default.
        on_loss (str): What happens when `patience` runs out. With `"wait"`, the default, the run
            fails. With `"continue"` the others, if they are a majority, go on without that cost.
        private (bool): Whether to mask every sum, so that only totals over all agents can be read.
            It needs three agents or more. It cannot go with `record`, `leaps=False`,
            `on_loss="continue"`, `"frank_wolfe"` or a step rule. See `docs/guides/privacy.md`.
        min_count (int): With `private`, the fewest rows of a table that a total may come from, 3 by
            default. What fewer rows share is left out, with a warning. 1 turns this off.
        record (bool): Whether to keep each agent's `Trace` in `Result.traces`. It is refused with
            `private`, for an allocation, for a fit with no set, and for a matrix that is completed
            on its factors.
        faults (dict): Faults to inject on purpose, such as `{"loss": 0.3}`. The keys are those of
            `[faults]` in `docs/reference/problem-file.md`.

    Returns:
        The answer, with a proven bound on its error. A run that does not converge returns too, so
        look at its `status`.

    Raises:
        ProblemError: An argument is bad, or the costs disagree on their columns or labels.
        AgentError: A cost, an oracle or a step rule failed inside an agent.

    Examples:
        Three agents each want to be near a point of their own, and x must stay in a box.

        >>> import wolfepack as wp
        >>> costs = [wp.SquaredDistance(point) for point in ([0, 4], [1, 5], [2, 6])]
        >>> result = wp.solve(costs, wp.Box([0, 0], [3, 3]), tol=1e-8, launcher="simulator")
        >>> result.status
        'converged'
        >>> result.x.round(3)
        array([1., 3.])
    """
    return run(_job(costs, feasible_set, x0, weights, seed, keywords), launcher, callback)


def solve_file(
    path: str | os.PathLike[str],
    *,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    out: str | os.PathLike[str] | None = None,
    radius: float | Sequence[float] | str | None = None,
    folds: int | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Solve the problem that a TOML file describes, as `wolfepack run` does.

    Args:
        path: The problem file, whose keys are in `docs/reference/problem-file.md`.
        launcher: As in `solve`.
        seed: As in `solve`.
        callback: As in `solve`.
        out: A folder for the result and for the agents' checkpoints, from which the same call
            resumes an unfinished run. See `docs/reference/output.md`.
        radius: Overrides the set's radius: a number, or for a table, a list or `"auto"` as in
            `fit`.
        folds: Overrides the number of folds with which the radius is chosen.
        **keywords: Any of the settings of `solve`. They override the file's keys.

    Returns:
        The answer, with a proven bound on its error.

    Raises:
        ProblemError: The file, its data or an argument is bad.
        AgentError: A cost, an oracle or a step rule failed inside an agent.

    Examples:
        >>> from pathlib import Path
        >>> import wolfepack as wp
        >>> _ = Path("problem.toml").write_text('''
        ... cost = { kind = "squared_distance", center = [[0, 4], [2, 6]] }
        ... set = { kind = "box", radius = 3 }
        ... swarm = { agents = 2 }
        ... ''')
        >>> wp.solve_file("problem.toml", tol=1e-8, launcher="simulator").x.round(3)
        array([1., 3.])
    """
    problem = load_problem(Path(path), {"radius": radius, "folds": folds, **keywords})
    job = Job.of(problem, checked_seed(seed), None if out is None else Path(out))
    return run(job, launcher, callback)


def fit(
    tables: Sequence[object],
    kind: str = "least_squares",
    *,
    set: str = "l1",
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    out: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Result:
    """Fit one regression to the rows of several tables, with an agent for each table.

    This reads all tables in one process. Where they may not meet, each site calls `Agent.fit`
    instead. `docs/guides/models.md` shows it at work.

    Args:
        tables: One table for each site: a pandas or Polars frame, a dict of columns, or a path.
        kind: `"least_squares"`, `"logistic"`, `"huber"`, `"poisson"` or `"cox"`.
        set: The kind of set that constrains the coefficients, as a problem file names it. `"l1"` is
            the lasso, which suits prediction. With `"none"` nothing shrinks the coefficients, and
            the model has standard errors.
        launcher: As in `solve`.
        seed: As in `solve`.
        callback: As in `solve`.
        out: As in `solve_file`.
        **keywords: The settings of `solve`; the keys of a problem file's `[cost]`, but for `data`;
            and the keys `radius`, `n`, `p`, `k`, `groups`, `lower` and `upper` of its `[set]`. The
            most common are below, and all are in `docs/reference/problem-file.md`.

    Keyword Args:
        target (str | int): The column to predict: its name, or its number from 1. By default it is
            the last.
        features (list): The columns to use. By default they are all the others.
        drop (list): In place of `features`, the columns to leave out.
        missing (str): What to do with missing cells: `"refuse"` them (the default), `"drop"` their
            rows, or fill in the `"mean"`.
        standardize (bool): Whether to give each column mean 0 and variance 1 over all sites' rows.
            It is False by default.
        intercept (bool): Whether to fit a constant, which the set does not constrain. By default
            there is one only with `set="none"`.
        radius (float | list | str): The size of the set. With `"auto"`, the default, or with a
            list, the agents choose it by cross-validation. That works for `l1`, `l2`, `lp`,
            `group_l1`, `box` and `k_sparse`.
        folds (int): The number of folds for that choice, 5 by default.

    Returns:
        The result, whose `model` has the coefficients in the data's own units, and predicts.

    Raises:
        ProblemError: A table or an argument is bad, or the tables do not go together.
        AgentError: The cost failed inside an agent.

    Examples:
        >>> import wolfepack as wp
        >>> north = {"dose": [0, 1, 2], "response": [1.1, 2.9, 5.0]}
        >>> south = {"dose": [3, 4, 5], "response": [7.0, 8.9, 11.1]}
        >>> result = wp.fit([north, south], target="response", set="none", launcher="simulator")
        >>> round(result.model.coefficients["dose"], 3), round(result.model.intercept, 3)
        (2.0, 1.0)
    """
    if isinstance(tables, str | os.PathLike) or is_frame(tables) or not (tables := list(tables)):
        raise ProblemError("tables must be a list with a data frame or a path for each site")
    problem = fitting_problem(kind, set, {"agents": len(tables), **keywords})
    if problem.settings.agents != len(tables):
        raise ProblemError(
            f"agents = {problem.settings.agents}, but there are {len(tables)} tables"
        )
    sites = [site_of(problem, table, f"tables[{i}]", i) for i, table in enumerate(tables)]
    agree([site.summary for site in sites])
    folder = None if out is None else Path(out)
    job = Job(problem.settings, problem.terms(), _loaders(sites), checked_seed(seed), folder)
    job = replace(job, all_data="".join(site.summary.digest for site in sites))
    return run(job, launcher, callback)


def allocate(
    parts: Sequence[object],
    lower: Limit = None,
    upper: Limit = None,
    shared_cost: Cost | None = None,
    *,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Find the cheapest plans that fit within shared limits, with an agent for each part.

    It minimizes Σ fᵢ(xᵢ) + g(Σ Aᵢxᵢ), with each plan xᵢ in its own set, and lower ≤ Σ Aᵢxᵢ ≤ upper.
    Part i has the cost fᵢ and uses Aᵢxᵢ of the resources, and g is the shared cost.
    `docs/guides/allocation.md` shows it at work.

    Args:
        parts: One part for each agent: a `Part`, or any object with a method `respond(prices)` that
            returns its best plan at those prices, that plan's cost without the prices, and its use.
            The cost and the set behind `respond` must be convex.
        lower: The least total use of each resource: one number for all, a vector, or a dict or
            Series that names the resources. None or an infinite entry means no limit.
        upper: The greatest total use, in the same forms. Give the same value as `lower` for a
            demand that must be met exactly.
        shared_cost: A smooth convex cost of the total use, in any form that `solve` takes.
        launcher: As in `solve`.
        seed: As in `solve`.
        callback: As in `solve`.
        **keywords: The settings of `solve`, but with the methods below.

    Keyword Args:
        method (str): `"auto"`, the default, takes `"interior"` if every part suits it, and
            `"columns"` otherwise or if that stalls.

            - `"interior"` needs boxes, simplices, polytopes or their products, with costs that
              state their curvature. It takes up to 2,500 resources.
            - `"columns"` takes any part, and up to 10,000 resources. It is slow once more than
              about a hundred limits bind.
            - `"frank_wolfe"` is the paper's asynchronous scheme. It needs a shared cost, no limits,
              and parts with a cost and a set. It cannot be private.

    Returns:
        The result, with the `plans`, their total `usage`, the resources' `prices`, and a proven
        bound on the total cost's error. Its status is `infeasible` if no plans fit.

    Raises:
        ProblemError: A part, a limit or a setting is bad.
        AgentError: A part failed inside an agent.

    Examples:
        Two plants earn 3 and 2 for each unit of power that they draw. Each could draw 6, but
        there are only 10 in all. One more unit would earn 2, so that is the price.

        >>> import wolfepack as wp
        >>> plants = [wp.Part(wp.Linear([-earns]), wp.Box(0, 6)) for earns in (3, 2)]
        >>> result = wp.allocate(plants, upper=10, tol=1e-8, launcher="simulator")
        >>> [plan.round(3) for plan in result.plans]
        [array([6.]), array([4.])]
        >>> result.prices.round(3)
        array([2.])
    """
    job = _allocation(parts, limits_of(lower, upper, shared_cost), seed, keywords)
    return run(job, launcher, callback)


async def allocate_async(
    parts: Sequence[object],
    lower: Limit = None,
    upper: Limit = None,
    shared_cost: Cost | None = None,
    *,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Do as `allocate` does, without blocking a running event loop.

    It takes the same `parts`, `lower`, `upper`, `shared_cost`, `launcher`, `seed`, `callback` and
    `keywords`, returns the same `Result`, and raises the same errors. Cancelling it stops the
    agents, and gives no result.
    """
    check_callback(callback)
    job = _allocation(parts, limits_of(lower, upper, shared_cost), seed, keywords)
    return await run_async(job, launcher, asyncio.Event(), callback)


async def solve_async(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    *,
    x0: ArrayLike | None = None,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    weights: Weights = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Do as `solve` does, without blocking a running event loop.

    It takes the same `costs`, `feasible_set`, `x0`, `launcher`, `seed`, `callback`, `weights` and
    `keywords`, returns the same `Result`, and raises the same errors. Cancelling it stops the
    agents, and gives no result.
    """
    check_callback(callback)
    job = _job(costs, feasible_set, x0, weights, seed, keywords)
    return await run_async(job, launcher, asyncio.Event(), callback)


def _job(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    x0: ArrayLike | None,
    weights: Weights,
    seed: object,
    keywords: Keywords,
) -> Job:
    sites, _ = given_sites(costs, feasible_set, x0, weights=weights)
    settings = _settings(keywords, len(sites), "costs")
    settings.method_for(feasible_set)
    return Job(settings, settings.terms(), _loaders(sites), checked_seed(seed))


def _allocation(parts: Sequence[object], limits: Limits, seed: object, keywords: Keywords) -> Job:
    if not isinstance(parts, Iterable) or not (parts := list(parts)):
        raise ProblemError("parts must be a list with one part for each agent")
    settings = _settings(keywords, len(parts), "parts")
    sites = part_sites(parts, limits)
    method = sites[0].task(agree([site.summary for site in sites])).method_for(settings)
    loaders = [partial(lambda site, i: site.tried(f"parts[{i}]"), site) for site in sites]
    job = Job(settings, settings.terms(), loaders, checked_seed(seed))
    return replace(job, modules=(module_of(method),))


def _settings(keywords: Keywords, agents: int, what: str) -> Settings:
    settings = parse_settings({"agents": agents, **keywords})
    if settings.agents != agents:
        raise ProblemError(f"agents = {settings.agents}, but there are {agents} {what}")
    return settings


def _loaders(sites: Sequence[Site]) -> list[Callable[[int], Site]]:
    return [partial(lambda site, agent: site, site) for site in sites]
