"""A file on its way to a DataFrame: named columns, and their dates once those are known."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed, unknown
from zoo.files.cells import Column, find_column
from zoo.files.numbers import is_number
from zoo.files.text import folded


@dataclass(frozen=True)
class Table:
    where: str
    columns: list[Column]
    notes: list[str]
    dates: pd.PeriodIndex = field(default_factory=lambda: pd.PeriodIndex([], freq="D"))
    date_place: Callable[[int], str] = str
    """Row -> where its date is in the source, for a message."""
    across: Sequence[int] = ()
    """The columns whose names are dates, if there is one series a row."""
    transform_codes: Mapping[int, int] = field(default_factory=dict)
    """FRED-MD's codes, by column number."""
    separator: str | None = None
    decimal: str | None = None
    program: str | None = None
    """Whose day numbers the dates are, if they could be several programs'."""
    skips_weeks: bool = False
    """Whether the source has 52 weeks a year, and so lacks a calendar week every few years."""

    def column(self, wanted: str | int) -> Column:
        return find_column(self.columns, wanted, self.where)

    def take(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            dates=self.dates[rows] if len(self.dates) else self.dates,
            date_place=lambda row: self.date_place(int(rows[row])),
        )

    def with_labels(self, chosen: Sequence[Column]) -> Self:
        """The table with the chosen columns' labels in place of their numbers."""
        return replace(self, columns=[own.as_labels() if own in chosen else own for own in self.columns])

    def picked(self, wanted: Sequence[str | int] | Mapping[str, str | int] | None) -> Self:
        """The wanted columns. A list keeps the words that it uses as their names; a mapping gives new ones."""
        columns: dict[str, Column] = {}
        pairs = wanted.items() if isinstance(wanted, Mapping) else [("", key) for key in wanted or ()]
        for name, key in pairs:
            column = self.column(key)
            name = name or (column.name if key == column.number else str(key))
            if name in columns:
                raise InputError(f"`columns` lists {name!r} twice.")
            columns[name] = replace(column, name=name)
        return replace(self, columns=list(columns.values()) or self.columns)

    def filtered(self, name: str, values: Sequence[str], among: str) -> Self:
        """The rows that meet one condition of `where`."""
        if not values:
            raise InputError(f"`where` lists no value for {name!r}.")
        table = self if all(map(is_number, values)) else self.with_labels([self.column(name)])
        codes, texts = table.column(name).distinct()
        chosen = []
        for value in values:
            alike = [code for code, text in enumerate(texts) if folded(text) == folded(value)]
            if not alike:
                raise unknown(table.column(name).name, value, filter(None, texts), self.where + among)
            chosen += [texts.index(value)] if value in texts else alike
        return table.take(np.flatnonzero(np.isin(codes, chosen)))

    def uniquely_named(self) -> Self:
        """Number the columns that have no name, or share one, so that none is taken for another."""
        counts = Counter(column.name for column in self.columns)
        columns = []
        for position, column in enumerate(self.columns, 1):
            name, number = column.name, column.number or position
            if not name:
                column = replace(column, name=f"column {number}")
            elif counts[name] > 1:
                column = replace(column, name=f"{name} #{number}", aliases=[name, *column.aliases])
            columns.append(column)
        if repeated := [repr(name) for name, count in counts.items() if name and count > 1]:
            self.notes.append(f"Names that occur twice now end in their column's number: {listed(repeated)}.")
        return replace(self, columns=columns)
