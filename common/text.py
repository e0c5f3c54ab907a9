"""Comparing names, and putting users' values into messages."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any
from unicodedata import normalize


def printable(text: str) -> str:
    """Text from a file or a peer, with no character that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    """`text` with every control character spelled out, line ends too."""
    return printable(text).replace("\n", "\\n")


def folded(text: str) -> str:
    """The form in which names are compared: without regard to case or spacing."""
    return " ".join(normalize("NFC", text).casefold().split())


def look_alikes(names: Iterable[str], gist: Callable[[str], str]) -> str:
    """The first two that have one gist once they are folded, listed; "" if none do."""
    first: dict[str, str] = {}
    pairs = ((first.setdefault(gist(folded(normalize("NFKC", n))), n), n) for n in names)
    return next((listed(pair) for pair in pairs if pair[0] != pair[1]), "")


def quoted(value: object) -> str:
    """A user's value, short and safe enough to put in a message."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    text = one_line(text if len(text) <= 60 else text[:57] + "...")
    return f'"{text}"' if isinstance(value, str) else text


def listed(values: Iterable[Any], most: int = 12, show: Callable[[Any], str] = quoted) -> str:
    items = list(values)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + rest


def one_of(values: Iterable[Any]) -> str:
    return " or ".join(map(quoted, values))


def suggest(word: str, choices: Collection[str]) -> str:
    """The choice nearest to `word`, as a question, or else all of them."""
    by_form = {folded(choice): choice for choice in choices}
    if near := difflib.get_close_matches(folded(word), by_form, n=1):
        return f"did you mean {quoted(by_form[near[0]])}?"
    return f"choose from {listed(choices, 20)}"


def name_agents(agents: Sequence[int]) -> str:
    """Words such as "agents 1 and 3", cut short where there are very many."""
    if len(agents) == 1:
        return f"agent {agents[0]}"
    shown = [*agents[:11], f"{len(agents) - 11} more"] if len(agents) > 12 else list(agents)
    return f"agents {', '.join(map(str, shown[:-1]))} and {shown[-1]}"


def without_values(message: str) -> str:
    """An error about a site's data, fit to leave the site: all in quotes is cut but a column."""
    place, column, rest = re.split(r'(\bcolumn "[^"]*"|(?=")|$)', message, maxsplit=1)
    return one_line(place + column + re.sub(r'".*"', '"..."', rest, flags=re.DOTALL))[:500]
