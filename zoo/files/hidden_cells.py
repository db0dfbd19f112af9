"""What Calamine hides in a workbook: uncomputed formulas read as blank, and raised marks as digits."""

import io
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

import xlrd

from zoo.files.text import raised

Hidden = dict[tuple[int, int], str]
"""The text to put in a cell, by its row and column from 0."""

ADDRESS = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"'
_UNCOMPUTED = re.compile(ADDRESS + rb'(?![^>]* t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_SHARED = re.compile(ADDRESS + rb'[^>]* t="s"[^>]*><v>(\d+)</v>')
_INLINE = re.compile(ADDRESS + rb"[^>]*>(<is><r>.*?</is>)", re.DOTALL)
_STRINGS = "xl/sharedStrings.xml"


def column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def in_xlsx(archive: zipfile.ZipFile, xml: bytes) -> Hidden:
    found = []
    if b"<f>" in xml:
        found += [(*cell, "=" + text.decode(errors="replace")) for *cell, text in _UNCOMPUTED.findall(xml)]
    if b"superscript" in xml:
        found += [(*cell, _marked(ElementTree.fromstring(runs))) for *cell, runs in _INLINE.findall(xml)]
    if _STRINGS in archive.namelist() and b"superscript" in (strings := archive.read(_STRINGS)):
        marked = list(map(_marked, ElementTree.fromstring(strings)))
        found += [(*cell, marked[int(index)]) for *cell, index in _SHARED.findall(xml)]
    return {(int(row) - 1, column_number(letters) - 1): text for letters, row, text in found if text}


def in_xls(path: Path, name: str) -> Hidden:
    found = {}
    with xlrd.open_workbook(path, io.StringIO(), formatting_info=True, on_demand=True) as book:
        sheet = book.sheet_by_name(name)
        for cell, runs in sheet.rich_text_runlist_map.items():
            text, starts = sheet.cell_value(*cell), [start for start, _ in runs]
            pieces = [text[start:stop] for start, stop in zip([0, *starts], [*starts, None], strict=True)]
            high = [False, *(book.font_list[font].escapement == 1 for _, font in runs)]
            found[cell] = _joined(zip(pieces, high, strict=True))
    return found


def _marked(string: ElementTree.Element) -> str:
    return _joined(
        (run.findtext("{*}t", ""), run.find(".//{*}vertAlign[@val='superscript']") is not None)
        for run in string.findall("{*}r")
    )


def _joined(runs: Iterable[tuple[str, bool]]) -> str:
    """A cell's text. What is raised in a number or a date stays apart from it, and names stay as they are."""
    text = ""
    for piece, high in runs:
        text += raised(piece) if high and not re.search(r"[^\W\d_]{2}|^\D*$", text) else piece
    return text
