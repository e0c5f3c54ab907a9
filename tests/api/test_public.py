"""What is released must keep working. Add to these lists; never take from them."""

import csv
import inspect
import json
import shutil
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import typer.main
import zmq
from commands import free_address, wolfepack

import wolfepack as wp
from wolfepack.cli.main import app
from wolfepack.problems.config.keywords import Keywords
from wolfepack.protocol.transport.keys import load_keys

STORED = Path(__file__).parents[1] / "support" / "stored"
SOLVE = "costs feasible_set x0 launcher seed callback weights keywords"
ALLOCATE = "parts lower upper shared_cost launcher seed callback keywords"
SIGNATURES = {
    "Agent": "coordinator id listen advertise relay keys insecure out seed callback keywords",
    "AgentError": "message agent traceback",
    "Birkhoff": "n",
    "Box": "lower upper",
    "ConvexHull": "points",
    "Coordinator": "listen agents problem keys insecure http http_hosts http_public out stay",
    "FrankWolfe": "scale shift power",
    "GroupL1Ball": "groups radius",
    "Huber": "A b threshold offset weights",
    "KSparse": "n k radius",
    "L1Ball": "n radius",
    "L2Ball": "n radius",
    "LeastSquares": "A b offset weights",
    "Linear": "c",
    "Logistic": "A y offset weights",
    "LpBall": "n p radius",
    "MatrixCompletion": "shape rows columns values",
    "Model": "content",
    "NuclearBall": "shape radius",
    "Part": "cost feasible_set usage",
    "Poisson": "A b offset weights",
    "Polytope": "A_ub b_ub A_eq b_eq lower upper",
    "Product": "sets",
    "Progress": "seconds objective gap steps agents",
    "Quadratic": "Q c",
    "Result": "status message x names axes objective gap method agents missing steps messages "
    "bytes seconds startup_seconds warnings history events audits factors units radius path "
    "score model positive plans resources usage prices violation maximizes lower upper "
    "plan_names owner audit_id traces",
    "Simplex": "n radius",
    "Spectrahedron": "n radius",
    "SquaredDistance": "center",
    "Trace": "steps seconds x tracked gradient",
    "Trajectory": "t x z seconds subproblem_seconds",
    "allocate": ALLOCATE,
    "allocate_async": ALLOCATE,
    "solve": SOLVE,
    "solve_async": SOLVE,
    "solve_file": "path launcher seed callback out radius folds keywords",
    "fit": "tables kind set launcher seed callback out keywords",
    "trajectory": "costs feasible_set until scheme graph x0 delta step beta dt every",
}
SWARM = "json out agents graph method tol max-time radius"
FLAGS = {
    "run": f"{SWARM} record launcher seed http http-hosts http-public stay",
    "coordinator": f"{SWARM} listen keys insecure http http-hosts http-public stay",
    "agent": f"{SWARM} record coordinator id data listen advertise relay keys insecure",
    "status": "coordinator keys json",
    "keys": "agents party trust",
    "relay": "keys listen",
    "compose": "agents graph method tol max-time radius",
    "check": "agents graph data",
    "predict": "decimal",
    "report": "",
    "reproduce": "out quick",
}


def test_the_public_names_and_their_arguments():
    assert sorted(wp.__all__) == sorted([*SIGNATURES, "ProblemError"])
    for name, parameters in SIGNATURES.items():
        assert " ".join(inspect.signature(getattr(wp, name)).parameters) == parameters
    assert " ".join(Keywords.__annotations__) == (
        "agents graph edges on_loss patience private method leaps tol atol max_time "
        "max_steps delta step faults min_count record"
    )
    assert issubclass(wp.ProblemError, ValueError)


def test_the_commands_their_flags_and_their_variables():
    commands = typer.main.get_command(app).commands
    assert commands.keys() == FLAGS.keys()
    for name, flags in FLAGS.items():
        options = {p.opts[0]: p.envvar for p in commands[name].params if p.opts[0][0] == "-"}
        variables = {f"--{f}": f"WOLFEPACK_{f.upper().replace('-', '_')}" for f in flags.split()}
        assert options == variables


def test_the_routes(start):
    address = free_address()
    run = start(
        "run", STORED / "problem.toml", "--launcher", "simulator", "--http", address, "--stay"
    )
    run.says("until Ctrl-C")

    def get(route, content_type):
        with build_opener(ProxyHandler({})).open(f"http://{address}{route}") as response:
            assert response.headers.get_content_type() == content_type, route
            return response.read().decode()

    assert get("/healthz", "text/plain") == "ok\n"
    page = get("/", "text/html")
    assert "<title>Wolfepack</title>" in page and "status.json" in page

    header, *rows = csv.reader(get("/answer.csv", "text/csv").splitlines())
    assert (header, [name for name, _ in rows]) == (["name", "value"], ["a", "b"])
    table = np.loadtxt(STORED / "rows.csv", delimiter=",", skiprows=1)
    table -= table.mean(axis=0)
    errors = table[:, :2] / table[:, :2].std(axis=0) @ [float(x) for _, x in rows] - table[:, 2]
    objective = pytest.approx(np.mean(errors**2) / 2, rel=1e-9)

    status = json.loads(get("/status.json", "application/json"))
    assert status.keys() >= json.loads((STORED / "out/status.json").read_text()).keys()
    assert (status["phase"], status["result"]["objective"]) == ("ended", objective)

    header, *rows = csv.reader(get("/history.csv", "text/csv").splitlines())
    assert header == ["seconds", "objective", "gap", "steps", "agents"]
    assert len(rows) > 1 and float(rows[-1][1]) == objective

    lines = get("/metrics", "text/plain").splitlines()
    metrics = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    assert float(metrics["wolfepack_objective"]) == objective
    assert float(metrics['wolfepack_result{status="max_steps"}']) == 1


def test_a_stored_run_resumes_and_its_formats_still_hold(tmp_path, start):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    problem, out, address = tmp_path / "problem.toml", tmp_path / "out", free_address()
    assert wolfepack("report", out).returncode == 0
    parties = [start("coordinator", problem, "--listen", address, "--out", tmp_path / "new")]
    for agent in (0, 1):
        parties.append(
            start("agent", problem, "--coordinator", address, "--id", agent, "--out", out)
        )
    assert [party.wait() for party in parties] == [1, 1, 1]
    assert all("resumes from step" in party.stderr for party in parties[1:])
    for name in ("result.json", "status.json"):
        old, new = (json.loads((f / name).read_text()) for f in (STORED / "out", tmp_path / "new"))
        assert old.keys() <= new.keys()
    assert old["run"] == new["run"]
    for name in ("answer.csv", "history.csv"):
        old, new = ((f / name).read_text().splitlines() for f in (STORED / "out", tmp_path / "new"))
        assert old[0] == new[0]

    table = np.loadtxt(STORED / "rows.csv", delimiter=",", skiprows=1)
    table -= table.mean(axis=0)
    optimum = np.linalg.lstsq(table[:, :2], table[:, 2])[1][0] / 2 / len(table)
    result = json.loads((out / "result.json").read_text())
    assert result["objective"] == pytest.approx(optimum, abs=result["gap"])


def test_keys_in_the_first_format(tmp_path):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    everyone = {"coordinator": zmq.curve_keypair()[0].decode(), "agent-0": public}
    (tmp_path / "public.json").write_text(json.dumps({"version": 1, "public": everyone}))
    (tmp_path / "secret.json").write_text(
        json.dumps({"version": 1, "party": "agent-0", "secret": secret})
    )
    keys = load_keys(tmp_path, None)
    assert (keys.agent, keys.secret, keys.public) == (0, secret, everyone)


def test_a_public_key_in_the_first_format(tmp_path):
    assert wolfepack("keys", tmp_path, "--party", "coordinator").returncode == 0
    public = zmq.curve_keypair()[0].decode()
    (tmp_path / "agent-0.pub").write_text(
        json.dumps({"version": 1, "party": "agent-0", "public": public})
    )
    assert wolfepack("keys", tmp_path, "--trust", *tmp_path.glob("*.pub")).returncode == 0
    assert load_keys(tmp_path / "coordinator", None).public["agent-0"] == public


def test_models_in_the_first_format():
    table, ratings = (wp.Model.load(STORED / name) for name in ("table.json", "ratings.json"))
    rows = {"dose": [4, -9], "ward": ["north", None]}
    scores = np.array([-1 + 0.5 * 4 + 2, -1 + 0.5 * 3 - 1])
    np.testing.assert_allclose(table.probability(rows), 1 / (1 + np.exp(-scores)))
    assert table.predict(rows).tolist() == ["ill", "well"]
    assert (table.kind, table.intercept, table.coefficients["dose"]) == ("logistic", -1, 0.5)
    assert (table.categories, table.certificate["gap"]) == ({"ward": ["north", "south"]}, 1e-9)
    assert ratings.predict({"film": ["Up"], "user": ["bo"]}).tolist() == [2 * 3 + 1 * 4]

    new = wp.fit([{"a": [1, 2], "y": [1, 3]}], radius=1, launcher="simulator").model
    assert json.loads(new._json()).keys() >= json.loads(table._json()).keys()
