"""What Calamine hides in a workbook: errors and uncomputed formulas read as blank, and raised marks as digits."""

import io
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import xlrd

from zoo.data.text import raised

Hidden = dict[tuple[int, int], str]
"""The text to put in a cell, by its row and column from 0."""

ADDRESS = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"'
_ERROR = re.compile(ADDRESS + rb'[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>')
_UNCOMPUTED = re.compile(ADDRESS + rb'(?![^>]* t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_SHARED = re.compile(ADDRESS + rb'[^>]* t="s"[^>]*><v>(\d+)</v>')
_INLINE = re.compile(ADDRESS + rb"[^>]*>(<is><r>.*?</is>)", re.DOTALL)
_STRINGS = "xl/sharedStrings.xml"
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_MOST_REPEATS = 1000
_XLSB_ROW, _XLSB_SHEET, _XLSB_ERRORS = 0, 156, (3, 11)


def column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def in_xlsx(archive: zipfile.ZipFile, xml: bytes) -> Hidden:
    found = {
        (letters, row): text.decode(errors="replace") for letters, row, text in _all(_ERROR, xml, b't="e"')
    }
    for letters, row, formula in _all(_UNCOMPUTED, xml, b"<f>"):
        found[letters, row] = "=" + formula.decode(errors="replace")
    for letters, row, runs in _all(_INLINE, xml, b"superscript"):
        found[letters, row] = _marked(ElementTree.fromstring(runs))
    if _STRINGS in archive.namelist() and b"superscript" in (strings := archive.read(_STRINGS)):
        marked = dict(enumerate(map(_marked, ElementTree.fromstring(strings))))
        found |= {(letters, row): marked.get(int(index), "") for letters, row, index in _SHARED.findall(xml)}
    return {
        (int(row) - 1, column_number(letters) - 1): text for (letters, row), text in found.items() if text
    }


def in_xls(path: Path, name: str) -> Hidden:
    with xlrd.open_workbook(path, io.StringIO(), formatting_info=True, on_demand=True) as book:
        sheet = book.sheet_by_name(name)
        found = {
            (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR")
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for cell, runs in sheet.rich_text_runlist_map.items():
            text, starts = sheet.cell_value(*cell), [start for start, _ in runs]
            pieces = [text[start:stop] for start, stop in zip([0, *starts], [*starts, None], strict=True)]
            high = [False, *(book.font_list[font].escapement == 1 for _, font in runs)]
            found[cell] = _joined(zip(pieces, high, strict=True))
    return found


def in_xlsb(part: bytes) -> Hidden:
    found, row = {}, 0
    for kind, body in _records(io.BytesIO(part)):
        if kind == _XLSB_ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in _XLSB_ERRORS:
            column, _, code = struct.unpack_from("<IIB", body)
            found[row, column] = xlrd.error_text_from_code.get(code, "#ERROR")
    return found


def xlsb_sheets(book: bytes) -> dict[str, str]:
    """Each sheet's name, and the link to its part."""
    found = {}
    for kind, body in _records(io.BytesIO(book)):
        if kind == _XLSB_SHEET:
            end = 12 + 2 * struct.unpack_from("<I", body, 8)[0]
            found[body[end + 4 :].decode("utf-16-le", "replace")] = body[12:end].decode(
                "utf-16-le", "replace"
            )
    return found


def in_ods(xml: bytes, name: str) -> Hidden:
    if b'value-type="error"' not in xml:
        return {}
    tables = ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table")
    table = next(table for table in tables if table.get(f"{_ODS_TABLE}name") == name)
    return {
        (row, column): "".join(cell.itertext())
        for rows, cells in _spans(table.iter(f"{_ODS_TABLE}table-row"), "rows")
        for columns, cell in _spans(cells, "columns")
        if any(key.endswith("value-type") and value == "error" for key, value in cell.items())
        for row in rows[:_MOST_REPEATS]
        for column in columns[:_MOST_REPEATS]
    }


def _all(pattern: re.Pattern[bytes], xml: bytes, sign: bytes) -> list[tuple[bytes, bytes, bytes]]:
    return pattern.findall(xml) if sign in xml else []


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


def _records(stream: io.BytesIO) -> Iterator[tuple[int, bytes]]:
    """An xlsb part is a run of records: a kind and a length, seven bits to a byte, then the body."""

    def number() -> int:
        value = shift = 0
        while (byte := stream.read(1)) and byte[0] > 127 and shift < 28:
            value, shift = value | (byte[0] - 128) << shift, shift + 7
        return value | byte[0] << shift if byte else -1

    while (kind := number()) >= 0:
        yield kind, stream.read(number())


def _spans(elements: Iterable[ElementTree.Element], what: str) -> Iterator[tuple[range, ElementTree.Element]]:
    """Each row or cell, with the positions that it fills."""
    span = range(0)
    for element in elements:
        span = range(span.stop, span.stop + int(element.get(f"{_ODS_TABLE}number-{what}-repeated", 1)))
        yield span, element
