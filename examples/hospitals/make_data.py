"""Writes site-0.csv to site-3.csv, as if four hospitals each held some of the patients.

The rows are the Wisconsin Diagnostic Breast Cancer data (W. H. Wolberg, W. N. Street and
O. L. Mangasarian, 1995), which scikit-learn ships. The hospitals are made up.
"""

import csv
from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer

SIZES = (250, 160, 110, 49)

data = load_breast_cancer()
# Larger tumours tend to go to the smaller, specialist sites, so no site is typical of the whole.
order = np.argsort(data.data[:, 0] + np.random.default_rng(0).normal(0, 4, len(data.data)))

for site, patients in enumerate(np.split(order, np.cumsum(SIZES)[:-1])):
    with Path(__file__).with_name(f"site-{site}.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["patient", *data.feature_names, "diagnosis"])
        writer.writerows([i, *data.data[i], data.target_names[data.target[i]]] for i in patients)
    malignant = np.mean(data.target_names[data.target[patients]] == "malignant")
    print(f"site-{site}.csv: {len(patients)} patients, {malignant:.0%} malignant")
