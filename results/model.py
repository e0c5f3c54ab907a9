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
    """A fitted model, with all that is needed to predict from it.

    Get one from `Result.model` or `Model.load`. Its `content` is that of a `model.json`, which
    `docs/reference/output.md` describes.

    Only a fit that converged with `set="none"` has `standard_errors`, `intervals`, `rows`,
    `deviance` and `summary`. On any other model they raise a `ProblemError` that says why.

    Attributes:
        kind: The kind of cost, such as `"logistic"`.
        coefficients: Each column's coefficient, in the data's own units. A category has one for
            each level, under a name such as `region=north`.
        intercept: The constant, or 0 if there is none.
        categories: The levels of each categorical column.
        positive: For `logistic`, the target's values that counted as positive.
        certificate: The `status`, `objective`, `gap`, `radius`, `agents` and `missing` of the run
            that made the model.

    Examples:
        >>> import wolfepack as wp
        >>> north = {"dose": [0, 1, 2], "response": [1.1, 2.9, 5.0]}
        >>> south = {"dose": [3, 4, 5], "response": [7.0, 8.9, 11.1]}
        >>> wp.fit([north, south], set="none", launcher="simulator").model.save("model.json")
        >>> model = wp.Model.load("model.json")
        >>> model.predict({"dose": [1.5, 10]}).round(3)
        array([ 4., 21.])
        >>> [round(end, 2) for end in model.intervals()["dose"]]
        [1.93, 2.07]
    """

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
        """Read a model from a file.

        Args:
            path: A `model.json`, or an output folder that has one.

        Returns:
            The model.

        Raises:
            ProblemError: The file cannot be read, is damaged, or is of a later version.
        """
        file = Path(path, "model.json") if os.path.isdir(path) else Path(path)
        with reading(file, "is not a model.json, or is damaged"):
            return cls(read_json(file, FORMAT))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, from which a program in any language can predict.

        Args:
            path: The file to write. One that exists is replaced.

        Raises:
            OSError: The file cannot be written.
        """
        write_atomically(Path(path), self._json().encode())

    def predict(self, rows: object, *, decimal: str | None = None) -> Any:
        """Predict the target of new rows.

        Columns are matched by name, and others are ignored. Rows without names must have the
        model's columns in order, or the layout of the files that it was fitted on. Rows need any
        `exposure` and `offset` of the fit. A model of ratings takes rows of two ids.

        An unseen category or id counts as the average one, with a warning. But if a private fit
        left out some rows' levels, an unseen level counts as those rows did.

        A missing value is filled in as in the fit if that had `missing="mean"`, and its row gets no
        prediction if that had `"drop"`. Otherwise it is an error, except that a row of empty cells
        in a text file or a workbook gets no prediction.

        Args:
            rows: A frame, a path, a dict of columns or of one row, a list of dicts, or an array.
            decimal: The decimal mark, `"."` or `","`, for rows that leave it unclear.

        Returns:
            An array with a prediction for each row. That is a label for `logistic`, the expected
            count for `poisson`, and for `cox` the hazard relative to a row of zeros at the same
            site.

        Raises:
            ProblemError: The rows cannot be read, or lack a column or a value that is needed.
        """
        return self._predictions(rows, decimal)["prediction"]

    def probability(self, rows: object, *, decimal: str | None = None) -> Array:
        """Give each new row's probability of the label in `positive`, for a `logistic` model.

        Args:
            rows: As in `predict`.
            decimal: As in `predict`.

        Returns:
            An array with a probability for each row.

        Raises:
            ProblemError: The model is of another kind, or the rows are bad.
        """
        if not self._inner.labels:
            raise ProblemError(f"a {self.kind} model gives no probability; use predict")
        return np.asarray(self._predictions(rows, decimal)["probability"])

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard error under each key of `coefficients`, and `"intercept"` if there is one.

        It is 0 for a baseline, infinite after separation, and NaN for a term with no estimate.
        """
        return self._estimates.standard_errors()

    def intervals(self, level: float = LEVEL) -> dict[str, tuple[float, float]]:
        """Give each coefficient's Wald confidence interval.

        Args:
            level: The confidence level, between 0 and 1; 0.95 by default.

        Returns:
            The two ends of each interval, under the keys of `standard_errors`. Take their
            exponentials for an odds, rate or hazard ratio.

        Raises:
            ProblemError: The model has no standard errors, or the level is bad.
        """
        return self._estimates.intervals(level)

    @property
    def rows(self) -> int:
        """How many rows were fitted, over all sites."""
        return self._estimates.inference.rows

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a perfect one.

        For `least_squares` it is the sum of the squared residuals, and for `cox` −2 times the log
        partial likelihood.
        """
        return self._estimates.inference.deviance

    def summary(self) -> str:
        """Return the table of estimates as text, with their intervals and p-values."""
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
