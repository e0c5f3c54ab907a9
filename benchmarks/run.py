"""Run the benchmarks, and print their tables in Markdown."""

import argparse
import importlib
import os
from pathlib import Path

# Each part, and its folder.
PARTS = {
    "real": "data",
    "growth": "data",
    "leaps": "swarms",
    "links": "swarms",
    "series": "swarms",
    "radius": "data",
    "estimates": "data",
    "reading": "data",
    "peer": "baselines",
    "tracking": "baselines",
    "overhead": "baselines",
    "oracles": "baselines",
    "scale": "swarms",
    "simulated": "swarms",
    "sharing": "allocations",
    "subgradient": "allocations",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="where plots go")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts).difference(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    # One BLAS thread a process, for both sides. This must come before NumPy is imported.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    # Some parts start scripts in their own folders, which import `common`.
    paths = str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        importlib.import_module(f"{PARTS[part]}.{part}").main(arguments.out, arguments.repeats)


if __name__ == "__main__":
    main()
