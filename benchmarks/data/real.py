"""Public problems of real size in four processes, each beside a solver that has all the data."""

import json
import os
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.datasets import load_svmlight_file

from common import median_of, table
from data import pooled
from data.runs import HEADER, figures, middle_run, run

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("DATA") or ROOT.parent / "shared/data").resolve()
TRAFFIC = ROOT / "examples/traffic/traffic.py"
COUNTING = """\
import runpy

class Flows(runpy.run_path({traffic!r})["Flows"]):
    def lmo(self, direction):
        with open({log!r}, "a") as log:
            log.write(".")
        return super().lmo(direction)
"""


def beside(ran, name, seconds):
    return *figures(ran), f"{name}: {seconds:.3g} s", f"{ran.seconds / seconds:.2g}×"


def lasso(repeats, cost, rows, signs, radius):
    ran = middle_run(repeats, {"kind": "logistic", **cost}, {"kind": "l1", "radius": radius}, 1e-6)
    return beside(
        ran, "liblinear", median_of(repeats, lambda: pooled.liblinear(rows, signs, radius))
    )


def colon(repeats):
    cost = {"data": DATA / "colon.csv.gz", "target": "label", "standardize": True}
    read = np.genfromtxt(cost["data"], delimiter=",", names=True)
    rows = np.column_stack([read[name] for name in read.dtype.names if name != "label"])
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    return lasso(repeats, cost, rows, np.where(read["label"] > 0, 1, -1), 5)


def sofia(repeats):
    rows, labels = load_svmlight_file(path := DATA / "sofia_train.svm.gz")
    rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return lasso(repeats, {"data": path}, rows, np.where(labels > 0, 1, -1), 50)


def movielens(tol):
    cost = {"kind": "matrix_completion", "data": DATA / "movielens_small.csv.gz"}
    problem = cost, {"kind": "nuclear", "radius": 5000}, tol
    return beside(run(*problem), "one agent", run(*problem, agents=1).seconds)


def winnipeg():
    files, example = [DATA / f"Winnipeg_{part}.tntp" for part in ("net", "trips")], str(TRAFFIC)
    with tempfile.TemporaryDirectory() as folder:
        log, counting = Path(folder, "calls"), Path(folder, "counting.py")
        counting.write_text(COUNTING.format(traffic=example, log=str(log)))
        cost = {"kind": "python", "factory": f"{example}:delays", "data": files[0]}
        ran = run(cost, {"kind": "python", "factory": f"{counting}:Flows", "data": files}, 1e-5)
        calls = log.stat().st_size
    tntp = runpy.run_path(example)
    links, flows = tntp["read_links"](files[0]), tntp["Flows"](files)
    began = time.perf_counter()
    for _ in range(20):
        flows.lmo(links[:, 4])
    worth = ran.seconds / (time.perf_counter() - began) * 20
    zones = int(tntp["read_tntp"](files[0])[0]["NUMBER OF ZONES"])
    seconds, iterations = pooled.aequilibrae(links, tntp["read_trips"](files[1]), zones, 1e-5)
    name = f"Winnipeg, 1e-5 ({calls} oracle calls, in the time of {worth:.0f})"
    return name, *beside(ran, f"AequilibraE, {iterations} iterations", seconds)


def large(repeats):
    yield "Colon, 1e-6", *colon(repeats)
    yield "Sofia, 1e-6", *sofia(repeats)
    yield "MovieLens, 1e-3", *movielens(1e-3)
    yield "MovieLens, 1e-6", *movielens(1e-6)
    yield winnipeg()


def small():
    for case in json.loads((DATA / "references.json").read_text()):
        cost = {"kind": case["loss"], "data": DATA / case["file"]}
        feasible_set = {"kind": case["set"], "radius": case["radius"]}
        if case["optimum"] is None or case["set"] == "traffic_flows":
            continue
        if case["set"] == "polytope":
            cost = {"kind": "squared_distance", "center": 1}
            feasible_set = {"kind": "polytope", "file": DATA / case["file"]}
        elif case["file"].endswith(".csv"):
            cost["standardize"] = True
            cost |= {"target": "diagnosis", "drop": ["id"]} if "diagnosis" in case["notes"] else {}
        ran = run(cost, feasible_set, 1e-8)
        yield case["name"], *figures(ran), f"{abs(ran.objective / case['optimum'] - 1):.0e}"


def main(out, repeats):
    if not DATA.is_dir():
        print(f"\nThe public data sets are not in {DATA}; name their folder with DATA=")
        return
    table("Public problems, 4 agents", ["Problem", *HEADER, "Pooled", "Ratio"], large(repeats))
    if (DATA / "references.json").is_file():
        table("Small public problems, to 1e-8", ["Problem", *HEADER, "True error"], small())
