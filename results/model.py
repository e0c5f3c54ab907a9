"""`wolfepack.Model`: a fitted model that stands alone, and `model.json`, which holds it."""

import json
import os
import re
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.files import read_json, reading, write_atomically
from ..common.options import Options
from ..common.text import one_of, quoted
from ..problems.config.costs import COSTS
from ..protocol.coordination.status import ResultRecord
from ..ratings.predicting import RatingsModel, ratings_content
from ..readers.source import Source
from ..sites.cost_spec import read_hints
from ..tables.predicting import TableModel, table_content
from .estimates import LEVEL, EstimateTable
from .listing import text_table

FORMAT = 1
_DECIMAL_KEY = re.compile(r'decimal = "([.,])"( in \[cost\])?')


class NoStandardErrors(ProblemError, AttributeError):
    """As an AttributeError too, it lets `hasattr` ask whether a model has them."""


class Model:
    """Get one from `result.model` or `Model.load`. `docs/guides/models.md` has every attribute."""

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
        self.positive: list[str] = list(map(str, content.get("positive", ())))
        self._table = EstimateTable.read(content["inference"]) if "inference" in content else None

    @classmethod
    def _of(cls, result: ResultRecord) -> Self | None:
        if (record := result.model) is None:
            return None
        keys = "status", "objective", "gap", "radius", "agents", "missing"
        is_table = record.coefficients is not None
        own = table_content(record) if is_table else ratings_content(result, record)
        certificate = {key: getattr(result, key) for key in keys}
        own |= {"inference": asdict(result.inference)} if result.inference else {}
        return cls({"version": FORMAT, "kind": record.kind, "certificate": certificate, **own})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """`path` is a `model.json`, or an output folder that has one."""
        file = Path(path, "model.json") if os.path.isdir(path) else Path(path)
        with reading(file, "is not a model.json, or is damaged"):
            return cls(read_json(file, FORMAT))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), self._json().encode())

    def predict(self, rows: object, *, decimal: str | None = None) -> Any:
        """An array with a prediction for each row: a number, or for `logistic`, a label.

        `decimal` is the decimal mark, for rows that leave it unclear.
        """
        return self._predictions(rows, decimal)["prediction"]

    def probability(self, rows: object, *, decimal: str | None = None) -> Array:
        """For `logistic`, the probability of the label in `positive`."""
        if not self._inner.labels:
            raise ProblemError(f"a {self.kind} model gives no probability; use predict")
        return np.asarray(self._predictions(rows, decimal)["probability"])

    @property
    def standard_errors(self) -> dict[str, float]:
        """Those of `coefficients`, and of `"intercept"`. Only a fit without a set has any."""
        return self._estimates.standard_errors()

    def intervals(self, level: float = LEVEL) -> dict[str, tuple[float, float]]:
        """The two ends of each coefficient's confidence interval. `exp` gives those of a ratio."""
        return self._estimates.intervals(level)

    @property
    def rows(self) -> int:
        """How many were fitted, over all sites."""
        return self._estimates.inference.rows

    @property
    def deviance(self) -> float:
        return self._estimates.inference.deviance

    def summary(self) -> str:
        """The table of estimates, as the terminal shows it."""
        table = self._estimates
        return "\n".join([table.heading(), *text_table(table.cells(), indent=0)])

    @property
    def _estimates(self) -> EstimateTable:
        if self._table:
            return self._table
        if (status := self.certificate.get("status")) != "converged":
            raise NoStandardErrors(f"there are no standard errors, as the run ended as {status}")
        raise NoStandardErrors(
            "a constrained fit has no standard errors: its set may shrink the coefficients, and "
            "the usual formulas do not hold for those"
            + '; fit with set="none"'
            * ("errors" in COSTS[self.kind].keys)
        )

    def __repr__(self) -> str:
        event = f", the probability of {one_of(self.positive)}" if self.positive else ""
        return f"<Model: {self.kind}, {self.certificate.get('status')}{event}>"

    def _json(self) -> str:
        indent = None if isinstance(self._inner, RatingsModel) else 1
        return json.dumps(self._content, indent=indent, default=np.ndarray.tolist) + "\n"

    def _predictions(self, rows: object, decimal: str | None) -> dict[str, Any]:
        scores, notes = self._scores(rows, decimal, 'decimal="{}"')
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return self._inner.predictions(scores)

    def _scores(self, rows: object, decimal: str | None, option: str) -> tuple[Array, list[str]]:
        """`option` is how the caller gives a decimal mark, as there is no `[cost]` here."""
        hints = read_hints(Options({"decimal": decimal}))
        if isinstance(rows, str | os.PathLike):
            rows = Source(Path(rows).absolute(), hints, keeps_blank_rows=True)
        try:
            return self._inner.scores(rows, hints.decimal)
        except ProblemError as error:
            advice = _DECIMAL_KEY.sub(lambda key: option.format(key[1]), str(error))
            raise ProblemError(advice) from None
