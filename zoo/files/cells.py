"""A file's cells: first as a grid, then as columns that can be picked by name, key or number."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.files.text import folded, tidy


@dataclass(frozen=True)
class Grid:
    """The cells of a text file or a sheet, without its blank rows."""

    where: str
    cells: pd.DataFrame
    """Trimmed text, by the line on which each row starts, and by column from 0."""
    widths: np.ndarray | None = None
    """The number of fields on each row of a text file."""
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, if the format fixes it."""

    @property
    def unit(self) -> str:
        return "row" if self.separator is None else "line"


@dataclass(frozen=True, eq=False)
class Column:
    """One named column, or one series."""

    name: str
    cells: pd.Series
    """Trimmed text or, from a typed source, floats. The index completes `origin`."""
    origin: str
    """Such as "gdp.csv, line"."""
    aliases: Sequence[str] = ()
    """Other words that the source has for it: codes, keys, labels."""
    number: int = 0
    """Its position in the source, from 1, if it has one."""
    labels: pd.Series | None = None
    """A word for each cell, by the same index, where the source labels every number of the column."""

    @property
    def is_text(self) -> bool:
        return bool(self.cells.dtype != float)

    @property
    def is_blank(self) -> bool:
        return not self.name and self.is_text and not (self.cells != "").any()

    def place(self, row: int) -> str:
        return f"{self.origin} {self.cells.index[row]}"

    def take(self, rows: np.ndarray | slice) -> Self:
        return replace(self, cells=self.cells.iloc[rows])

    def as_labels(self) -> Self:
        if self.labels is None:
            return self
        return replace(self, cells=self.labels.loc[self.cells.index], labels=None)

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Which of the different values each row holds, and those as tidy text, in order of appearance."""
        codes, values = pd.factorize(self.cells, use_na_sentinel=False)
        merged, texts = pd.factorize(np.array([tidy(as_text(value)) for value in values.tolist()], object))
        return merged.astype(np.int32)[codes], list(texts)

    def texts(self) -> list[str]:
        """Every cell as text, without the bullets that indent a label."""
        return [tidy(as_text(value)).lstrip("·• ") for value in self.cells.tolist()]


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


def first_row(mask: Any) -> int:
    return int(np.argmax(mask))


def find_column(columns: Sequence[Column], wanted: str | int, where: str) -> Column:
    """The one column that `wanted` names: exactly, or but for case and spaces, or by a key or label."""
    key = folded(str(wanted))
    tests = (
        lambda column: column.name == str(wanted),
        lambda column: folded(column.name) == key,
        lambda column: column.number == wanted != 0,
        lambda column: key in map(folded, column.aliases),
        lambda column: key in map(folded, _title_parts(column.name)),
    )
    for test in tests:
        matches = [column for column in columns if test(column)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = listed(repr(column.name) for column in matches)
            raise InputError(f"{wanted!r} fits {len(matches)} columns of {where}: {names}. Pick one.")
    raise unknown("column", str(wanted), [column.name for column in columns if column.name], where)


def matching_name(names: Sequence[str], wanted: str) -> str:
    """The one of `names` that `wanted` stands for, by the same rules."""
    no_cells = pd.Series()
    return find_column([Column(name, no_cells, "") for name in names], wanted, "the data").name


def _title_parts(name: str) -> Sequence[str]:
    """The two halves of "Yield (YC.B.U2)", where a portal puts the key."""
    match = re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]+)[)\]]", name)
    return match.groups() if match else ()
