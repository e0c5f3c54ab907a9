"""Writes site-0.csv to site-2.csv here: a made-up study of a drug at three hospitals.

The drug's true hazard ratio is 0.7. Each hospital has patients of its own kind, and its own hazard.
"""

import csv

import numpy as np

HOSPITALS = ((900, 62, 1.0), (600, 70, 1.4), (300, 58, 0.8))  # patients, mean age, hazard
STAGES = {"early": 1.0, "middle": 1.6, "advanced": 2.8}
DAYS = 730  # of follow-up, at most

random = np.random.default_rng(1)
for site, (patients, mean_age, level) in enumerate(HOSPITALS):
    age = random.normal(mean_age, 9, patients).round().astype(int)
    treated = random.integers(0, 2, patients)
    stage = random.choice(list(STAGES), patients, p=[0.5, 0.3, 0.2])
    hazard = level * 0.7**treated * 1.03 ** (age - 65) * [STAGES[name] for name in stage]
    death, last_seen = random.exponential(1500 / hazard), random.uniform(DAYS / 2, DAYS, patients)
    days, died = np.ceil(np.minimum(death, last_seen)).astype(int), 1 * (death <= last_seen)
    relapsed = 1 * (random.random(patients) < hazard / (4 + hazard))
    visits = random.poisson(hazard * days / 365)
    with open(f"site-{site}.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["treated", "age", "stage", "days", "died", "relapsed", "visits"])
        writer.writerows(zip(treated, age, stage, days, died, relapsed, visits, strict=True))
