"""Workbooks: xlsx, xlsb, xls and ods."""

import re
import zipfile
import zlib
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from zoo.data import limits
from zoo.data.settings import Reading
from zoo.data.table import Grid, as_text, text_cells
from zoo.data.text import folded
from zoo.errors import InputError, listed, unknown

_ADDRESS = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"'
_FILLED = re.compile(_ADDRESS + rb"[^>]*(?<!/)>")
_ERROR = re.compile(_ADDRESS + rb'[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)</v>')
_UNCOMPUTED = re.compile(_ADDRESS + rb'(?![^>]* t="str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def read_grid(path: Path, settings: Reading, notes: list[str], is_table: Callable[[Grid], bool]) -> Grid:
    """The sheet that was asked for, or else the first visible one that `is_table`."""
    try:
        parts = _sheet_parts(path)
        with path.open("rb") as stream:  # By content, since extensions lie.
            book = CalamineWorkbook.from_filelike(stream)
        if not parts:
            notes.append("In this kind of workbook, unlike xlsx, an error such as #DIV/0! reads as missing.")
        if settings.sheet is not None:
            return _grid(path, book, _named_sheet(path, book.sheet_names, settings.sheet), parts)
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        for name in names:
            grid = _grid(path, book, name, parts)
            if len(names) == 1:
                return grid
            if is_table(grid):
                others = listed(repr(other) for other in names if other != name)
                notes.append(f"Read sheet {name!r}, the first with data. `sheet` picks another: {others}.")
                return grid
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        raise InputError(f"{path} is a damaged or password-protected workbook ({error}).") from None
    raise InputError(f"No sheet of {path} holds dated numbers. Name one with `sheet`: {listed(names)}.")


def _named_sheet(path: Path, names: list[str], wanted: str | int) -> str:
    matches = [name for name in names if folded(name) == folded(str(wanted))]
    if matches:
        return str(wanted) if wanted in matches else matches[0]
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    raise unknown("sheet", str(wanted), names, f"{path} (sheets are numbered from 1)")


def _sheet_parts(path: Path) -> dict[str, str]:
    """Where each sheet of an xlsx file lies in its archive. Other kinds of workbook give nothing."""
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            return {}
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in members):
            raise InputError(f"{path} is a zip archive. Unpack it, and give one of: {listed(members)}.")
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(unpacked, limits.WORKBOOK_BYTES, "bytes once unpacked", path)
        if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(members):
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    targets = {link.get("Id"): link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
    parts = {
        sheet.get("name", ""): f"xl/{targets.get(value)}"
        for sheet in sheets
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    return {name: part for name, part in parts.items() if part in members}


def _grid(path: Path, book: CalamineWorkbook, name: str, parts: dict[str, str]) -> Grid:
    where = f"{path}, sheet {name!r}"
    broken = _inspect(path, parts[name], where) if name in parts else {}
    sheet = book.get_sheet_by_name(name)
    bottom, right = sheet.end or (0, 0)
    limits.check((bottom + 1) * (right + 1), limits.SHEET_CELLS, "cells", where)
    values: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (row, column), text in broken.items():
        if row < len(values) and column < len(values[row]):
            values[row][column] = text
    fractions = any(isinstance(value, float) and value % 1 for row in values for value in row)
    rows = {line: list(map(as_text, row)) for line, row in enumerate(values, 1)}
    rows = {line: row for line, row in rows.items() if any(row)}
    columns = [text_cells(column) for column in zip(*rows.values(), strict=True)]
    return Grid(where, columns, np.array(list(rows), np.int32), decimal="." if fractions else None)


def _inspect(path: Path, part: str, where: str) -> dict[tuple[int, int], str]:
    """Check a sheet's extent, and find its errors and uncomputed formulas.

    Calamine allocates the whole rectangle around the filled cells, and reads both kinds of cell as blank.
    """
    with zipfile.ZipFile(path) as archive:
        xml = archive.read(part)
    stated = _DIMENSION.search(xml, 0, 5000)
    small = stated and _column_number(stated[1]) * int(stated[2]) <= limits.SHEET_CELLS
    right = bottom = 0
    # The last rows come first, since they give a large sheet away at once.
    for cell in chain(
        _FILLED.finditer(xml, max(len(xml) - 100_000, 0)), () if small else _FILLED.finditer(xml)
    ):
        right, bottom = max(right, _column_number(cell[1])), max(bottom, int(cell[2]))
        limits.check(right * bottom, limits.SHEET_CELLS, "cells, up to its furthest filled one", where)
    errors = _ERROR.findall(xml) if b't="e"' in xml else []
    formulas = _UNCOMPUTED.findall(xml) if b"<f>" in xml else []
    return {
        (int(row) - 1, _column_number(letters) - 1): prefix + text.decode(errors="replace")
        for prefix, found in (("", errors), ("=", formulas))
        for letters, row, text in found
    }


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
