"""A fitted model as it is sent, and the path of radii from which it was chosen."""

from dataclasses import astuple, dataclass

import numpy as np

from ..optim.base import Array
from .summaries import Feature


@dataclass(frozen=True)
class ModelRecord:
    """In the data's own units. For ratings it has only the `kind`, and the two ids as `names`."""

    kind: str
    form: str = ""  # as in `Columns`, of the table as it is written
    target: str = ""
    names: tuple[str, ...] = ()  # of the coefficients
    coefficients: Array | None = None
    intercept: float = 0.0
    features: tuple[Feature, ...] = ()
    means: Array | None = None  # of the coded columns
    missing: str = "refuse"
    na: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by column, with "" for any
    labels: tuple[str, ...] = ()  # negative and positive, as they are predicted
    positives: tuple[str, ...] = ()
    places: tuple[int, ...] = ()  # of unnamed features in a file, and then that file's width
    unnamed: tuple[str, ...] = ()  # the categories in which rows were fitted without a level


@dataclass(frozen=True)
class PathPoint:
    """One radius, with the mean loss on held-out rows, and their accuracy or R²."""

    radius: float
    loss: float
    score: float


@dataclass(frozen=True, order=True)
class Selection:
    """The radius that cross-validation chose. `points` has three doubles for each that it tried."""

    radius: float
    points: bytes

    def __post_init__(self) -> None:
        is_path = len(self.points) % 24 == 0 and np.isfinite(np.frombuffer(self.points)).all()
        if self.radius < 0 or not is_path:
            raise ValueError("expected a radius, and three numbers for each point of the path")

    @classmethod
    def of(cls, radius: float, path: list[PathPoint]) -> "Selection":
        return cls(radius, np.array(list(map(astuple, path)), "<f8").tobytes())

    @property
    def path(self) -> tuple[PathPoint, ...]:
        rows = np.frombuffer(self.points, "<f8").reshape(-1, 3).tolist()
        return tuple(PathPoint(*row) for row in rows)
