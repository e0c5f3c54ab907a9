"""The CPU time and the memory that one agent takes to read synthetic files of two sizes."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from wolfepack.problems.config.file import load_problem
from wolfepack.problems.sites import agree

ROWS = (100_000, 1_000_000)
FEATURES = 20
BATCH = 10_000

REGRESSION = '[cost]\nkind = "least_squares"\ndata = "data"\n[set]\nkind = "l1"\nradius = 1\n'
RATINGS = '[cost]\nkind = "matrix_completion"\ndata = "data"\n[set]\nkind = "nuclear"\nradius = 1\n'


def write_csv(file, rows, random):
    file.write(",".join(f"x{index}" for index in range(FEATURES)).encode() + b",y\n")
    for _ in range(rows // BATCH):
        np.savetxt(file, random.normal(size=(BATCH, FEATURES + 1)), "%.6g", ",")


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
    f"CSV, {FEATURES} features": (write_csv, REGRESSION, (1, 8)),
    f"LIBSVM, {FEATURES} nonzeros a row": (write_libsvm, REGRESSION, (1,)),
    f".npz, {FEATURES} features": (write_npz, REGRESSION, (1,)),
    "Ratings as CSV": (write_ratings, RATINGS, (1,)),
    "Ratings as Matrix Market": (write_market, RATINGS, (1,)),
}


def peak_mebibytes():
    """The most memory that this program has held. Linux's `ru_maxrss` starts from the parent's."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def measure(path):
    """Print what it takes to go from the file to agent 0's cost."""
    problem = load_problem(path)
    memory, start = peak_mebibytes(), time.process_time()
    site = problem.site(0)
    site.task(agree([site.summary]))
    print(f"{time.process_time() - start:.2f} s, {peak_mebibytes() - memory:.0f} MiB")


def main():
    print(f"| File | Agents | {' | '.join(f'{rows:,} rows' for rows in ROWS)} |")
    print("| --- | --- |" + " --- |" * len(ROWS))
    for name, (write, text, shares) in CASES.items():
        figures = {agents: [] for agents in shares}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "problem.toml")
            for rows in ROWS:
                with Path(folder, "data").open("wb") as file:
                    write(file, rows, np.random.default_rng(0))
                for agents, found in figures.items():
                    path.write_text(f"{text}[swarm]\nagents = {agents}\n")
                    command = [sys.executable, __file__, path]
                    found.append(subprocess.check_output(command, text=True).strip())
        for agents, found in figures.items():
            print(f"| {name} | {agents} | {' | '.join(found)} |", flush=True)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if sys.argv[1:] else main()
