"""Writes site-0.csv to site-3.csv: made-up batches of four bakeries, and how well each rose.

The files are committed, so that `docker compose up` needs nothing but Docker.
"""

from pathlib import Path

import numpy as np

SIZES = (60, 45, 30, 15)
COLUMNS = ("yeast", "water", "salt", "sugar", "kneading", "proofing", "oven", "humidity")
EFFECTS = np.array([1.5, 0.6, -0.8, 0.0, 0.0, 1.1, 0.0, 0.0])

random = np.random.default_rng(0)
for site, batches in enumerate(SIZES):
    habits = random.normal(5, 0.7, len(COLUMNS))  # No bakery is typical of the whole.
    recipes = random.normal(habits, 1, (batches, len(COLUMNS)))
    rise = recipes @ EFFECTS + random.normal(0, 2, batches)
    path = Path(__file__).with_name(f"site-{site}.csv")
    header = ",".join([*COLUMNS, "rise"])
    np.savetxt(path, np.c_[recipes, rise], "%.2f", ",", header=header, comments="")
