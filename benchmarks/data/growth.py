"""How time and memory grow when synthetic data grow tenfold."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.datasets import dump_svmlight_file

from common import table
from data import pooled
from data.runs import HEADER, figures, run


def words(folder, height, width):
    """Documents of 80 words each, common and rare, of which 100 decide the label."""
    chance = np.random.default_rng(0)
    columns = (width ** chance.random(80 * height)).astype(np.int32)
    columns[0] = width - 1
    places = np.arange(height, dtype=np.int32).repeat(80), columns
    rows, truth = csr_matrix((np.ones(80 * height), places)), np.zeros(width)
    truth[chance.choice(np.arange(20, 1000), 100, replace=False)] = chance.normal(size=100)
    signs = np.where(3 * rows @ truth + chance.logistic(size=height) > 0, 1, -1)
    dump_svmlight_file(rows, signs, str(path := folder / "words.svm"), zero_based=False)
    ran = run({"kind": "logistic", "data": path}, {"kind": "l1", "radius": 50}, 1e-6)
    return ran, f"{ran.seconds / pooled.liblinear(rows, signs, 50):.2g}×"


def ratings(folder, shape, count):
    """Stars from 1 to 5, of tastes that have rank 3."""
    chance = np.random.default_rng(0)
    users, films = (chance.normal(size=(side, 3)) for side in shape)
    rows, columns = np.divmod(chance.choice(shape[0] * shape[1], count, replace=False), shape[1])
    tastes = 3.5 + np.einsum("ij,ij->i", users[rows], films[columns]) / 2
    stars = (tastes + chance.normal(size=count) / 2).round().clip(1, 5)
    np.savetxt(path := folder / "stars.csv", np.c_[rows, columns, stars], "%d", ",")
    ball = {"kind": "nuclear", "radius": 4.2 * (shape[0] * shape[1]) ** 0.5}
    return run({"kind": "matrix_completion", "data": path}, ball, 1e-3), ""


def rows(folder):
    pairs = [
        (words, "Words, {:,} × {:,}, 1e-6", (1000, 50_000), (10_000, 500_000)),
        (ratings, "{1:,} ratings in {0}, 1e-3", ((943, 1682), 10**5), ((6040, 3706), 10**6)),
    ]
    for problem, name, *sizes in pairs:
        first = None
        for size in sizes:
            ran, pooled_ratio = problem(folder, *size)
            first = first or ran
            growth = f"{ran.seconds / first.seconds:.1f}×", f"{ran.memory / first.memory:.1f}×"
            yield name.format(*size), *figures(ran), *growth, pooled_ratio


def main(out, repeats):
    header = ["Problem", *HEADER, "Time grew", "Memory grew", "Against liblinear"]
    with tempfile.TemporaryDirectory() as folder:
        table("Ten times the data, 4 agents", header, rows(Path(folder)))
