"""What a regression tells its user. Nobody sees the pooled rows, so each site checks its own.

Invariant: what is said of one site stays with that site's user.
"""

import numpy as np

from ..common.arrays import Array
from ..optim.costs.table import TableCost

FEWEST_ROWS = 8  # to say anything about
MUCH_WORSE, LITTLE = 2.5, 0.05
NO_EVENTS = "there are no events in any site's rows; check target and positive in [cost]"


def of_site(agent: int, note: str) -> str:
    return f"at agent {agent}, {note}"


def is_of_a_site(warning: str) -> bool:
    return warning.startswith("at agent ")


def no_intercept(loss: type[TableCost]) -> str:
    """For a model of centred columns, whose score at an average row is 0."""
    what = "probability" if loss.target == "classes" else "prediction"
    return (
        f"standardize without an intercept fixes the {what} for an average row at "
        f"{loss.inverse_link(np.zeros(1))[0]:g}, whatever the data say; set intercept = true"
    )


def odd_loss(cost: TableCost, x: Array, objective: float, least: float, share: float) -> list[str]:
    """`least` is the pooled mean of each row's least possible loss, and `share` the site's."""
    # Cox's loss grows with a site's size and its share of events, however good the fit is.
    if cost.rows < FEWEST_ROWS or share == 1 or cost.target == "events":
        return []
    own = cost(x)[0] - cost.floor
    others = (objective - least - share * own) / (1 - share)
    if own <= MUCH_WORSE * others or own <= 1e-12 * cost.target_moments()[1]:
        return []
    return [
        f"the model fits its rows far worse than the others' (a mean loss of {own:.3g} against "
        f"{max(others, 0):.3g}); check its units, codes and labels"
    ]


def radius_hint(
    radius: float, objective: float, constant: float, least: float, remedy: str
) -> list[str]:
    """`constant` is the loss of the best constant prediction."""
    if constant - objective >= LITTLE * (constant - least):
        return []
    return [f"at the radius {radius:g} the model is little or no better than a constant; {remedy}"]
