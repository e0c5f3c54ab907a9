"""The constraints in an MPS file, as HiGHS reads them."""

from pathlib import Path

import numpy as np

from ....common.errors import ProblemError
from .linear_program import Constraints


def read_mps(path: Path) -> tuple[Constraints, tuple[str, ...]]:
    """The file's constraints, and its columns' names."""
    from tempfile import TemporaryDirectory

    import highspy

    if not (text := _text(path)).strip():
        raise ProblemError(f"{path} is not a valid MPS file: it is empty")
    highs = highspy.Highs()
    with TemporaryDirectory() as folder:
        # HiGHS picks its reader by the suffix, and takes neither gzip nor a byte-order mark.
        plain, log = Path(folder, "model.mps"), Path(folder, "log")
        plain.write_text(text, encoding="utf-8")
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("small_matrix_value", 1e-12)
        highs.setOptionValue("log_file", str(log))
        status = highs.readModel(str(plain))
        highs.setOptionValue("log_file", "")
        remarks = log.read_text(errors="replace").replace(str(plain), path.name).splitlines()
    complaints = [
        " ".join(line.split()[1:])
        for line in remarks
        if line.startswith("ERROR") or "ignored" in line
    ]
    model = highs.getLp()
    if status == highspy.HighsStatus.kError or complaints or not model.num_col_:
        reason = complaints[0] if complaints else "it has no columns"
        raise ProblemError(f"{path} is not a valid MPS file: {reason}")
    names = tuple(model.col_names_)
    for name, kind in zip(names, model.integrality_, strict=False):
        if kind != highspy.HighsVarType.kContinuous:
            raise ProblemError(
                f'{path}: column "{name}" is integer or semi-continuous, so the set is not convex; '
                "make it continuous to use the relaxation"
            )
    matrix = model.a_matrix_
    constraints = Constraints(
        np.array(matrix.index_, dtype=np.intp),
        np.repeat(np.arange(model.num_col_), np.diff(matrix.start_)),
        np.array(matrix.value_),
        *map(np.array, (model.row_lower_, model.row_upper_, model.col_lower_, model.col_upper_)),
    )
    return constraints, names


def _text(path: Path) -> str:
    import gzip
    import zlib

    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(f"cannot read {path}: {reason}") from None
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return "\n".join(text.splitlines()) + "\n"
