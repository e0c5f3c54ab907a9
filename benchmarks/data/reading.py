"""The time and memory that an agent takes to read a file, beside the usual reader's time."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import mmread
from sklearn.datasets import load_svmlight_file

from common import table
from wolfepack.problems.config.file import load_problem
from wolfepack.problems.layout import agree

ROWS = 300_000
FEATURES = 20
BATCH = 10_000

REGRESSION = '[cost]\nkind = "least_squares"\ndata = "data"\n[set]\nkind = "l1"\nradius = 1\n'
RATINGS = '[cost]\nkind = "matrix_completion"\ndata = "data"\n[set]\nkind = "nuclear"\nradius = 1\n'


def write_csv(file, rows, random):
    file.write(",".join(f"x{index}" for index in range(FEATURES)).encode() + b",y\n")
    for _ in range(rows // BATCH):
        np.savetxt(file, random.normal(size=(BATCH, FEATURES + 1)), "%.6g", ",")


def write_mixed(file, rows, random):
    frame = pd.DataFrame(random.normal(size=(rows, FEATURES + 1)).round(5)).add_prefix("x")
    frame["x0"] = random.choice(["north", "south", "east"], rows)
    frame["x1"] = frame["x1"] > 0
    frame.to_csv(file, index=False)


def write_libsvm(file, rows, random):
    for _ in range(rows // BATCH):
        cells = random.normal(size=(BATCH, 2 * FEATURES + 1))
        cells[:, 1::2] = random.integers(1, 500, (BATCH, FEATURES)).cumsum(axis=1)
        np.savetxt(file, cells, "%.6g" + " %d:%.6g" * FEATURES)


def write_ratings(file, rows, random):
    for _ in range(rows // BATCH):
        np.savetxt(file, random.integers(0, (6000, 4000, 6), (BATCH, 3)), "u%d,m%d,%d")


def write_market(file, rows, random):
    file.write(f"%%MatrixMarket matrix coordinate real general\n6000 4000 {rows}\n".encode())
    for places in random.choice(6000 * 4000, (rows // BATCH, BATCH), replace=False):
        entries = [places // 4000 + 1, places % 4000 + 1, random.normal(size=BATCH)]
        np.savetxt(file, np.column_stack(entries), "%d %d %.6g")


def write_npz(file, rows, random):
    np.savez(file, A=random.normal(size=(rows, FEATURES)), b=random.normal(size=rows))


CASES = {
    "CSV": (write_csv, REGRESSION, pd.read_csv),
    "CSV with a category and a boolean": (write_mixed, REGRESSION, pd.read_csv),
    "LIBSVM": (write_libsvm, REGRESSION, load_svmlight_file),
    ".npz": (write_npz, REGRESSION, lambda path: dict(np.load(path))),
    "Ratings as CSV": (write_ratings, RATINGS, pd.read_csv),
    "Ratings as Matrix Market": (write_market, RATINGS, mmread),
}


def peak_mebibytes():
    """The most memory that this program has held. Linux's `ru_maxrss` starts from the parent's."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def measure(name, path, whose):
    """Print the CPU time that reading takes, and the memory from the file to the cost."""
    problem = load_problem(Path(path))
    memory, start = peak_mebibytes(), time.process_time()
    site = problem.site(0) if whose == "ours" else CASES[name][2](str(problem.files(0)[0]))
    seconds = time.process_time() - start
    if whose == "ours":
        site.task(agree([site.summary]))
    print(seconds, peak_mebibytes() - memory)


def row(repeats, name, write, text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "problem.toml")).write_text(f"{text}[swarm]\nagents = 1\n")
        with Path(folder, "data").open("wb") as file:
            write(file, ROWS, np.random.default_rng(0))
        commands = [[sys.executable, __file__, name, path, whose] for whose in ("ours", "theirs")]
        runs = [[subprocess.check_output(c).split() for c in commands] for _ in range(repeats)]
    (ours, memory), (usual, _) = np.median(np.array(runs, float), axis=0)
    return name, f"{ours:.2f} s", f"{memory:.0f} MiB", f"{usual:.2f} s", f"{ours / usual:.2g}×"


def main(out, repeats):
    header = "File", "Wolfepack", "Memory", "The usual reader", "Ratio"
    rows = (row(repeats, name, *case[:2]) for name, case in CASES.items())
    table(f"Reading {ROWS:,} rows", header, rows)


if __name__ == "__main__":
    measure(*sys.argv[1:])
