"""One reader for every model."""

from pathlib import Path
from typing import Any

import pandas as pd

from zoo.data.dates import read_dates
from zoo.errors import InputError


def read_table(source: str | Path | pd.DataFrame, *, records: bool = False, **settings: Any) -> pd.DataFrame:
    """A file or a DataFrame as a table with a sorted `PeriodIndex` named "date"."""
    if isinstance(source, pd.DataFrame):
        frame = source.copy()
    elif Path(source).suffix in (".xlsx", ".xls"):
        frame = pd.read_excel(source, sheet_name=settings.get("sheet", 0), engine="calamine")
    else:
        frame = pd.read_csv(source, float_precision="round_trip")
    if isinstance(frame.index, pd.DatetimeIndex):
        frame.index = read_dates(frame.index.to_series())
    elif not isinstance(frame.index, pd.PeriodIndex):
        dated = [name for name in frame if str(name).lower() in ("date", "year", "period")]
        frame.index = read_dates(frame.pop(settings.get("date") or [*dated, frame.columns[0]][0]))
    frame = frame.rename_axis("date").sort_index(kind="stable")
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("number"), float))
    if not records and frame.index.has_duplicates:
        raise InputError(f"The date {frame.index[frame.index.duplicated()][0]} is repeated.")
    frame.attrs["notes"] = []
    return frame
