"""A DataFrame as a table, with any index that says more than the row's number."""

from dataclasses import replace
from typing import Any

import pandas as pd

from zoo.base.errors import InputError
from zoo.data.header import renamed
from zoo.data.settings import Reading
from zoo.data.spellings import date_word_rank
from zoo.data.table import Table
from zoo.data.wide import dates_across
from zoo.files import limits
from zoo.files.cells import Column, as_text, first_row
from zoo.files.text import tidy
from zoo.files.typed import as_cells


def from_frame(frame: pd.DataFrame, where: str, settings: Reading, notes: list[str]) -> Table:
    limits.check_shape(len(frame), frame.shape[1], where)
    if frame.empty:
        raise InputError(f"{where} has no {'columns' if len(frame) else 'rows'}.")
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    has_dates = any(date_word_rank(_label(name)) is not None for name in frame.columns) or bool(settings.date)
    parts = [(_index_name(level), level) for level in levels if not _counts_rows(level, has_dates)]
    # Through a bare frame, since each column would copy `attrs`.
    parts += [(_label(name), values) for name, values in pd.DataFrame(frame, copy=False).items()]
    origin, known = f"{where}, row", frame.attrs.get("transform_codes", {})
    columns = [
        Column(name, as_cells(values), origin, number=at) for at, (name, values) in enumerate(parts, 1)
    ]
    codes = {column.number: known[column.name] for column in columns if column.name in known}
    table = Table(where, columns, notes, date_place=columns[0].place, transform_codes=codes)
    table = renamed(table, settings.names, len(parts) - frame.shape[1])

    names = [column.name for column in table.columns]
    at = next((at for at, (_, values) in enumerate(parts) if isinstance(values.dtype, pd.PeriodDtype)), None)
    if at is not None and settings.date in (None, [names[at]]) and not settings.first_date:
        dates = pd.PeriodIndex(parts[at][1])
        if dates.hasnans:
            raise InputError(f"{table.date_place(first_row(dates.isna()))}: the date is missing.")
        return replace(table, columns=table.columns[:at] + table.columns[at + 1 :], dates=dates)
    if settings.date or settings.dates_across is False:
        return table
    return replace(table, across=dates_across(names, forced=bool(settings.dates_across)))


def _counts_rows(level: pd.Index, has_dates: bool) -> bool:
    if level.name is not None or not pd.api.types.is_integer_dtype(level.dtype):
        return False
    # 19601 or 196001, unlike the row numbers that a filter leaves, jump at each new year.
    packed = level.min() > 15000 and ((level % 10 <= 4).all() or (level % 100 <= 31).all())
    return has_dates or not (packed or 1000 <= level.min() <= level.max() <= 2999)


def _index_name(level: pd.Index) -> str:
    if level.name is not None:
        return _label(level.name)
    return "date" if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) else "index"


def _label(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return ":".join(filter(None, (tidy(as_text(part)) for part in parts)))
