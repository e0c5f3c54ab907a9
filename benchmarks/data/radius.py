"""Choosing the radius by cross-validation, against one solve. Both include start-up."""

import time

from sklearn import datasets

import wolfepack as wp
from common import median_of, table

TABLES = {
    "Breast cancer, 569 × 30": (datasets.load_breast_cancer, "logistic", {}),
    "The same, private": (datasets.load_breast_cancer, "logistic", {"private": True}),
    "Digits, odd or even, 1,797 × 64": (
        datasets.load_digits,
        "logistic",
        {"positive": [1, 3, 5, 7, 9]},
    ),
    "Diabetes, 442 × 10": (datasets.load_diabetes, "least_squares", {}),
}


def row(repeats, name, load, kind, keys):
    rows, results = load(as_frame=True).frame, []
    sites = [rows[site::4] for site in range(4)]

    def seconds(radius):
        began = time.perf_counter()
        results.append(wp.fit(sites, kind, radius=radius, standardize=True, intercept=True, **keys))
        assert results[-1].status == "converged"
        return time.perf_counter() - began

    auto, chosen = median_of(repeats, lambda: seconds("auto")), results[0]
    one = median_of(repeats, lambda: seconds(chosen.radius))
    return name, len(chosen.path), chosen.audits, f"{auto:.2g}", f"{one:.2g}", f"{auto / one:.2g}×"


def main(out, repeats):
    header = "Table", "Radii", "Audits", "Seconds", "One solve", "Ratio"
    table("Choosing the radius", header, (row(repeats, n, *case) for n, case in TABLES.items()))
