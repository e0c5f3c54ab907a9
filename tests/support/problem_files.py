"""Writing problem files, and doing with them what a swarm does at bootstrap."""

import json

import numpy as np

from wolfepack.problems.config.file import load_problem
from wolfepack.problems.layout import agree

L1 = {"kind": "l1", "radius": 1.0}


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, default=str, ensure_ascii=False)


def write_problem(folder, cost, set_keys=L1, agents=1, files=None, **solve):
    """The path of a new problem file, beside which `files` hold the given text or bytes."""
    for name, content in (files or {}).items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    tables = {"cost": cost, "set": set_keys, "swarm": {"agents": agents}, "solve": solve}
    lines = []
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {toml_value(value)}" for key, value in table.items())]
    path = folder / "problem.toml"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


class Pooled:
    """The problem that the agents of a problem file hold together."""

    def __init__(self, *arguments, **keywords):
        problem = load_problem(write_problem(*arguments, **keywords))
        self.sites = [problem.site(agent) for agent in range(problem.settings.agents)]
        self.layout = agree([site.summary for site in self.sites])
        self.tasks = [site.task(self.layout) for site in self.sites]
        self.task = self.tasks[0]

    def __call__(self, x):
        values, gradients = zip(*(task.cost(x) for task in self.tasks), strict=True)
        weights = self.layout.weights
        return np.average(values, weights=weights), np.average(gradients, 0, weights)


def csv_text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def libsvm_text(A, labels, first=1):
    pairs = ([f"{j + first}:{row[j]}" for j in np.flatnonzero(row)] for row in A)
    return csv_text(([label, *row] for label, row in zip(labels, pairs, strict=True)), " ")
