"""Sizes beyond which input is refused, or a cheaper form is used."""

MAX_AGENTS = 10_000
MAX_DIMENSION = 50_000_000
MAX_FULL_CURVATURE = 160
MAX_VERTICES = 300  # that `sliding` keeps
