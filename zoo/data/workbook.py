"""Workbooks: xlsx, xlsb, xls and ods."""

import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
from xlrd import XLRDError
from xlrd.compdoc import CompDocError

from zoo.base.errors import InputError, listed, unknown
from zoo.data import hidden_cells
from zoo.data.hidden_cells import ADDRESS, Hidden, column_number
from zoo.data.settings import Reading
from zoo.data.table import Grid, as_text, text_cells
from zoo.data.text import folded
from zoo.files import limits

_DAMAGE = (
    CalamineError,
    XLRDError,
    CompDocError,
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    LookupError,
    AssertionError,  # xlrd's way to refuse
    UnicodeError,
    struct.error,
)
_FILLED = re.compile(ADDRESS + rb"[^>]*(?<!/)>")
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')


def read_grid(path: Path, settings: Reading, notes: list[str], is_table: Callable[[Grid], bool]) -> Grid:
    """The sheet that was asked for, or else the first visible one that `is_table`."""
    try:
        parts = _sheet_parts(path)
        with path.open("rb") as stream:  # By content, since extensions lie.
            book = CalamineWorkbook.from_filelike(stream)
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
    except _DAMAGE as error:
        raise InputError(
            f"{path} is a damaged or password-protected workbook ({error!r}). Save it again as xlsx."
        ) from None
    raise InputError(f"No sheet of {path} holds dated numbers. Name one with `sheet`: {listed(names)}.")


def _named_sheet(path: Path, names: list[str], wanted: str | int) -> str:
    matches = [name for name in names if folded(name) == folded(str(wanted))]
    if matches:
        return str(wanted) if wanted in matches else matches[0]
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return names[wanted - 1]
    raise unknown("sheet", str(wanted), names, f"{path} (sheets are numbered from 1)")


def _is_archive(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"PK"


def _sheet_parts(path: Path) -> dict[str, str]:
    """Where each sheet of an xlsx or xlsb file lies in its archive. Other kinds of workbook give nothing."""
    if not _is_archive(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in members):
            raise InputError(f"{path} is a zip archive. Unpack it, and give one of: {listed(members)}.")
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(unpacked, limits.WORKBOOK_BYTES, "bytes once unpacked", path)
        if "content.xml" in members:
            return {}
        book = "workbook.bin" if "xl/workbook.bin" in members else "workbook.xml"
        links = ElementTree.fromstring(archive.read(f"xl/_rels/{book}.rels"))
        content = archive.read(f"xl/{book}")
    targets = {link.get("Id"): link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
    if book == "workbook.bin":
        return {name: f"xl/{targets[link]}" for name, link in hidden_cells.xlsb_sheets(content).items()}
    return {
        sheet.get("name", ""): f"xl/{targets.get(value)}"
        for sheet in ElementTree.fromstring(content).findall(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }


def _grid(path: Path, book: CalamineWorkbook, name: str, parts: dict[str, str]) -> Grid:
    where = f"{path}, sheet {name!r}"
    hidden = _hidden(path, name, parts, where)
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    bottom, right = sheet.end or (0, 0)
    limits.check((bottom + 1) * (right + 1), limits.SHEET_CELLS, "cells", where)
    values: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (row, column), text in hidden.items():
        if row < len(values) and column < len(values[row]):
            values[row][column] = text
    fractions = any(isinstance(value, float) and value % 1 for row in values for value in row)
    rows = {line: list(map(as_text, row)) for line, row in enumerate(values, 1)}
    rows = {line: row for line, row in rows.items() if any(row)}
    columns = [text_cells(column) for column in zip(*rows.values(), strict=True)]
    return Grid(where, columns, np.array(list(rows), np.int32), decimal="." if fractions else None)


def _hidden(path: Path, name: str, parts: dict[str, str], where: str) -> Hidden:
    if not _is_archive(path):
        return hidden_cells.in_xls(path, name)
    with zipfile.ZipFile(path) as archive:
        if name not in parts:
            return hidden_cells.in_ods(archive.read("content.xml"), name)
        part = archive.read(parts[name])
        if parts[name].endswith(".bin"):
            return hidden_cells.in_xlsb(part)
        _check_extent(part, where)
        return hidden_cells.in_xlsx(archive, part)


def _check_extent(xml: bytes, where: str) -> None:
    """Calamine allocates the whole rectangle around the filled cells."""
    stated = _DIMENSION.search(xml, 0, 5000)
    small = stated and column_number(stated[1]) * int(stated[2]) <= limits.SHEET_CELLS
    right = bottom = 0
    # The last rows come first, since they give a large sheet away at once.
    for cell in chain(
        _FILLED.finditer(xml, max(len(xml) - 100_000, 0)), () if small else _FILLED.finditer(xml)
    ):
        right, bottom = max(right, column_number(cell[1])), max(bottom, int(cell[2]))
        limits.check(right * bottom, limits.SHEET_CELLS, "cells, up to its furthest filled one", where)
