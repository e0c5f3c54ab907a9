"""Writes ratings.csv: synthetic ratings by 40 made-up viewers of 25 made-up films.

Each is 3 stars, plus a matrix of rank 2, plus noise, rounded to half a star. Two in five are kept.
"""

from pathlib import Path

import numpy as np

VIEWERS, FILMS = 40, 25

random = np.random.default_rng(0)
tastes = 0.7 * random.normal(size=(VIEWERS, 2)) @ random.normal(size=(2, FILMS))
stars = np.clip(np.round(2 * (3 + tastes + random.normal(0, 0.2, tastes.shape))) / 2, 0, 5)
seen = np.argwhere(random.random(stars.shape) < 0.4)

lines = [f"viewer-{viewer:02},film-{film:02},{stars[viewer, film]:g}" for viewer, film in seen]
heading = ["# Synthetic ratings, written by make_data.py", "viewer,film,stars"]
Path(__file__).with_name("ratings.csv").write_text("\n".join([*heading, *lines, ""]))
