"""The ids of all sites' ratings together, from what each site says of its own."""

from collections import Counter
from collections.abc import Sequence

from ..common.arrays import Array, Shape
from ..common.errors import ProblemError
from ..common.limits import MATRIX_LIMIT, fits_as_factors
from ..common.text import folded, listed, look_alikes
from ..protocol.coordination.summaries import Axis, Ids, Layout


def ratings_layout(sites: Sequence[Ids], weights: Array, shape: Shape | None) -> Layout:
    """With every id that has at least `min_count` ratings over all sites. `shape` is the set's."""
    headed = [(agent, site.fields) for agent, site in enumerate(sites) if site.fields]
    for agent, fields in headed:
        lead, expected = headed[0]
        if list(map(folded, fields)) != list(map(folded, expected)):
            raise ProblemError(
                f"agent {lead} reads its ratings from {listed(expected)} but agent {agent} from "
                f"{listed(fields)}; name the columns with row, column and target in [cost]"
            )
    least = sites[0].min_count
    rows = _pool_axis([site.rows for site in sites], least, "row")
    columns = _pool_axis([site.columns for site in sites], least, "column")
    height, width = len(rows.ids), len(columns.ids)
    if not fits_as_factors((height, width)):
        raise ProblemError(
            f"the ratings span {height:,} × {width:,} entries, and the limit is "
            f"{MATRIX_LIMIT}; thin out rare ids with min_count in [cost]"
        )
    if shape not in (None, (height, width)):
        raise ProblemError(
            f"the ratings span {height} × {width} entries but the set has shape {shape}; "
            "leave the shape out of [set]"
        )
    ids = Ids(rows, columns, headed[0][1] if headed else (), least)
    return Layout(weights, (height, width), None, ids, _warnings(ids))


def _warnings(ids: Ids) -> tuple[str, ...]:
    """A warning for each side on which one id may have been written in two ways."""
    warnings = []
    for side, axis in (("row", ids.rows), ("column", ids.columns)):
        if alike := look_alikes(axis.ids, lambda i: i.removesuffix(".0").rstrip(".").lstrip("0")):
            warnings.append(
                f"the {side} ids {alike} look alike but were taken as different; if they are one, "
                "spell it in one way"
            )
    return tuple(warnings)


def _pool_axis(axes: Sequence[Axis], least: int, side: str) -> Axis:
    counts: Counter[str] = Counter()
    for axis in axes:
        counts.update(dict(zip(axis.ids, axis.counts, strict=True)))
    kept = sorted((name for name, count in counts.items() if count >= least), key=_numbers_first)
    if not kept:
        raise ProblemError(
            f"no {side} id has {least} ratings (the most is {max(counts.values(), default=0)}); "
            "lower min_count in [cost]"
        )
    return Axis(tuple(kept), tuple(counts[name] for name in kept))


def _numbers_first(name: str) -> tuple[bool, int, str, str]:
    digits = name.lstrip("0")
    return (False, len(digits), digits, name) if name.isdecimal() else (True, 0, name, name)
