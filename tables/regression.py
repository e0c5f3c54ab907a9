"""What `[cost]` says of a regression, and what follows from that for its coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..optim.costs.table import TableCost
from ..readers.grid.roles import Roles


@dataclass(frozen=True)
class Regression:
    kind: str
    loss: type[TableCost]
    arguments: dict[str, Any]
    roles: Roles
    standardize: bool
    intercept: bool
    intercept_bound: float | None
    positive: str | None
    errors: str = ""  # "model" or "robust", if there is no set
    baselines: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_stratified(self) -> bool:
        """Then each site has a level of its own, which takes the place of an intercept."""
        return self.loss.target == "events"

    @property
    def needs_events(self) -> bool:
        return self.is_stratified or (self.loss.target == "counts" and bool(self.errors))

    @property
    def centres(self) -> bool:
        return self.standardize or self.intercept or self.is_stratified

    @property
    def centres_target(self) -> bool:
        return {"mean": self.centres, "location": self.intercept}.get(self.loss.target, False)

    @property
    def has_extra_coordinate(self) -> bool:
        """Once all is centred, the best intercept of a mean is 0, unless a site can be lost.

        Its standard error needs a coordinate all the same.
        """
        return self.intercept and (self.loss.target != "mean" or bool(self.errors))
