"""Making a table of a grid's cells: numbers, booleans, categories, labels and missing values.

Invariant: the words of a column become levels, which other parties will see, only if they repeat
as categories do, or if the user has said that they are. In a private swarm, a column's type does
not say so, and a header that may be a row is refused.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, Indices
from ...common.text import folded, listed, look_alikes, quoted
from ...protocol.coordination.summaries import NAMED, NUMBERED, Columns, Feature
from ..table import Table
from .cells import Cells, Grid, Heading
from .codes import code_of, is_date, may_be_rounded
from .extras import read_extras
from .numerals import MISSING, are_booleans, decimal_marks, label_of
from .reading import Reading, read_all, refuse_missing
from .roles import OTHER_TARGET, WORDS, Roles
from .secrecy import FEW_LEVELS, MOST_FOUND_LEVELS, PERSONAL, is_a_row, is_identifier

MOST_LEVELS = 1000
_STRAY = "list it under na; or list the column under categorical or drop in [cost]"
_SHARE = (
    "list it under drop in [cost], or under categorical if its values may be shared with the "
    "other parties"
)
_NAME_THE_EVENT = "list what marks an event under positive in [cost]"
_PADDED = re.compile(r"\s*0\d+\s*")


def read_columns(grid: Grid, roles: Roles) -> Table:
    index = [] if roles.features else grid.index_columns()
    index = [j for j in index if j in roles.kept(grid)]
    roles = replace(roles, drop=(*roles.drop, *(column + 1 for column in index)))
    features, target = roles.split(grid)
    names = grid.names_of([*features, target])
    weight = [] if roles.weight is None else [grid.find(roles.weight)]
    extras = {key: grid.find(column) for key, column in roles.extras.items()}
    allowed = {grid.find(column) for column in roles.categorical}
    typed = [j for j in (*features, *[target] * roles.classes) if grid.type_of(j).is_category]
    declared = allowed.union(typed)
    codes = [j for j in features if j in declared] + [target] * roles.has_coded_target
    cells = grid.coded_cells(used := [*features, target, *extras.values(), *weight], codes)
    special = declared | {*used[len(features) :]}
    readings = read_all(grid, cells, used, _with_typed_words(typed, roles), special)
    titles = [*map(grid.title, index), *(f"the index {quoted(name)}" for name in grid.left_out)]
    notes = [f"{title} only names the rows, so it was left out" for title in titles]
    _require_header(grid, used, readings, roles)
    kept = _rows_to_keep(readings, roles, len(features), notes)

    weights = _weights(readings.pop(len(used) - 1), kept) if weight else None
    by_key = {key: readings.pop(place) for place, key in enumerate(extras, len(features) + 1)}
    numbers_of_extras = read_extras(by_key, kept, roles.counts)
    values, labels, spellings = _targets(readings.pop(len(features)), roles, kept)
    matrix = cells.numbers[kept, : len(features)]
    kinds, is_secret = [Feature("number")] * len(features), [False] * len(features)
    for place, reading in readings.items():
        is_declared = reading.column in declared
        matrix[:, place], kinds[place] = _feature(reading, is_declared, kept, weights)
        may_be_secret = roles.min_count and reading.column not in allowed
        if may_be_secret and _is_identifier(reading, kinds[place].levels, matrix[:, place]):
            is_secret[place] = True
            notes.append(f"{reading.title} looks like names or ids, so it was left out; {_SHARE}")
        else:
            notes += _remarks(reading, kinds[place], roles)
    numbers = [j for j, kind in zip(features, kinds, strict=True) if kind.kind == "number"]
    notes += _padded_numbers(grid, numbers, roles)
    form, target_name = (NAMED, names[-1]) if names else (NUMBERED, "")
    columns = Columns(form, 1, len(features), names[:-1], target_name, labels)
    found = () if set(kinds) == {Feature("number")} else tuple(kinds)
    warnings = (*grid.warnings, *(str(grid.error(note)) for note in notes))
    added = {key: extras[key] for key in ("exposure", "offset") if key in extras}
    places = () if names else (*features, *added.values(), grid.width)
    absent = tuple(roles.absent(grid))
    table = Table(matrix, values, columns, warnings, found, weights, spellings, places, absent)
    titled = tuple((key, grid.names[j] if names else key) for key, j in added.items())
    table = replace(table, extras=numbers_of_extras, added=titled)
    order = grid.type_of(target).order if roles.classes and not roles.positives else ()
    secrets = tuple(is_secret) if any(is_secret) else ()
    return replace(table, is_secret=secrets, order=tuple(map(label_of, order)))


def read_target(
    heading: Heading, cells: Cells, roles: Roles
) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
    """For a file whose features need no reading: `cells` has its targets alone."""
    reading = Reading.of(heading, cells, 0, 0, by_majority=roles.min_count > 1)
    refuse_missing([reading], "remove the row")
    return _targets(reading, roles, slice(None))


def _with_typed_words(typed: Sequence[int], roles: Roles) -> Roles:
    """In the `typed` columns, a word such as NA is a level, unless the user lists it under na."""
    words = tuple(WORDS.difference(roles.na.get(None, ())))
    not_na = dict(roles.not_na)
    for column in typed:
        not_na[column + 1] = (*not_na.get(column + 1, ()), *words)
    return replace(roles, not_na=not_na)


def _remarks(reading: Reading, kind: Feature, roles: Roles) -> Iterator[str]:
    """The guesses about a category. An output folder holds no rare level of a private swarm."""

    def shown(texts: str) -> str:
        return "some texts" if roles.min_count else texts

    if alike := look_alikes(kind.levels, lambda text: text.rstrip(".,;:\0")):
        alike = "texts that look alike" if roles.min_count else alike
        yield f"in {reading.title}, {alike} count as different levels"
    if rounded := [level for level in kind.levels if may_be_rounded(level)]:
        yield (
            f"in {reading.title}, {shown(listed(rounded, 3))} may be long codes that lost digits "
            "as numbers, and so were merged; save the column as text"
        )
    is_boolean = kind.kind == "text" and are_booleans(list(map(label_of, kind.levels)))
    if reading.merged and not is_boolean:
        yield (
            f"in {reading.title}, {shown(listed(reading.merged))} differ only in case, so they "
            "were merged; rename those that are different levels"
        )
    if roles.missing != "refuse" and reading.grid.type_of(reading.column).is_category:
        own, usual = roles.gaps(reading.grid)
        if words := [
            text for text in kind.levels if folded(text) in own.get(reading.column, usual)
        ]:
            yield (
                f"{reading.title} has a categorical type, so it keeps {shown(listed(words))} as "
                "levels; list under na in [cost] any that mean a missing value"
            )


def _padded_numbers(grid: Grid, columns: Sequence[int], roles: Roles) -> Iterator[str]:
    for column in columns:
        if code := next(filter(_PADDED.fullmatch, grid.sample(column)), None):
            example = "" if roles.min_count else f", as in {quoted(code.strip())}"
            yield (
                f"{grid.title(column)} was read as numbers, though it has leading zeros{example}; "
                "if it holds codes, list it under categorical in [cost]"
            )


def _rows_to_keep(
    readings: dict[int, Reading], roles: Roles, features: int, notes: list[str]
) -> Indices | slice:
    if roles.missing == "refuse":
        choices = 'set missing = "drop" or "mean" in [cost], or drop the column'
        refuse_missing(readings.values(), f"{choices}; list under not_na a text that is a value")
    needed = [r for place, r in readings.items() if roles.missing == "drop" or place >= features]
    lacks = np.any([np.isnan(reading.values) for reading in needed], axis=0)
    if lacks.all():
        refuse_missing(needed, 'drop such columns, or set missing = "mean": no row is whole')
    if not lacks.any():
        return slice(None)
    needs = ", the ".join(["target", *roles.extras])
    what = "a value" if roles.missing == "drop" else f"the {needs} or the weight"
    notes.append(f"{lacks.sum():,} of {len(lacks):,} rows lack {what}, and were left out")
    return np.flatnonzero(~lacks)


def _weights(reading: Reading, kept: Indices | slice) -> Array:
    weights = reading.as_numbers("name another weight in [cost]")
    if (weights < 0).any():
        raise reading.error("; a weight cannot be negative", int(np.argmax(weights < 0)))
    if not 1e-12 < weights[kept].sum() < 1e15:
        where = reading.title
        raise reading.grid.error(f"the weights in {where} must add up to between 1e-12 and 1e15")
    return np.ascontiguousarray(weights[kept])


def _targets(
    reading: Reading, roles: Roles, kept: Indices | slice
) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
    """The targets; and for classes, the labels in the order in which they are met, twice over."""
    rows = np.arange(len(reading.values))[kept]
    if roles.positives:
        reading.name_levels()
        compared = code_of if roles.has_coded_target else label_of
        is_positive = [compared(level) in roles.positives for level in reading.levels]
        reading.values = reading.decoded(is_positive)
        reading.levels = ("0", "1")
    if not roles.classes:
        values = reading.as_numbers(_NAME_THE_EVENT if roles.events else OTHER_TARGET)
        if roles.events and len(odd := rows[~np.isin(values[kept], (0, 1))]):
            raise reading.error(
                f", but an event is 1 and none is 0; {_NAME_THE_EVENT}", int(odd[0])
            )
        if roles.counts and len(negative := rows[values[kept] < 0]):
            raise reading.error("; this cost needs counts, so correct it", int(negative[0]))
        return np.ascontiguousarray(values[kept]), (), ()
    reading.name_levels()
    codes = reading.values[kept].astype(np.intp)
    met = codes[np.sort(np.unique(codes, return_index=True)[1])]
    if len(met) > 2:
        usual = met[np.sort(np.argsort(-np.bincount(codes)[met], kind="stable")[:2])]
        labels = tuple(label_of(reading.levels[code]) for code in usual)
        raise reading.error(
            f", a third label beside {listed(labels)}; logistic needs two, so correct it, list "
            f"the positive ones under positive, or {OTHER_TARGET}",
            int(rows[np.argmax(~np.isin(codes, usual))]),
        )
    spellings = tuple(reading.levels[code] for code in met)
    return 1.0 * (codes != codes[0]), tuple(map(label_of, spellings)), spellings


def _feature(
    reading: Reading, is_declared: bool, kept: Indices | slice, weights: Array | None
) -> tuple[Array, Feature]:
    values = reading.values[kept]
    present = ~np.isnan(values)
    each = np.ones(len(values)) if weights is None else weights
    missing = float(each[~present].sum())
    if not reading.levels and present.any():
        return values, Feature("number", missing=missing)
    used, codes, counts = np.unique(values[present], return_inverse=True, return_counts=True)
    levels = tuple(reading.levels[int(code)] for code in used)
    if not is_declared and not are_booleans(list(map(label_of, levels))):
        _require_categories(reading, levels, counts)
    if len(levels) > MOST_LEVELS:
        complaint = f"{reading.title} has {len(levels):,} different values"
        raise reading.grid.error(f"{complaint}, and the limit is {MOST_LEVELS:,}; drop it")
    values = np.full(len(values), np.nan)
    values[present], sums = codes, np.bincount(codes, each[present], len(levels)).tolist()
    return values, Feature("category" if is_declared else "text", levels, tuple(sums), missing)


def _require_categories(reading: Reading, levels: Sequence[str], counts: Indices) -> None:
    grid, rows = reading.grid, int(counts.sum())
    if 2 * counts[list(map(is_date, levels))].sum() > rows:
        raise reading.error(
            ", a date or a time; turn the column into numbers, or list it under drop or "
            "categorical in [cost]",
            reading.first_row(list(map(is_date, reading.levels))),
        )
    if numbers := counts[[bool(decimal_marks(level)) for level in levels]].sum():
        is_number = [bool(decimal_marks(level)) for level in reading.levels]
        if 2 * numbers < rows:
            complaint = f", a number among texts; correct it or {_STRAY}"
            raise reading.error(complaint, reading.first_row(is_number))
        raise reading.stray_word(_STRAY)
    is_personal = grid.names and PERSONAL.search(folded(grid.names[reading.column]))
    repeats = 10 if is_personal else 4 if len(levels) > FEW_LEVELS else 1
    is_varied = len(levels) > MOST_FOUND_LEVELS or repeats * len(levels) > rows
    if is_varied or 2 * (counts == 1).sum() > rows:
        complaint = f"{reading.title} has {len(counts):,} different texts in {rows:,} rows"
        raise grid.error(f"{complaint}, like names or ids; {_SHARE}")


def _is_identifier(reading: Reading, levels: Sequence[str], codes: Array) -> bool:
    if are_booleans(list(map(label_of, levels))):
        return False
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp))
    return is_identifier(reading.grid.names[reading.column] if reading.grid.names else "", counts)


def _require_header(
    grid: Grid, used: Sequence[int], readings: dict[int, Reading], roles: Roles
) -> None:
    if not (roles.min_count and grid.names) or any(isinstance(key, str) for key in roles.named):
        return
    levels = (readings[place].levels if place in readings else () for place in range(len(used)))
    columns = zip((grid.names[column] for column in used), levels, strict=True)
    if is_a_row(columns, MISSING.union(*roles.na.values())):
        raise grid.error(
            "the column names look like a row of data, and would be shared; name the target in "
            "[cost] if they are names, or else read the table with header = false",
            grid.header_line,
        )
