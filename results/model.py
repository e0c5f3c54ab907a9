"""`wolfepack.Model`: a fitted model that stands alone, and `model.json`, which holds it."""

import json
import os
import warnings
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.files import read_json, reading, write_atomically
from ..common.text import quoted
from ..problems.config.costs import COSTS
from ..protocol.coordination.status import ResultRecord
from ..ratings.predicting import RatingsModel, ratings_content
from ..readers.source import Source
from ..tables.predicting import TableModel, table_content

FORMAT = 1


class Model:
    """Get one from `result.model` or `Model.load`. `docs/models.md` has every attribute."""

    def __init__(self, content: dict[str, Any]) -> None:
        self._content = content
        self.kind: str = content["kind"]
        self.certificate: dict[str, Any] = dict(content["certificate"])
        if not (self.kind in COSTS and (make := COSTS[self.kind].model)):
            raise ValueError(f"this release has no model of the kind {quoted(self.kind)}")
        self._inner: TableModel | RatingsModel = make(content)
        self.coefficients: dict[str, float] = dict(content.get("coefficients", {}))
        self.intercept: float = content.get("intercept", 0.0)
        self.categories: dict[str, list[str]] = dict(content.get("categories", {}))

    @classmethod
    def _of(cls, result: ResultRecord) -> Self | None:
        if (record := result.model) is None:
            return None
        keys = "status", "objective", "gap", "radius", "agents", "missing"
        is_table = record.coefficients is not None
        own = table_content(record) if is_table else ratings_content(result, record)
        certificate = {key: getattr(result, key) for key in keys}
        return cls({"version": FORMAT, "kind": record.kind, "certificate": certificate, **own})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """`path` is a `model.json`, or an output folder that has one."""
        file = Path(path, "model.json") if os.path.isdir(path) else Path(path)
        with reading(file, "is not a model.json, or is damaged"):
            return cls(read_json(file, FORMAT))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self._json().encode())

    def predict(self, rows: object) -> Any:
        """An array with a prediction for each row: a number, or for `logistic`, a label."""
        return self._predictions(rows)["prediction"]

    def probability(self, rows: object) -> Array:
        """For `logistic`, the probability of the positive label."""
        if not self._inner.labels:
            raise ProblemError(f"a {self.kind} model gives no probability; use predict")
        return np.asarray(self._predictions(rows)["probability"])

    def __repr__(self) -> str:
        return f"<Model: {self.kind}, {self.certificate.get('status')}>"

    def _json(self) -> str:
        indent = None if isinstance(self._inner, RatingsModel) else 1
        return json.dumps(self._content, indent=indent, default=np.ndarray.tolist) + "\n"

    def _predictions(self, rows: object) -> dict[str, Any]:
        if isinstance(rows, str | os.PathLike):
            rows = Source(Path(rows).absolute())
        scores, notes = self._inner.scores(rows)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return self._inner.predictions(scores)
