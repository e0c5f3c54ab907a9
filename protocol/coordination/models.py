"""A fitted model as it is sent, and the path of radii from which it was chosen."""

from dataclasses import dataclass

from ...common.arrays import Array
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
