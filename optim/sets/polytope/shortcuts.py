"""What can be known of a polytope with no linear program, which takes a second on a large one."""

import numpy as np

from ...base import Array
from ..box import Box
from .polytope import Polytope


class Shortcuts:
    def __init__(self, polytope: Polytope) -> None:
        self.has_slack_at = polytope.constraints.has_slack_at
        # Where no row binds, a point is the best of the polytope only if it is the best of this.
        self.box = Box(polytope._box.lower, polytope._box.upper)
        nearest = self.box.project(np.zeros(polytope.shape))
        self.point: Array = nearest if self.has_slack_at(nearest) else polytope._inside
