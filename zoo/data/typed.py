"""Sources whose columns already have names and types: DataFrames and Parquet files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from zoo.base.errors import InputError
from zoo.data.header import column_names
from zoo.data.settings import Reading
from zoo.data.spellings import date_word_rank
from zoo.data.table import Cells, Column, Table, as_text, first_row, text_cells
from zoo.data.text import tidy
from zoo.data.wide import dates_across
from zoo.files import limits


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        shape = parquet.read_metadata(path)
        limits.check_shape(shape.num_rows, shape.num_columns, path)
        return pd.read_parquet(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} cannot be read as a Parquet file ({error}).") from None


def from_frame(frame: pd.DataFrame, where: str, settings: Reading, notes: list[str]) -> Table:
    """A DataFrame's columns, with any index that says more than the row's number."""
    limits.check_shape(len(frame), len(frame.columns), where)
    if frame.empty:
        raise InputError(f"{where} has no {'columns' if len(frame) else 'rows'}.")

    def place(row: int) -> str:
        return f"{where}, row {row + 1}"

    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    has_dates = any(date_word_rank(_label(name)) is not None for name in frame.columns) or bool(settings.date)
    parts = [(_index_name(level), level) for level in levels if not _counts_rows(level, has_dates)]
    # By position, since names may repeat; through a bare frame, since each slice would copy `attrs`.
    bare = pd.DataFrame(frame, copy=False)
    bare.attrs = {}
    parts += [(_label(name), bare.iloc[:, position]) for position, name in enumerate(frame.columns)]
    if settings.names:
        skipped = len(parts) - frame.shape[1]
        names = column_names([name for name, _ in parts[skipped:]], settings, where)
        parts[skipped:] = zip(names, [values for _, values in parts[skipped:]], strict=True)

    dates = None
    periods = [name for name, values in parts if isinstance(values.dtype, pd.PeriodDtype)]
    if periods and settings.date in (None, periods[:1]) and not settings.first_date:
        position = [name for name, _ in parts].index(periods[0])
        dates = pd.PeriodIndex(parts.pop(position)[1])
        if dates.hasnans:
            raise InputError(f"{place(first_row(dates.isna()))}: the date is missing.")

    codes = frame.attrs.get("transform_codes", {})
    columns = [
        Column(name, _cells(values), place, number=number, transform_code=codes.get(name))
        for number, (name, values) in enumerate(parts, 1)
    ]
    may_be_wide = dates is None and not settings.date and settings.dates_across is not False
    across = (
        dates_across([name for name, _ in parts], forced=bool(settings.dates_across)) if may_be_wide else []
    )
    return Table(where, columns, dates, place, across, notes=notes)


def _counts_rows(level: pd.Index, has_dates: bool) -> bool:
    if level.name is not None or not types.is_integer_dtype(level.dtype):
        return False
    return has_dates or not (1000 <= level.min() <= level.max() <= 2999 or _is_packed_date(level))


def _is_packed_date(level: pd.Index) -> bool:
    """19601 or 196001, unlike the row numbers that a filter leaves, jump at each new year."""
    return bool(level.min() > 15000 and ((level % 10 <= 4).all() or (level % 100 <= 31).all()))


def _index_name(level: pd.Index) -> str:
    if level.name is not None:
        return _label(level.name)
    return "date" if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) else "index"


def _label(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return ":".join(filter(None, (tidy(as_text(part)) for part in parts)))


def _cells(values: pd.Series | pd.Index) -> Cells:
    if types.is_numeric_dtype(values.dtype) and not types.is_complex_dtype(values.dtype):
        return pa.chunked_array([pa.array(values.to_numpy(np.float64, na_value=np.nan))])
    try:
        codes, different = pd.factorize(values)
    except TypeError:  # Lists and dicts cannot be hashed.
        codes, different = pd.factorize(values.map(str))
    texts = text_cells([*map(as_text, different), ""])
    return texts.take(np.where(codes < 0, len(different), codes))
