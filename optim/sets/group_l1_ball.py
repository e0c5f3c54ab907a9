from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.limits import MAX_VERTICES
from ...common.options import Options, plain
from ...common.text import folded, listed
from .base import SLACK, SetWithRadius, safely_scaled
from .simplex import onto_simplex


class GroupL1Ball(SetWithRadius):
    """The vectors with Σ ‖x[group]‖₂ ≤ radius: the group lasso, which sets whole groups to zero.

    Args:
        groups: Lists of indices from 0, or lists of names. Every coordinate must be in exactly one
            group. With names, x is in the order in which they are listed.
        radius: The size of the set, 0 or more.

    Attributes:
        names: The coordinates' names, or None if the groups list indices.

    Raises:
        ProblemError: Groups overlap, are empty or leave a coordinate out, or the radius is bad.
    """

    file_keys: ClassVar = {"groups": [[0, 2], [1], [3, 4]], "radius": 2}

    def __init__(self, groups: Iterable[Iterable[int | str]], radius: float = 1.0) -> None:
        self.groups = _as_groups(groups)
        members = [member for group in self.groups for member in group]
        super().__init__(len(members), radius)
        self.prefers_projection = len(self.groups) > MAX_VERTICES
        is_named = all(isinstance(member, str) for member in members)
        self.names = tuple(members) if is_named else None
        _require_each_once(list(map(folded, members)) if is_named else members, is_named)
        owners = np.repeat(np.arange(len(self.groups)), list(map(len, self.groups)))
        self._group_of = owners if is_named else owners[np.argsort(members)]

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        groups = keys.items("groups") or keys.missing("groups", "lists of column names or indices")
        return super().read_arguments(keys) | {"groups": groups}

    def lmo(self, direction: Array) -> Array:
        """Return a point v of the set that minimizes ⟨`direction`, v⟩.

        The whole radius goes to the group in which the direction is longest.
        """
        direction, _ = safely_scaled(direction)
        norms = self._norms(direction)
        if not norms[longest := norms.argmax()]:
            return np.zeros(self.shape)
        return np.where(self._group_of == longest, direction * (-self.radius / norms[longest]), 0.0)

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`.

        Each group keeps its direction, and their lengths are projected on the l1 ball.
        """
        scaled, scale = safely_scaled(point)
        norms = self._norms(scaled)
        if norms.sum() * scale <= self.radius:
            return np.array(point, dtype=np.float64)
        lengths = onto_simplex(norms * scale, self.radius)
        return np.asarray(scaled * (lengths / np.where(norms > 0, norms, 1.0))[self._group_of])

    def _holds(self, x: Array) -> bool:
        scaled, scale = safely_scaled(x)
        return float(self._norms(scaled).sum()) * scale <= self.radius * (1 + SLACK)

    def _norms(self, vector: Array) -> Array:
        return np.asarray(np.sqrt(np.bincount(self._group_of, vector * vector)))

    def __repr__(self) -> str:
        counts = f"{self.shape[0]} coordinates in {len(self.groups)} groups"
        return f"<GroupL1Ball of {counts}, radius {self.radius}>"


def _as_groups(groups: Any) -> list[list[Any]]:
    def is_list(value: object) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)

    given = list(groups) if is_list(groups) else []
    lists: Any = [plain(list(group)) if is_list(group) else [] for group in given]
    if not (lists and all(lists)):
        raise ProblemError("groups must be lists, none of them empty, such as [[0, 1], [2]]")
    return list(lists)


def _require_each_once(members: list[Any], is_named: bool) -> None:
    if not is_named and any(isinstance(m, bool) or not isinstance(m, Integral) for m in members):
        raise ProblemError("groups must hold whole numbers alone, or names alone")
    if repeated := [member for member, count in Counter(members).items() if count > 1]:
        raise ProblemError(f"groups may not overlap, but list {listed(repeated)} more than once")
    if not is_named and (absent := set(range(len(members))).difference(members)):
        raise ProblemError(
            f"coordinate {min(absent)} is in no group; list every coordinate, counted from 0"
        )
