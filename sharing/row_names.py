"""Which rows of an agent's program give its use of the resources.

A row has a resource's name, but for what the library that wrote the file did to it:

| Writer | The row of `feeder[3]`                | If it has two sides                |
| PuLP   | `feeder_3_`                           |                                    |
| Pyomo  | `c_u_feeder(3)_`, or `c_l_` or `c_e_` | `r_l_feeder(3)_`, `r_u_feeder(3)_` |
| HiGHS  | in an MPS file, with `_` for a space  | `…lo` and `…up`, in an LP file     |
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from ..common.errors import ProblemError
from ..common.text import folded, listed, quoted
from ..optim.names import Names

_PYOMO = re.compile(r"(?:c_[ule]|r_[lu])_(.+)_")
# What Pyomo and HiGHS call every row of a file that they write without the model's names.
_NUMBERED = re.compile(r"(?:c_[ule]|r_[lu])_x\d+_|c_e_ONE_VAR_CONSTANT|(?:r|con)\d+(?:lo|up)?")
_UNNAMED_IN_PULP = re.compile(r"_C\d+|_dummy")
_REPLACED = re.compile(r"[\W_\x80-\xff]")  # by one writer or another, with an underscore
_WORDS, _DIGITS = re.compile(r"[^\W_\x80-\xff]+"), re.compile(r"\d+")
_SHORTEST_TO_MISSPELL = 4


def rows_by_resource(rows: Names, resources: Names) -> dict[int, list[int]]:
    """For each resource that is mentioned, its one row, or the two halves of a ranged one."""
    by_gist: dict[str, list[int]] = defaultdict(list)
    for resource, name in enumerate(resources):
        by_gist[_gist(name)].append(resource)
    names, found = _undecorated(rows, set(resources)), defaultdict(list)
    for row, name in enumerate(names):
        if candidates := by_gist.get(_gist(name)):
            found[_closest(rows[row], name, {i: resources[i] for i in candidates})].append(row)
    for resource, own in found.items():
        if len({names[row] for row in own}) > 1:
            raise ambiguous_rows([rows[row] for row in own], resources[resource])
    return found


def require_named(rows: Collection[str]) -> None:
    """For the rows of a file that mentions no resource."""
    if rows and all(map(_NUMBERED.fullmatch, rows)):
        raise ProblemError(
            "its rows are only numbered, so none has a resource's name; give Pyomo "
            'io_options={"symbolic_solver_labels": True}, or have HiGHS write an MPS file, '
            "since it drops every name from an LP file if one has a space, a [ or a -"
        )


def ambiguous_rows(rows: Iterable[str], resource: str) -> ProblemError:
    return ProblemError(
        f"the rows {listed(rows)} each have the name of the resource {quoted(resource)}; "
        "rename all but the one that gives its use"
    )


def near_misses(rows: Names, resources: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pairs of a row and a resource whose names differ only in numbers, a letter or a word."""
    whole = {_stem(name): name for name in resources}
    known = {form: name for stem, name in whole.items() for form in _misspellings(stem)}
    # Most of a large program's rows differ only in their numbers, and one of each kind will do.
    kinds = tuple({_DIGITS.sub("", row): row for row in rows if known}.values())
    for row, stem in zip(kinds, map(_stem, _undecorated(kinds, ())), strict=True):
        shorter = stem.partition("_")[2], stem.rpartition("_")[0]
        alike = [whole.get(form) for form in shorter if form]
        alike += [known.get(form) for form in _misspellings(stem)]
        if resource := next(filter(None, alike), None):
            yield row, resource


def _undecorated(rows: Names, resources: Collection[str]) -> list[str]:
    present = set(rows)

    def bare(row: str) -> str:
        if row in resources:
            return row
        if row.endswith(("lo", "up")) and {f"{row[:-2]}lo", f"{row[:-2]}up"} <= present:
            row = row[:-2]
        return decorated[1] if (decorated := _PYOMO.fullmatch(row)) else row

    return list(map(bare, rows))


def _closest(row: str, name: str, candidates: dict[int, str]) -> int:
    """Of resources with the gist of a row's bare `name`, the one that is spelled most like it."""
    for form in str, _blunted, _gist:
        if alike := [i for i, resource in candidates.items() if form(resource) == form(name)]:
            break
    if len(alike) > 1:
        raise ProblemError(
            f"row {quoted(row)} may mean any of the resources {listed(candidates.values())}; "
            "give them names that differ in more than punctuation"
        )
    return alike[0]


def _blunted(name: str) -> str:
    return _REPLACED.sub("_", name)


def _gist(name: str) -> str:
    """Its words and numbers. Pyomo puts quotes around some, which become more underscores."""
    if _UNNAMED_IN_PULP.fullmatch(name):
        return name
    return "_".join(_WORDS.findall(name)).casefold() or folded(name)


def _stem(name: str) -> str:
    return "_".join(re.findall(r"[^\d_]+", _gist(name)))


def _misspellings(stem: str) -> list[str]:
    """Two stems that share one of these differ by a letter that is added, changed or moved."""
    places = range(len(stem)) if len(stem) >= _SHORTEST_TO_MISSPELL else ()
    return [stem, *(stem[:place] + stem[place + 1 :] for place in places)]
