"""Dates as people write them."""

from typing import Literal

import numpy as np
import pandas as pd

from zoo.errors import InputError


def parse_date(text: object, frequency: str, *, edge: Literal["first", "last"] = "first") -> pd.Period:
    """One date at `frequency`. A coarser date, such as a year, means its first or its last period."""
    try:
        return pd.Period(str(text)).asfreq(frequency, "start" if edge == "first" else "end")
    except ValueError:
        raise InputError(f"{text!r} is not a date.") from None


def read_dates(column: pd.Series) -> pd.PeriodIndex:
    """A column of dates, at the frequency that the whole column shows."""
    codes, unique = pd.factorize(column)
    if pd.api.types.is_numeric_dtype(unique):
        values = unique.to_numpy(float)
        if values.min() > 100000:
            per_year = 4 if (values % 100).max() <= 4 else 12
            values = values // 100 + (values % 100 - 1) / per_year
        for per_year, frequency in ((1, "Y"), (4, "Q"), (12, "M")):
            steps = (values - 1970) * per_year
            if np.allclose(steps, steps.round(), atol=0.06, rtol=0):
                return pd.PeriodIndex.from_ordinals(steps.round().astype(int), freq=frequency)[codes]
        raise InputError(f"Column {column.name!r} holds no dates.")
    days = pd.PeriodIndex([parse_date(text, "D") for text in unique])
    for frequency in "YQM":
        if days.asfreq(frequency).is_unique:
            return days.asfreq(frequency)[codes]
    return days[codes]
