"""One pandas frame, as each format that holds a table would have it."""

import itertools

import pandas as pd
import polars as pl

_NUMBERS = itertools.count()


def _saved(write):
    def form(rows, folder):
        write(rows, path := folder / f"table-{next(_NUMBERS)}")
        return path

    return form


def _to_excel(rows, path):
    with path.open("wb") as file:
        rows.to_excel(file, index=False)


def _with_gaps_as_none(column):
    return [None if pd.isna(cell) else cell for cell in column.tolist()]


def _polars(rows):
    frame = pl.from_pandas(rows)
    ordered = [name for name in rows if getattr(rows[name].dtype, "ordered", False)]
    return frame.cast({name: pl.Enum(list(rows[name].cat.categories)) for name in ordered})


TYPED = {
    "pandas": lambda rows, folder: rows,
    "polars": lambda rows, folder: _polars(rows),
    "parquet": _saved(lambda rows, path: rows.to_parquet(path)),
    "feather": _saved(lambda rows, path: rows.reset_index(drop=True).to_feather(path)),
    "polars' parquet": _saved(lambda rows, path: _polars(rows).write_parquet(path)),
}
FORMATS = TYPED | {
    "dict": lambda rows, folder: {name: _with_gaps_as_none(rows[name]) for name in rows},
    "csv": _saved(lambda rows, path: rows.to_csv(path, index=False)),
    "european csv": _saved(lambda rows, path: rows.to_csv(path, index=False, sep=";", decimal=",")),
    "polars' tsv": _saved(lambda rows, path: _polars(rows).write_csv(path, separator="\t")),
    "excel": _saved(_to_excel),
}
