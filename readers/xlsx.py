"""What Calamine leaves out of an xlsx sheet: errors, formulas with no result, and last blank rows.

It gives the first two as empty cells, and in a table of limits an empty cell means no limit.
"""

import html
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO
from xml.etree import ElementTree

_CELL = rb'<c r="([A-Z]{1,3})([1-9]\d{0,6})"'
_ERROR = re.compile(_CELL + rb'[^<>]* t="e"[^<>]*>(?:<f[^<>]*>(?:[^<]*</f>)?)?<v>([^<]*)')
_NO_RESULT = re.compile(_CELL + rb'(?![^<>]* t="str")[^<>]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_PLAIN_ROW = re.compile(rb'<row r="(\d{1,7})"(?: ?/>|>(?:<c r="\w+" t="\w+" ?(?:/>|></c>))*</row>)')


def sheet_xml(content: BinaryIO, name: str) -> bytes:
    """Empty if the workbook is in another format."""
    problems = zipfile.BadZipFile, ElementTree.ParseError, KeyError
    with suppress(*problems), zipfile.ZipFile(content) as book:
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            if sheet.get("name") == name:
                link = "".join(value for key, value in sheet.items() if key.endswith("}id"))
                return book.read("xl/" + targets[link].removeprefix("/xl/"))
    return b""


def cells_without_value(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """The row and the column of each, counted from 0, and its error or its formula."""
    for pattern, mark, start in (_ERROR, b't="e"', ""), (_NO_RESULT, b"<f>", "="):
        for letters, row, text in pattern.findall(xml) if mark in xml else ():
            column = 0
            for letter in letters:
                column = 26 * column + letter - ord("A") + 1
            yield int(row) - 1, column - 1, start + html.unescape(text.decode(errors="replace"))


def last_blank_row(xml: bytes) -> int:
    """Counted from 1, or 0 if there is none. Rows that are there for their style do not count."""
    return max(map(int, _PLAIN_ROW.findall(xml)), default=0)
