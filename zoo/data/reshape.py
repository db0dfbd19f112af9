"""Wide and long layouts, turned into one column a series."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.base.errors import InputError, listed
from zoo.data.dates import DateColumn
from zoo.data.frequencies import at_one_frequency
from zoo.data.numbers import is_missing, is_number
from zoo.data.periods import from_parts
from zoo.data.picking import find_column, picked
from zoo.data.settings import Reading
from zoo.data.spellings import is_date, names_part_of_year, spelled
from zoo.data.table import Cells, Column, Table, as_text, distinct, first_row, is_text, text_cells
from zoo.data.text import folded
from zoo.files import limits

_KEY_NAMES = ("series", "seriesid", "serieskey", "seriescode", "key", "mnemonic")
_VALUE_NAMES = ("obsvalue", "value", "observationvalue")
_ABOUT_ONE_VALUE = re.compile(r"obs.+|.*(flags?|status|footnotes?|footnotecodes|comments?|notes?|updated?)")


def has_flags(table: Table) -> bool:
    """Whether this is one of Eurostat's TSV files, whose first name is like `freq,unit,geo\\TIME_PERIOD`."""
    return bool(table.across) and "\\" in table.columns[0].name


def with_split_keys(table: Table) -> Table:
    """Eurostat's first column, split at its commas."""
    first = table.columns[0]
    names = first.name.split("\\")[0].split(",")
    keys = [(key.split(",") + [""] * len(names)) for key in first.cells.to_pylist()]
    parts = [
        replace(first, name=name, cells=text_cells([key[i] for key in keys])) for i, name in enumerate(names)
    ]
    across = [position + len(parts) - 1 for position in table.across]
    return replace(table, columns=parts + table.columns[1:], across=across)


def from_wide(table: Table, settings: Reading, wanted: str | None) -> Table:
    """A table with one series a row, turned on its side."""
    dated = [table.columns[position] for position in table.across]
    _check_undated_columns(table)
    labels = [(column.name, _labels(column)) for column in table.columns[: table.across[0]]]
    count = len(dated[0].cells)
    names = _series_names(labels, count)
    if len({column.cells.type for column in dated}) > 1:
        dated = [replace(column, cells=text_cells(_labels(column))) for column in dated]
    stacked = pa.chunked_array(
        [pa.concat_arrays([chunk for column in dated for chunk in column.cells.chunks])]
    )

    def place(series: int, row: int) -> str:
        return f"{dated[row].place(series)}, under {dated[row].name}"

    steps = np.arange(len(dated)) * count
    columns = [
        Column(name, stacked.take(steps + row), partial(place, row), [texts[row] for _, texts in labels])
        for row, name in enumerate(names)
    ]
    table.notes.append("Dates run across the header, with one series a row.")
    result = replace(
        table, columns=columns, across=(), date_place=lambda row: f"{table.where}, column {dated[row].number}"
    )
    result = picked(result, settings.columns) if settings.columns else result
    texts = [column.name for column in dated]
    if len({date.kind for text in texts if (date := spelled(text))}) > 1:
        # Bulk files put years, quarters and months side by side. The series that were picked decide.
        used = np.flatnonzero(np.any([_filled(column.cells) for column in result.columns], axis=0))
        if len(used):
            used = used[
                at_one_frequency([texts[row] for row in used], settings, wanted, table.where, table.notes)
            ]
            result, texts = result.take(used), [texts[row] for row in used]
    dates = DateColumn(texts, result.date_place, settings, notes=table.notes, program=table.program)
    return replace(result, dates=dates.periods())


def _check_undated_columns(table: Table) -> None:
    """Between the dates there may be flags and annual totals, but no values that have lost their date."""
    left_out = []
    for position in sorted(set(range(max(table.across[0] - 1, 0), len(table.columns))) - set(table.across)):
        column = table.columns[position]
        between = table.across[0] < position < table.across[-1]
        mistyped = re.fullmatch(r"[12][\dOol]{3}\W?\w{0,3}", column.name)
        has_values = any(map(is_number, _labels(column)))
        if has_values and (mistyped or (between and not column.name)):
            raise InputError(
                f"{table.where}, column {column.number}: its heading {column.name!r} is not a date."
            )
        if has_values and position > table.across[0]:
            left_out.append(repr(column.name or f"column {column.number}"))
    if left_out:
        table.notes.append(f"Columns with no date were left out: {listed(left_out, 6)}.")


def from_calendar(table: Table, settings: Reading) -> Table | None:
    """One series printed with a year a row and a month or quarter a column; None for any other table."""
    assert table.dates is not None
    parts = [column for column in table.columns if names_part_of_year(column.name)]
    if (
        table.dates.freqstr[0] != "Y"
        or settings.frequency
        or not parts
        or len(table.columns) - len(parts) > 3
    ):
        return None
    within = [spelled(f"2000 {column.name}") for column in parts]
    frequency, kind = ("Q", "quarter") if len(parts) == 4 else ("M", "month")
    if within != [(kind, (2000, count)) for count in range(1, 5 if frequency == "Q" else 13)]:
        return None
    years = len(table.dates)
    cells = text_cells([text for column in parts for text in _labels(column)])
    counts = np.repeat(np.arange(1, len(parts) + 1), years)
    dates = from_parts(np.tile(table.dates.year, len(parts)), counts, frequency)

    def place(row: int) -> str:
        return f"{table.date_place(row % years)}, under {parts[row // years].name}"

    table.notes.append(f"Each row holds the {kind}s of a year. They were read as one series, 'value'.")
    return replace(table, columns=[Column("value", cells, place)], dates=dates, date_place=place)


def from_long(table: Table, settings: Reading) -> Table | None:
    """Stacked series, side by side; None if the table is not of that kind."""
    assert table.dates is not None
    if not settings.by and table.dates.duplicated(keep=False).mean() < 0.5:
        return None
    keys = [find_column(table, name) for name in settings.by] if settings.by else _key_columns(table)
    rest = [column for column in table.columns if not any(column is key for key in keys)]
    values = [column for column in rest if folded(column.name) in _VALUE_NAMES][:1]
    values = values or [column for column in rest if _is_numeric(column)]
    labelled = {key.name: distinct(key.cells) for key in keys}
    series = np.zeros(len(table.dates), np.int64)
    for codes, texts in labelled.values():
        series = pd.factorize(series * len(texts) + codes)[0]
    if not values or (series.max() == 0 and not settings.by):
        return None

    when, dates = pd.factorize(table.dates)
    first_rows = np.unique(series, return_index=True)[1]
    limits.check_shape(len(dates), len(first_rows) * len(values), f"{table.where}, with one column a series,")
    labels = [
        (name, [texts[code] for code in codes[first_rows]]) for name, (codes, texts) in labelled.items()
    ]
    names = _series_names(labels, len(first_rows))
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
        blank = pa.array(["" if is_text(value.cells) else np.nan])
        padded = replace(value, cells=pa.chunked_array([pa.concat_arrays([*value.cells.chunks, blank])]))
        for number, name in enumerate(names):
            own = padded.take(np.where(rows[number] < 0, len(series), rows[number]))
            aliases = [texts[number] for _, texts in labels]
            full_name = name if len(values) == 1 else f"{name}:{value.name}"
            columns.append(replace(own, name=full_name, aliases=aliases, number=None))
    table.notes.append(f"The rows stack {len(names)} series, which were set side by side.")
    return replace(
        table, columns=columns, dates=dates, date_place=lambda row: table.date_place(first_row(when == row))
    )


def with_constant_labels(table: Table) -> Table:
    """Let a long file's only series be picked by its labels, as it could be among others."""
    values = [column for column in table.columns if folded(column.name) in _VALUE_NAMES]
    if len(values) != 1:
        return table
    different = [distinct(column.cells)[1] for column in _key_columns(table)]
    named = replace(values[0], aliases=[texts[0] for texts in different if len(texts) == 1])
    return replace(table, columns=[named if column is values[0] else column for column in table.columns])


def _labels(column: Column) -> list[str]:
    codes, texts = distinct(column.cells)
    return [texts[code].lstrip("·• ") for code in codes]


def _filled(cells: Cells) -> np.ndarray:
    return np.array([not is_missing(as_text(value)) for value in cells.to_pylist()])


def _is_numeric(column: Column) -> bool:
    if not is_text(column.cells):
        return True
    texts = [
        text for text in pc.unique(column.cells.slice(0, 100_000))[:50].to_pylist() if not is_missing(text)
    ]
    return sum(map(is_number, texts)) > len(texts) / 2


def _key_columns(table: Table) -> list[Column]:
    """The columns of text that every row fills, other than those that describe a single value."""
    return [
        column
        for column in table.columns
        if folded(column.name) not in _VALUE_NAMES
        and not _ABOUT_ONE_VALUE.fullmatch(folded(column.name))
        and not _is_numeric(column)
        and not pc.any(pc.equal(column.cells, "")).as_py()
        and not is_date(column.cells[0].as_py())
    ]


def _series_names(labels: Sequence[tuple[str, list[str]]], count: int) -> Sequence[str]:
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
