"""One reader for every model: a file or a DataFrame in, a dated table out."""

import os
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.base.errors import InputError, listed
from zoo.data import delimited, stata, typed
from zoo.data.dating import check_one_row_a_date, with_dates
from zoo.data.layout import find_table, holds_table
from zoo.data.numbers import Style, find_style, read_numbers
from zoo.data.periods import frequency_code, whole_span
from zoo.data.picking import filtered, picked, uniquely_named
from zoo.data.reshape import (
    from_calendar,
    from_long,
    from_wide,
    has_flags,
    with_constant_labels,
    with_split_keys,
)
from zoo.data.settings import Reading
from zoo.data.table import Column, Table, distinct, is_text
from zoo.data.text import folded
from zoo.data.value_labels import with_named_units
from zoo.files import limits

_NOT_TABLES = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!"): "a compressed file. Unpack it first",
    (b"%PDF",): "a PDF document. Save its table as CSV",
    (b"MATLAB ", b"\x89HDF", b"RDX", b"$FL2"): "another program's own file. Export the table as CSV",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<HTML", b"<table", b"<?xml"): (
        "a web page or XML, as a failed download often is. Save the table as CSV or xlsx"
    ),
    (b'{"', b"[{", b"{\n", b"[\n", b"{\r", b"[\r"): "JSON. Save the table as CSV",
    (b"version https://git-lfs",): "a Git LFS pointer. Run `git lfs pull` to get the data",
}


def read_table(source: str | Path | pd.DataFrame, *, records: bool = False, **settings: Any) -> pd.DataFrame:
    """Read a file or a DataFrame as a table with a sorted `PeriodIndex` named "date" and float64 columns.

    Series have each date once; `records` (panels, micro data) may repeat or skip dates, and keep their text.
    `settings` are the fields of `Reading`. The result's `attrs` hold:

    - "notes": what was understood, skipped or assumed;
    - "faults": for each column that is not all numbers, and so stays text, the message to raise on its use;
    - "transform_codes": FRED-MD's and FRED-QD's codes by column, if the file has them.
    """
    return read_as(source, Reading(**settings), records)


def read_as(source: Any, reading: Reading, records: bool, wanted: str | None = None) -> pd.DataFrame:
    """`read_table`, which takes the `wanted` frequency from a file that has several."""
    if isinstance(source, pd.DataFrame) and source.attrs.get("faults") == {} and reading.missing is None:
        reading = reading.updated({"missing": []})  # It was read before, and its codes are settled.
    table = _open(source, reading)
    flagged = has_flags(table)
    table = with_split_keys(table) if flagged else table
    decimal = reading.decimal or table.decimal
    cells = [column.cells for column in table.columns]
    style = Style(decimal, bool(reading.decimal)) if decimal else find_style(cells, table.separator)
    del cells
    table, reshaped = _one_column_a_series(filtered(table, reading.where), reading, records, wanted)
    frame = _to_frame(
        table, style._replace(missing=reading.missing, flagged=flagged), reading, records, reshaped
    )
    if isinstance(source, pd.DataFrame):  # A table that was read before knows its file's lines.
        earlier = source.attrs.get("faults", {})
        frame.attrs["faults"] = {name: earlier.get(name, own) for name, own in frame.attrs["faults"].items()}
        frame.attrs["notes"] = list(dict.fromkeys([*source.attrs.get("notes", ()), *frame.attrs["notes"]]))
    del table
    pa.default_memory_pool().release_unused()
    return frame


def _open(source: Any, settings: Reading) -> Table:
    notes: list[str] = []
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return typed.from_frame(source, "The DataFrame", settings, notes)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Data must be a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (pathlib's raises on Excel's "~$" names)
    limits.check_file(path, limits.FILE_BYTES)
    with path.open("rb") as stream:
        start = stream.read(64)
    for marks, what in _NOT_TABLES.items():
        if start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(marks):
            raise InputError(f"{path} is {what}.")
    if start.startswith(b"PAR1"):
        return typed.from_frame(typed.read_parquet(path), str(path), settings, notes)
    if start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return stata.read_table(path, settings, notes)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from zoo.data import workbook

        grid = workbook.read_grid(path, settings, notes, partial(holds_table, settings=settings))
        return replace(find_table(grid, settings, notes), program="Excel")
    return find_table(delimited.read_grid(path, settings, notes), settings, notes)


def _one_column_a_series(
    table: Table, settings: Reading, records: bool, wanted: str | None
) -> tuple[Table, bool]:
    """The dated table with the wanted columns, and whether its layout had to change."""
    if table.across:
        return uniquely_named(from_wide(table, settings, wanted)), True
    table = replace(
        table, columns=[column for column in table.columns if column.name or not column.is_blank()]
    )
    table = with_named_units(with_dates(table, settings, records, wanted), settings, records)
    spread = None if records else from_long(table, settings) or from_calendar(table, settings)
    table = uniquely_named(spread or table)
    if settings.columns:
        table = picked(table if records or spread else with_constant_labels(table), settings.columns)
    return table, spread is not None


def _to_frame(table: Table, style: Style, settings: Reading, records: bool, reshaped: bool) -> pd.DataFrame:
    assert table.dates is not None
    values, faults = _values(table, style, records, strict=bool(settings.columns) and not records)
    numeric = [column for name, column in values.items() if name not in faults]
    if not any(np.isfinite(column).any() for column in numeric) and not (records and faults):
        cause = (
            "".join(list(faults.values())[:1]) or f"{table.where} has dates, but no numbers to go with them."
        )
        raise InputError(cause)

    dates = table.dates.rename("date")
    order = np.arange(len(dates)) if dates.is_monotonic_increasing else np.argsort(dates.asi8, kind="stable")
    if not records and not reshaped and not dates.is_monotonic_increasing:
        newest_first = dates.is_monotonic_decreasing
        table.notes.append(
            f"The rows were {'newest first' if newest_first else 'out of order'}, and were sorted."
        )
    if reshaped and not faults:  # The file's dates are those of all its series, picked or not.
        used = np.flatnonzero(np.any([np.isfinite(column[order]) for column in numeric], axis=0))
        order = order[used[0] : used[-1] + 1]
    if table.skips_weeks and not records and dates.nunique() <= np.ptp(dates.asi8):
        table.notes.append("Stata has 52 weeks a year, so a calendar week every few years has no value.")
        settings = settings.updated({"fill_gaps": True})
    if not records:
        check_one_row_a_date(table, order, settings)
    frame = pd.DataFrame({name: values.pop(name)[order] for name in list(values)}, dates[order], copy=False)
    if settings.fill_gaps and not records and frequency_code(dates) != "D":
        span = whole_span(frame.index)
        if len(span) > len(frame):
            table.notes.append(
                f"Skipped dates were filled with missing values: {listed(span.difference(frame.index))}."
            )
            frame = frame.reindex(span)
    frame.attrs = {"notes": table.notes, "faults": faults}
    codes = {
        column.name: column.transform_code for column in table.columns if column.transform_code is not None
    }
    if codes:
        frame.attrs["transform_codes"] = codes
    return frame


def _values(table: Table, style: Style, records: bool, strict: bool) -> tuple[dict[str, Any], dict[str, str]]:
    """Each column as numbers, or as text with the reason why."""
    values: dict[str, Any] = {}
    faults = {}
    remarks = defaultdict(list)
    if style.decimal == ",":
        table.notes.append("Numbers were read with a decimal comma.")
    for column in table.columns:
        numbers = read_numbers(column, style)
        if numbers.fault is None:
            values[column.name] = numbers.values
            for remark in numbers.remarks:
                remarks[remark].append(column.name)
            continue
        if strict:
            raise InputError(numbers.fault)
        count = np.count_nonzero(~np.isnan(numbers.values))
        if numbers.words and not count and not records:
            remarks["Text was left out"].append(column.name)
            continue
        if count >= numbers.words:
            table.notes.append(f"Column {column.name!r} cannot be used as it is. {numbers.fault}")
        values[column.name], faults[column.name] = _texts(column, table.notes), numbers.fault
    table.notes.extend(f"{remark}: {listed(map(repr, names), 6)}." for remark, names in remarks.items())
    return values, faults


def _texts(column: Column, notes: list[str]) -> Any:
    if is_text(column.cells) and len(pc.unique(column.cells.slice(0, 100_000))) > 20_000:
        return pd.array(column.cells, "string[pyarrow]")  # Millions of Python strings would take gigabytes.
    codes, texts = distinct(column.cells)
    spellings = defaultdict(list)
    for text in texts[:5000]:
        spellings[folded(text)].append(repr(text))
    if twins := [" and ".join(alike) for alike in spellings.values() if len(alike) > 1]:
        notes.append(
            f"Column {column.name!r} has labels that differ only in case or spaces: {listed(twins, 3)}."
        )
    return np.array([text or None for text in texts], object)[codes]
