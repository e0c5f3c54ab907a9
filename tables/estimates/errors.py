"""Standard errors at the end of Newton's method, and the terms that get none.

Invariant: a term has a standard error only if the rows determine it.
"""

from typing import get_args

import numpy as np

from ...common.arrays import Array
from ...protocol.coordination.status import Note
from .newton import Newton
from .records import Errors, Fit
from .terms import Terms

NOTES: tuple[Note, ...] = get_args(Note)


def standard_errors(
    terms: Terms, newton: Newton, fit: Fit, products: Array | None, is_scaled: bool
) -> Errors:
    """By the model, H⁻¹ / n; or with the mean `products` B of the rows' gradients, H⁻¹BH⁻¹ / n.

    If the model `is_scaled`, as least squares is, the residuals' variance is estimated too.
    """
    roots = terms.forms @ newton.curved.T
    weight = fit.totals.weight
    freedom = max(weight - len(newton.curved), 0.0) if is_scaled else 0.0
    if products is None:
        residual = 2 * fit.objective * weight / freedom if freedom else 1.0
        variances = residual * np.sum(roots**2, axis=1)
    else:
        variances = np.sum(roots @ (newton.curved @ products @ newton.curved.T) * roots, axis=1)
    basis, notes = newton.basis, np.zeros(len(roots), np.uint8)
    notes[:] = NOTES.index("too few rows" if is_scaled and freedom < 1e-6 else "")
    notes[basis.moved(newton.flat, terms.forms)] = NOTES.index("separation")
    notes[terms.confounded(basis)] = NOTES.index("not identified")
    for column in basis.aliases:
        notes[column] = NOTES.index("collinear" if terms.partners(basis, column) else "constant")
    notes[list(terms.held)] = NOTES.index("too few rows")
    notes[list(terms.baselines)] = NOTES.index("baseline")
    values = np.where(notes, 0.0, np.sqrt(variances.clip(0) / weight))
    return Errors(values, notes.tobytes(), freedom if products is None else 0.0)


def warnings_of(terms: Terms, newton: Newton, errors: Errors, is_stratified: bool) -> list[str]:
    def noted(note: Note) -> list[int]:
        return [term for term, code in enumerate(errors.notes) if NOTES[code] == note]

    found = list(terms.collinearity(newton.basis, "it was left out"))
    if names := terms.listed(noted("constant")):
        where = "among the rows at risk at any one site" if is_stratified else "in the rows"
        found.append(f"there is no variation in {names} {where}, and so no estimate")
    if names := terms.listed(noted("not identified")):
        found.append(
            f"not identified: {names} cannot be told apart from a level that was left out; "
            "merge levels, or drop one of the collinear columns"
        )
    if names := terms.listed(noted("separation")):
        found.append(separation(names) + ", or choose another baseline" * bool(terms.baselines))
    if set(noted("too few rows")) - set(terms.held):
        found.append("there are no more rows than coefficients, so there are no standard errors")
    return found


def separation(names: str) -> str:
    return (
        f"separation: no finite estimate exists for {names}, as some rows' outcomes are foretold "
        "exactly, such as in a group with no events; drop the column, or merge levels"
    )
