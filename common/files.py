"""Writing stored files so that nothing is ever half written or overwritten."""

import contextlib
import itertools
import os
import secrets
from collections.abc import Iterable
from pathlib import Path


def write_atomically(path: Path, content: bytes | Iterable[bytes], mode: int = 0o666) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def keep_aside(folder: Path, names: Iterable[str]) -> Path | None:
    """Move those of the files that exist into `folder/earlier-K`, and return that folder."""
    present = [name for name in names if (folder / name).exists()]
    if not present:
        return None
    shelves = (folder / f"earlier-{number}" for number in itertools.count(1))
    shelf = next(s for s in shelves if not any((s / name).exists() for name in present))
    for name in present:
        (shelf / name).parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileNotFoundError):  # A party that shares the folder was first.
            (folder / name).rename(shelf / name)
    return shelf
