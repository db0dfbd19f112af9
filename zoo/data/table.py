"""A file on its way to a DataFrame: first a grid of cells, then a table of named columns.

Cells stay in Arrow arrays, which hold millions of them in little more than the file's size.
"""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.data.text import tidy

Cells: TypeAlias = pa.ChunkedArray
"""Trimmed text without nulls; from a typed source, numbers or time stamps too."""

Place = Callable[[int], str]
"""Row number -> where that row is in the source, for a message."""


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet, without its blank rows."""

    where: str
    columns: list[Cells]
    lines: np.ndarray
    """The line on which each row starts."""
    widths: np.ndarray | None = None
    """The number of fields on each row of a text file."""
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, if the format fixes it."""

    @property
    def unit(self) -> str:
        return "row" if self.separator is None else "line"

    def rows(self, start: int, stop: int) -> list[list[str]]:
        pieces = [cells.slice(start, max(stop - start, 0)).to_pylist() for cells in self.columns]
        return [list(row) for row in zip(*pieces, strict=True)]


@dataclass(frozen=True)
class Column:
    """One named column, or one series."""

    name: str
    cells: Cells
    place: Place
    aliases: Sequence[str] = ()
    """Other words that the source has for it: codes, keys, labels."""
    number: int | None = None
    """Its position in the source, from 1."""
    transform_code: int | None = None
    labels: Cells | None = None
    """A word for each cell, where the source labels every number of the column."""

    def as_labels(self) -> Column:
        return self if self.labels is None else replace(self, cells=self.labels, labels=None)

    def is_blank(self) -> bool:
        return is_text(self.cells) and not pc.any(pc.not_equal(self.cells, "")).as_py()

    def take(self, rows: np.ndarray) -> Column:
        return replace(
            self,
            cells=self.cells.take(rows),
            labels=None if self.labels is None else self.labels.take(rows),
            place=lambda row: self.place(int(rows[row])),
        )


@dataclass(frozen=True)
class Table:
    """Columns of one length, and their dates once those are known."""

    where: str
    columns: list[Column]
    dates: pd.PeriodIndex | None = None
    date_place: Place = str
    across: Sequence[int] = ()
    """The columns whose names are dates, if there is one series a row."""
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    program: str | None = None
    """Whose day numbers the dates are, if they could be several programs'."""
    skips_weeks: bool = False
    """Whether the source has 52 weeks a year, and so lacks a calendar week every few years."""

    def take(self, rows: np.ndarray) -> Table:
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            dates=None if self.dates is None else self.dates[rows],
            date_place=lambda row: self.date_place(int(rows[row])),
        )


def text_cells(texts: Sequence[str]) -> Cells:
    return pa.chunked_array([pa.array(texts, pa.string())])


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def as_text(value: Any) -> str:
    """A typed cell as a text file would hold it."""
    if isinstance(value, str):
        return value.strip()
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return f"{value.year:04d}-{value.month:02d}-{value.day:02d}"
    return str(value)


def distinct(cells: Cells) -> tuple[np.ndarray, list[str]]:
    """The different values as tidy text, in order of appearance, and which of them each row holds."""
    values = pc.unique(cells)
    codes = pc.index_in(cells, value_set=values, skip_nulls=False).to_numpy()
    positions: dict[str, int] = {}
    merged = [positions.setdefault(tidy(as_text(value)), len(positions)) for value in values.to_pylist()]
    return np.array(merged, np.int32)[codes], list(positions)


def first_row(mask: np.ndarray) -> int:
    return int(np.argmax(mask))
