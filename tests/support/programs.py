"""Problem files of allocations."""

from problem_files import toml_value

from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.file import load_problem

PROGRAM = {"kind": "program", "data": "plant-{agent}.lp"}
RESOURCES = {"data": "limits.csv"}


def allocation(folder, files, cost=PROGRAM, resources=RESOURCES, agents=1, **tables):
    """A problem whose `files` hold the given text or bytes. A table that is None is left out."""
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    tables = {"cost": cost, "resources": resources, "swarm": {"agents": agents}, **tables}
    lines = []
    for name, table in tables.items():
        if table is not None:
            lines += [f"[{name}]", *(f"{key} = {toml_value(each)}" for key, each in table.items())]
    (folder / "problem.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return load_problem(folder / "problem.toml")


def allocated(problem):
    sites = [problem.site(agent) for agent in range(problem.settings.agents)]
    simulation = Simulation(problem.settings, sites, seed=0)
    simulation.run()
    assert simulation.best.status == "converged", simulation.best.message
    return simulation.best
