"""The table that a study publishes: each estimate with its interval, as text, CSV and JSON."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from statistics import NormalDist
from typing import Any, NamedTuple, Self

from ..common.errors import ProblemError
from ..common.options import as_number
from ..common.text import one_line
from ..protocol.codec import decode_as, encode
from ..protocol.coordination.status import Inference, Term
from .csv_text import csv_of

LEVEL = 0.95
ERRORS = {"model": "standard errors by the model", "robust": "robust standard errors (HC0)"}


class Row(NamedTuple):
    """A term that has no estimate has only its name and its note."""

    name: str
    coefficient: float | None = None
    error: float | None = None
    effect: float | None = None  # the ratio, or else the coefficient again
    low: float | None = None  # of the effect
    high: float | None = None
    p: float | None = None
    note: str = ""


@dataclass(frozen=True)
class EstimateTable:
    inference: Inference

    @classmethod
    def read(cls, saved: Mapping[str, Any]) -> Self:
        """From `model.json`. Raises one of Python's usual errors if that is damaged."""
        terms = tuple(Term(**term) for term in saved["terms"])
        known = Inference(*(saved[field.name] for field in fields(Inference)))
        return cls(decode_as(Inference, encode(replace(known, terms=terms))))

    @property
    def has_ratios(self) -> bool:
        return self.inference.effect != "coefficient"

    def standard_errors(self) -> dict[str, float]:
        """0 for a baseline, infinite after separation, and NaN for a term that was left out."""
        special = {"baseline": 0.0, "separation": math.inf}
        terms = self.inference.terms
        return {t.name: special.get(t.note, math.nan) if t.note else t.error for t in terms}

    def intervals(self, level: float) -> dict[str, tuple[float, float]]:
        """Wald's, for the coefficients."""
        if (level := as_number(level, "level")) >= 1:
            raise ProblemError(f"level must be between 0 and 1, such as 0.95, not {level:g}")
        width, errors = -self._quantile((1 - level) / 2), self.standard_errors()
        return {
            term.name: (term.estimate - width * error, term.estimate + width * error)
            for term, error in zip(self.inference.terms, errors.values(), strict=True)
        }

    def rows(self) -> list[Row]:
        intervals = self.intervals(LEVEL)
        return [self._row(term, *intervals[term.name]) for term in self.inference.terms]

    def heading(self) -> str:
        known = self.inference
        facts = [f"{known.rows:,} rows"]
        if not math.isclose(known.weight, known.rows, rel_tol=1e-7):
            facts[0] += f" that count as {known.weight:,.10g}"
        if known.events is not None:
            facts.append(f"{known.events:,.7g} events")
        return f"{', '.join(facts)}, deviance {known.deviance:,.7g}; {ERRORS[known.errors]}"

    def cells(self) -> list[tuple[str, ...]]:
        """For people to read, with the columns' titles first."""
        titles = "term", self.inference.effect, f"{LEVEL:.0%} interval", "p", "coefficient", "SE"
        lines: list[tuple[str, ...]] = [titles]
        for row in self.rows():
            effect, low, high, coefficient, error = map(
                _digits, (row.effect, row.low, row.high, row.coefficient, row.error)
            )
            name = one_line(row.name)
            if row.p is None:
                lines.append((name, effect or "none", f"({row.note})", "", coefficient, ""))
            else:
                p = "<0.001" if row.p < 0.001 else f"{row.p:.3f}"
                lines.append((name, effect, f"{low} to {high}", p, coefficient, error))
        return lines if self.has_ratios else [(*line[:4], line[5]) for line in lines]

    def csv(self) -> Iterator[str]:
        effect = self.inference.effect.replace(" ", "_") if self.has_ratios else "estimate"
        titles = "term", "coefficient", "standard_error", effect, "low_95", "high_95", "p", "note"
        return csv_of(titles, self.rows())

    def summary(self) -> dict[str, Any]:
        """For the page, which draws each term's interval beside its cells."""
        scale = [[row.effect, row.low, row.high] for row in self.rows()]
        finite = [[x if x is not None and math.isfinite(x) else None for x in xs] for xs in scale]
        drawn = finite[: len(finite) - self.inference.has_intercept]
        shown = {"heading": self.heading(), "cells": self.cells()}
        return shown | {"has_ratios": self.has_ratios, "intervals": drawn}

    def _row(self, term: Term, low: float, high: float) -> Row:
        effect, low, high = (_exp(x) if self.has_ratios else x for x in (term.estimate, low, high))
        if term.note == "baseline":
            return Row(term.name, 0.0, effect=effect, note=term.note)
        if term.note:
            return Row(term.name, note=term.note)
        p = 2 * self._tail(abs(term.estimate) / term.error) if term.error else None
        note = "" if term.error else "exact fit"
        return Row(term.name, term.estimate, term.error, effect, low, high, p, note)

    def _quantile(self, share: float) -> float:
        if not (freedom := self.inference.freedom):
            return NormalDist().inv_cdf(share)
        from scipy.special import stdtrit

        return float(stdtrit(freedom, share))

    def _tail(self, distance: float) -> float:
        if not (freedom := self.inference.freedom):
            return math.erfc(distance / math.sqrt(2)) / 2
        from scipy.special import stdtr

        return float(stdtr(freedom, -distance))


def _exp(number: float) -> float:
    return math.inf if number > 709 else math.exp(number)


def _digits(number: float | None) -> str:
    return "" if number is None else f"{number:z#.4g}".removesuffix(".")
