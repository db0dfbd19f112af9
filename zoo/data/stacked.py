"""Tables that stack several series, told apart by their labels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.data.settings import Reading
from zoo.data.spellings import is_date
from zoo.data.table import Table
from zoo.files import limits
from zoo.files.cells import Column, first_row
from zoo.files.numbers import is_missing, is_number
from zoo.files.text import folded

_KEY_NAMES = ("series", "seriesid", "serieskey", "seriescode", "key", "mnemonic")
_VALUE_NAMES = ("obsvalue", "value", "observationvalue")
_ABOUT_ONE_VALUE = re.compile(
    r"value|obs.+|.*(flags?|status|footnotes?|footnotecodes|comments?|notes?|updated?)"
)


def from_stacked(table: Table, settings: Reading) -> Table | None:
    """Stacked series, side by side; None if the table is not of that kind."""
    if not settings.by and table.dates.duplicated(keep=False).mean() < 0.5:
        return None
    keys = list(map(table.column, settings.by)) if settings.by else _key_columns(table)
    rest = [column for column in table.columns if column not in keys]
    values = [column for column in rest if folded(column.name) in _VALUE_NAMES][:1]
    values = values or list(filter(_is_numeric, rest))
    series = np.zeros(len(table.dates), np.int64)
    for codes, texts in (key.distinct() for key in keys):
        series = pd.factorize(series * len(texts) + codes)[0]
    if not values or (series.max() == 0 and not settings.by):
        return None

    when, dates = pd.factorize(table.dates)
    first_rows = np.unique(series, return_index=True)[1]
    limits.check_shape(len(dates), len(first_rows) * len(values), f"{table.where}, with one column a series,")
    labels = [(key.name, key.take(first_rows).texts()) for key in keys]
    names = series_names(labels, len(first_rows))
    if (repeated := pd.Index(series * len(dates) + when).duplicated()).any():
        row = first_row(repeated)
        raise InputError(
            f"{table.date_place(row)}: the date {table.dates[row]} is repeated for {names[series[row]]!r}. "
            "Each date needs one row in a series. Micro data are read as records (`zoo data show --records`)."
        )
    rows = np.full((len(names), len(dates)), -1, np.int32)
    rows[series, when] = np.arange(len(series))

    columns = []
    for value in values:
        # The last row is a blank. Arrow takes rows much faster from an array in one piece, as `take` leaves it.
        padded = pd.concat([value.cells, pd.Series(["" if value.is_text else np.nan])])
        padded = pd.Series(padded.array.take(np.arange(len(padded))), padded.index)
        for number, name in enumerate(names):
            full_name = name if len(values) == 1 else f"{name}:{value.name}"
            aliases = [texts[number] for _, texts in labels]
            columns.append(Column(full_name, padded.take(rows[number]), value.origin, aliases))
    table.notes.append(f"The rows stack {len(names)} series, which were set side by side.")
    once = table.take(np.unique(when, return_index=True)[1])
    return replace(once, columns=columns)


def with_constant_labels(table: Table) -> Table:
    """Let a stacked file's only series be picked by its labels, as it could be among others."""
    values = [column for column in table.columns if folded(column.name) in _VALUE_NAMES]
    if len(values) != 1:
        return table
    different = [column.distinct()[1] for column in _key_columns(table)]
    named = replace(values[0], aliases=[texts[0] for texts in different if len(texts) == 1])
    return replace(table, columns=[named if column is values[0] else column for column in table.columns])


def series_names(labels: Sequence[tuple[str, list[str]]], count: int) -> Sequence[str]:
    """A label that tells the series apart, or else as few labels as do, joined by colons."""
    unique = [(name, texts) for name, texts in labels if len(set(texts)) == count and all(texts)]
    unique.sort(key=lambda label: all(map(is_number, label[1][:50])))  # Words before line numbers.
    if unique:
        return next((texts for name, texts in unique if folded(name) in _KEY_NAMES), unique[0][1])
    names = [""] * count
    for _, texts in labels:
        longer = [f"{name}:{text}" if name else text for name, text in zip(names, texts, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    return names


def _is_numeric(column: Column) -> bool:
    if not column.is_text:
        return True
    texts = [text for text in column.cells.iloc[:100_000].unique()[:50] if not is_missing(text)]
    return sum(map(is_number, texts)) > len(texts) / 2


def _key_columns(table: Table) -> list[Column]:
    """The columns of text that every row fills, other than those that describe a single value."""
    named = [column for column in table.columns if not _ABOUT_ONE_VALUE.fullmatch(folded(column.name))]
    texts = [column for column in named if not _is_numeric(column)]
    return [column for column in texts if (column.cells != "").all() and not is_date(column.cells.iloc[0])]
