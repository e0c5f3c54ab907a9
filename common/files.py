"""Our own files: writing them whole, reading them back, and a private folder for sockets."""

import contextlib
import itertools
import json
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .errors import ProblemError

LONGEST_SOCKET_PATH = 103  # in bytes, on macOS; Linux allows 107


def write_atomically(path: Path, content: bytes | Iterable[bytes], mode: int = 0o666) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)  # Nobody has heard of the draft.
        raise
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def reading(path: Path, fault: str = "is damaged", remedy: str = "") -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a file that we wrote into a ProblemError."""
    try:
        yield
    except (ProblemError, MemoryError, ImportError):  # The last two are no fault of the file.
        raise
    except OSError as error:
        raise ProblemError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except Exception as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise ProblemError(f"{path} {fault}: {reason}{remedy and '; '}{remedy}") from None


def read_json(path: Path, version: int) -> dict[str, Any]:
    saved = json.loads(path.read_bytes())
    if not isinstance(saved, dict):
        raise ValueError("expected a JSON object")
    if saved["version"] != version:
        raise ProblemError(
            f"{path} is in version {saved['version']!r} of the format, and this release reads "
            f"version {version}; upgrade Wolfepack"
        )
    return saved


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


def socket_folder() -> str:
    """A new private folder: in the user's temporary one, if a socket there can have an address."""
    parent = tempfile.gettempdir()
    longest = os.fsencode(f"{parent}/wolfepack-12345678/coordinator")
    is_text = os.fsencode(parent) == parent.encode(errors="replace")  # Addresses are UTF-8.
    fits = is_text and len(longest) <= LONGEST_SOCKET_PATH
    return tempfile.mkdtemp(prefix="wolfepack-", dir=parent if fits else "/tmp")
