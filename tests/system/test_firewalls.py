"""Sites that accept no connection, and a hub that does."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from parties.hosts import Lab
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

pytestmark = pytest.mark.system

DEPLOY = (Path(__file__).parents[2] / "docs/guides/deploy.md").read_text()
SECTION = DEPLOY.partition("## Sites behind firewalls")[2].partition("\n## ")[0]
PROBLEM, *STEPS = map(textwrap.dedent, re.findall(r"```\w+\n(.*?) *```", SECTION, re.DOTALL))


def commands_for(step, is_hub):
    parts = re.findall(r"^# (.*)\n((?:[^#].*\n)+)", step, re.MULTILINE)
    return "".join(
        text for where, text in parts if where == "everywhere" or ("hub" in where) == is_hub
    )


def pooled_optimum(features, labels):
    """By SLSQP, writing the coefficients as the difference of two positive parts."""
    rows, signs = (features - features.mean(axis=0)) / features.std(axis=0), 2 * labels - 1
    rows = signs[:, None] * np.c_[rows, -rows, np.ones(len(rows))]

    def objective(x):
        return np.logaddexp(0, -rows @ x).mean(), -expit(-rows @ x) @ rows / len(rows)

    inside = {"type": "ineq", "fun": lambda x: 2 - x[:-1].sum()}
    bounds = [(0, None)] * 60 + [(None, None)]
    options = {"jac": True, "bounds": bounds, "constraints": inside, "tol": 1e-14}
    return minimize(objective, np.zeros(61), method="SLSQP", **options).fun


def test_the_manuals_commands_take_three_firewalled_sites_to_a_private_answer(tmp_path):
    def run(step):
        shells = []
        for number, (host, folder) in enumerate(zip(hosts, folders, strict=True)):
            script = commands_for(step, host is hub).replace("hub.example.org", hub.ip)
            command = [*host.prefix, "sh", "-ec", script]
            with (folder / "printed").open("w") as printed:
                options = {
                    "cwd": folder,
                    "env": environment | {"I": str(number)},
                    "stdout": printed,
                }
                shells.append(subprocess.Popen(command, start_new_session=True, **options))
            cleanup.callback(end, shells[-1].pid)
        assert [shell.wait() for shell in shells] == [0] * 4
        return [(folder / "printed").read_text() for folder in folders]

    def end(group):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)

    features, labels = load_breast_cancer(return_X_y=True)
    header = ",".join([*(f"c{j}" for j in range(30)), "diagnosis"])
    folders = [tmp_path / name for name in ("site-0", "site-1", "site-2", "hub")]
    for folder, rows in zip(
        folders, [*np.split(np.c_[features, labels], [100, 400]), None], strict=True
    ):
        folder.mkdir()
        (folder / "problem.toml").write_text(PROBLEM)
        if rows is not None:
            np.savetxt(folder / "patients.csv", rows, delimiter=",", header=header, comments="")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    with Lab() as lab, contextlib.ExitStack() as cleanup:
        *sites, hub = hosts = [lab.host() for _ in folders]
        for site in sites:
            site.drop("input", "tcp flags & (syn | ack) == syn")
        making, trusting, starting = STEPS
        run(making)
        for path in list(tmp_path.glob("*/keys/*.pub")):
            for folder in set(folders) - {path.parents[1]}:
                shutil.copy(path, folder / "keys")
        assert len(set(run(trusting))) == 1
        assert all(text.startswith("converged") for text in run(starting))

    results = [json.loads((folder / "out/result.json").read_text()) for folder in folders[:3]]
    assert results[0]["x"] == results[1]["x"] == results[2]["x"]
    assert results[0]["objective"] == pytest.approx(pooled_optimum(features, labels), rel=1e-8)
