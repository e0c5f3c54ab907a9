"""Solvers that are given all the data in one process. Their times leave out reading and set-up."""

import os
import time
import warnings

import numpy as np
from scipy.special import expit

import wolfepack as wp


def liblinear(rows, signs, radius, tol=1e-6):
    """Seconds to a gap of `tol`, given for free the penalty that matches the radius."""
    from sklearn.linear_model import LogisticRegression

    def gradient(x):
        return rows.T @ (-signs * expit(-signs * (rows @ x))) / len(signs)

    best = wp.solve([wp.Logistic(rows, signs)], wp.L1Ball(rows.shape[1], radius), tol=1e-9)
    penalty = np.abs(gradient(best.x)).max()
    for power in range(3, 13):  # The loosest setting of its own that is enough
        options = {"C": 1 / (penalty * len(signs)), "tol": 10.0**-power, "fit_intercept": False}
        model = LogisticRegression(l1_ratio=1, solver="liblinear", random_state=0, **options)
        began = time.perf_counter()
        x = model.set_params(max_iter=1000).fit(rows, signs).coef_.ravel()
        seconds, slopes = time.perf_counter() - began, gradient(x)
        if slopes @ x + np.abs(x).sum() * np.abs(slopes).max() <= tol * best.objective:
            return seconds
    raise SystemExit("liblinear did not reach the gap")


def aequilibrae(links, trips, zones, tol):
    """Seconds and iterations of biconjugate Frank-Wolfe on one core, to its own relative gap."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    names = ["a_node", "b_node", "capacity", "length", "time", "b", "power"]
    network = pd.DataFrame(links, columns=names).astype({"a_node": int, "b_node": int})
    network = network.assign(link_id=network.index + 1, direction=1)
    network["power"] = network["power"].clip(lower=1)  # It is 0 only where b is.
    demand, centroids = AequilibraeMatrix(), np.arange(1, zones + 1)
    demand.create_empty(zones=zones, matrix_names=["trips"], memory_only=True)
    demand.index[:], demand.matrices[:] = centroids, 0
    for origin, row in trips.items():
        for destination, count in row.items():
            demand.matrices[origin - 1, destination - 1, 0] = count
    demand.computational_view(["trips"])
    with warnings.catch_warnings(action="ignore"):
        graph = Graph()
        graph.network = network
        graph.prepare_graph(centroids)
        graph.set_graph("time")
        graph.set_blocked_centroid_flows(True)
        assignment = TrafficAssignment()
        assignment.set_classes([TrafficClass("cars", graph, demand)])
        assignment.set_vdf("BPR")
        assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
        assignment.set_capacity_field("capacity")
        assignment.set_time_field("time")
        assignment.set_algorithm("bfw")
        assignment.set_cores(1)
        assignment.max_iter, assignment.rgap_target = 5000, tol
        began = time.perf_counter()
        assignment.execute(log_specification=False)
    return time.perf_counter() - began, len(assignment.report())
